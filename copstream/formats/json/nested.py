"""Finds the records inside one JSON document, in the shapes that web APIs and pandas write."""

import logging
import re
from collections.abc import Iterator
from typing import Any

from copstream.errors import SettingsError
from copstream.formats.cells.times import is_date
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES, listed
from copstream.formats.json.paths import ABSENT, lookup
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")

Tables = dict[str, list[Any]]  # the records at each path


def records_of(node: Any) -> list[Any]:
    """What --records has named: a table in any of its shapes, or else one record."""
    rows = as_table(node)
    return [node] if rows is None else rows


def tables_in(document: Any, options: ReadOptions) -> Tables:
    """Empty if the document is a record itself."""
    if not isinstance(document, dict) or is_record(document, options):
        return {}
    return dict(_tables(document, "", options))


def is_record(document: dict[str, Any], options: ReadOptions) -> bool:
    """Whether it holds a value of its own."""
    names = options.value_fields or [name for name in document if simplified(name) in VALUE_NAMES]
    return any(_is_plain(lookup(document, name)) for name in names)


def longest(tables: Tables) -> list[Any]:
    best, *others = sorted(tables, key=lambda path: -len(tables[path]))
    if others and len(tables[others[0]]) == len(tables[best]):
        raise SettingsError(f"say which list holds the records with --records: {listed([*tables])}")
    if best:
        rest = f", not at {listed(others)}" if others else ""
        log.info("reading the records at %s%s; see --records", best, rest)
    return tables[best]


def _is_plain(cell: Any) -> bool:
    return cell is not ABSENT and not isinstance(cell, dict | list)


def _tables(node: Any, path: str, options: ReadOptions) -> Iterator[tuple[str, list[Any]]]:
    rows = as_table(node)
    if rows and _holds_only_tables(node) and not is_record(rows[0], options):
        rows = None
    if rows and (len(rows) > 1 or isinstance(rows[0], dict)) and not isinstance(rows[0], bool):
        first = rows[0].values() if isinstance(rows[0], dict) else ()
        # A few series that each wrap their own list, as Prometheus answers, are not the records.
        if not any(isinstance(cell, list) and len(cell) > max(len(rows), 4) for cell in first):
            if not isinstance(rows[0], str) or re.search(r"\d", rows[0]):
                yield path, rows
            return
    if isinstance(node, dict | list):
        for name, item in node.items() if isinstance(node, dict) else enumerate(node, 1):
            yield from _tables(item, f"{path}.{name}" if path else str(name), options)


def _holds_only_tables(node: Any) -> bool:
    """As {"prices": [[time, value], ...], "volumes": ...} does. They are not one's columns."""
    if not isinstance(node, dict) or "columns" in node or _is_index(node):
        return False
    lists = [item for item in node.values() if isinstance(item, list)]
    return bool(lists) and all(item and isinstance(item[0], list) for item in lists)


def as_table(node: Any) -> list[Any] | None:
    if isinstance(node, list):
        return node
    if not isinstance(node, dict) or not node:
        return None
    if _is_index(node):
        return [
            _labelled(label, row if isinstance(row, dict) else {"value": row})
            for label, row in node.items()
        ]
    if all(isinstance(column, dict) and _is_index(column) for column in node.values()):
        labels = dict.fromkeys(label for column in node.values() for label in column)
        return [_labelled(at, {n: column.get(at) for n, column in node.items()}) for at in labels]
    columns = {name: item for name, item in node.items() if isinstance(item, list)}
    body = columns.get("data", columns.get("values", columns.get("rows")))
    if "columns" in columns and body is not None:
        return _named_rows(columns["columns"], body, columns.get("index"))
    if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]
    return None


def _named_rows(names: list[Any], rows: list[Any], index: list[Any] | None) -> list[Any] | None:
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return None
    records = [dict(zip(map(_column_name, names), row, strict=True)) for row in rows]
    if index is None or len(index) != len(rows):
        return records
    return [_labelled(str(label), row) for label, row in zip(index, records, strict=True)]


def _column_name(column: Any) -> str:
    return str(column.get("name", column.get("text")) if isinstance(column, dict) else column)


def _is_index(node: dict[str, Any]) -> bool:
    """Whether the names are rows' numbers or times."""
    return len(node) > 1 and all(name.isdecimal() or is_date(name) for name in node)


def _labelled(label: str, row: dict[str, Any]) -> dict[str, Any]:
    return {"epoch" if label.isdecimal() and len(label) > 9 else "index": label} | row
