"""Dotted paths into JSON. An array's items are numbered from 1."""

from typing import Any

ABSENT: Any = object()


def lookup(document: Any, path: str) -> Any:
    """The field at `path`, or `ABSENT`."""
    if isinstance(document, dict) and path in document:
        return document[path]
    name, dot, rest = path.partition(".")
    if isinstance(document, dict):
        found = document.get(name, ABSENT)
    elif isinstance(document, list) and name.isdecimal() and 1 <= int(name) <= len(document):
        found = document[int(name) - 1]
    else:
        return ABSENT
    return lookup(found, rest) if dot else found


def flatten(document: Any, path: str = "") -> dict[str, Any]:
    """The plain fields by their paths. An array inside a record is not looked into."""
    if isinstance(document, list) and not path:
        document = {str(number): item for number, item in enumerate(document, 1)}
    if not isinstance(document, dict):
        return {path or "value": document}
    fields: dict[str, Any] = {}
    for name, item in document.items():
        fields |= flatten(item, f"{path}.{name}" if path else name or ".")
    return fields
