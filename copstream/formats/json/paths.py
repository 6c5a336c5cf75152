"""Dotted paths into JSON. An array's items are numbered from 1."""

from collections.abc import Iterator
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


def reach(node: Any, path: str, around: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """Each node at `path`, followed by those around it from the inside out. `*` is each item.

    >>> [found[0] for found in reach({"a": [{"b": 1}, {}, {"b": 2}]}, "a.*.b")]
    [1, 2]
    """
    around = (node, *around)
    name, dot, rest = path.partition(".")
    if isinstance(node, dict) and path in node:
        name, dot = path, ""
    for item in node if name == "*" and isinstance(node, list) else [lookup(node, name)]:
        if item is not ABSENT:
            yield from reach(item, rest, around) if dot else [(item, *around)]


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
