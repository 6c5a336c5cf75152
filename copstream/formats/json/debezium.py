"""Debezium's envelope of a change to a row. What the row held before is no new value."""

from typing import Any


def change_in(document: Any) -> dict[str, Any] | None:
    """The object with `op`, `before` and `after`, if the document is such an envelope."""
    if type(document) is not dict:
        return None
    change = document.get("payload", document)
    is_change = type(change) is dict and "op" in change and "before" in change and "after" in change
    return change if is_change else None
