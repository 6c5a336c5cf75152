"""Finds the series in the answer of a time-series database.

A series is an object in a list that holds its labels and one run of timed points. The points are
pairs, rows under a list of columns, records, an object by time, or arrays of one length.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from copstream.formats.cells.times import is_date
from copstream.formats.json.nested import as_table, is_record, tables_in
from copstream.formats.json.paths import flatten
from copstream.formats.options import ReadOptions


class Series(NamedTuple):
    labels: dict[str, Any]  # by their paths
    points: list[Any]


def is_answer(document: Any, options: ReadOptions) -> bool:
    """Whether the document holds series, and no longer list of records beside them."""
    count = sum(len(series.points) for series in series_in(document, options, listed=False))
    return count > 0 and count >= max(map(len, tables_in(document, options).values()), default=0)


def series_in(node: Any, options: ReadOptions, listed: bool = True) -> list[Series]:
    """`listed` says that the node is an item of a list."""
    if isinstance(node, list):
        items = [item for item in node if isinstance(item, dict)]
        return [series for item in items for series in series_in(item, options)]
    if not isinstance(node, dict) or is_record(node, options):
        return []
    if listed and _is_timed_record(node):
        return []
    labels = {name: cell for name, cell in flatten(node).items() if not isinstance(cell, list)}
    if inner := [each for item in node.values() for each in series_in(item, options, False)]:
        outer = labels if listed else {}
        return [Series(outer | each.labels, each.points) for each in inner]
    runs = _runs(node, options) if listed else {}
    if not runs and (points := _parallel(node, listed)):
        return [Series(labels, points)]
    return [
        Series(
            {path: cell for path, cell in labels.items() if path.partition(".")[0] not in runs}
            | ({"field": name} if len(runs) > 1 else {}),
            points,
        )
        for name, points in runs.items()
    ]


def keyed(
    found: Iterator[tuple[int, Series]], options: ReadOptions
) -> Iterator[tuple[int, Any, str | None]]:
    """Each point with its line and key. A series that is alone needs no key."""
    first = list(islice(found, 2))
    seen: Counter[str] = Counter()
    asked = {options.key, *options.conditions}
    unfinished = None  # the series that the next piece of the answer may go on with
    for line, (labels, points) in chain(first, found):
        short = {path.rpartition(".")[2]: cell for path, cell in labels.items()}
        texts = {name: cell for name, cell in short.items() if isinstance(cell, str)}
        name = ",".join(map("=".join, sorted(texts.items())))
        seen[name] += unfinished != (whose := (name, labels.get("statement_id")))
        unfinished = whose if labels.get("partial") is True else None
        key = name if name and seen[name] == 1 else f"{name}#{seen[name]}"
        shown = {name: cell for name, cell in (short | labels).items() if name in asked}
        for point in points:
            record = shown | flatten(point) if shown else point
            yield line, record, key if len(first) > 1 else None


def _is_timed_record(node: dict[str, Any]) -> bool:
    """With a time and a number of its own, it is a record whatever lists it carries."""
    cells = node.values()
    numbers = [cell for cell in cells if type(cell) in (int, float) and not _is_time(cell)]
    return bool(numbers) and any(map(_is_time, cells))


def _runs(node: dict[str, Any], options: ReadOptions) -> dict[str, list[Any]]:
    if "columns" in node and (rows := as_table(node)):
        return {"columns": rows}
    runs = {}
    for name, item in node.items():
        if name == "value" and isinstance(item, list) and len(item) == 2 and _is_time(item[0]):
            item = [item]
        elif isinstance(item, dict) and item and all(map(_is_time, item)):
            cells = item.items()
            item = [{"time": at} | v if isinstance(v, dict) else [at, v] for at, v in cells]
        if isinstance(item, list) and item and (points := _points(item, options)):
            runs[name] = points
    return runs


def _points(rows: list[Any], options: ReadOptions) -> list[Any]:
    """The rows if they have times. Pairs get names, unless the options give their numbers."""
    if all(isinstance(row, dict) for row in rows):
        return rows if any(map(_is_time, rows[0].values())) else []
    if not all(isinstance(row, list) and len(row) == len(rows[0]) > 1 for row in rows):
        return []
    columns = list(zip(*rows[:200], strict=True))
    timed = [at for at, column in enumerate(columns) if all(map(_is_time, column))]
    if not timed or len(columns) > 2:
        return rows if timed else []
    at = min(timed, key=lambda at: _unevenness(columns[at]))
    numbered = {
        *filter(str.isdecimal, [*options.value_fields, options.time or "", *options.conditions])
    }
    if str(at + 1) in numbered:
        return rows
    name = str(2 - at) if numbered else "value"
    return [{"time": row[at], name: row[1 - at]} for row in rows]


def _unevenness(column: tuple[Any, ...]) -> tuple[bool, int]:
    """Large values look like epochs too, but they seldom rise by even steps."""
    try:
        steps = {float(later) - float(earlier) for earlier, later in pairwise(column)}
    except ValueError:  # dates
        return False, 0
    return 0 in steps, len(steps)


def _parallel(node: dict[str, Any], listed: bool) -> list[Any]:
    """Rows from one array of times and the arrays of its length, at whatever depth."""
    arrays = dict(_arrays(node, ()))
    timed = [path for path, cells in arrays.items() if _are_times(cells)]
    if not timed or len({path[:-1] for path in timed}) > 1:
        return []
    length = max(len(arrays[path]) for path in timed)
    columns = {path: cells for path, cells in arrays.items() if len(cells) == length}
    side_by_side = len({path[:-1] for path in columns}) == 1
    # Pairs of a time and a value that start with the same time are points, and not columns.
    are_points = length == 2 and len({str(cells[0]) for cells in columns.values()}) == 1
    if len(columns) < 2 or are_points or (side_by_side and not listed):
        return []
    counts = Counter(path[-1] for path in columns)
    names = [path[-1] if counts[path[-1]] == 1 else ".".join(path) for path in columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _arrays(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    if isinstance(node, list) and not any(isinstance(item, dict | list) for item in node):
        yield path, node
    elif isinstance(node, dict | list):
        for name, item in node.items() if isinstance(node, dict) else enumerate(node, 1):
            if isinstance(node, dict) or isinstance(item, dict):
                yield from _arrays(item, (*path, str(name)))


def _are_times(cells: list[Any]) -> bool:
    return bool(cells) and all(map(_is_time, cells[:200]))


def _is_time(cell: Any) -> bool:
    """A date, or an epoch from 1973 to 2103 in any unit."""
    if isinstance(cell, str):
        return _is_time(int(cell)) if cell.isdecimal() and 8 < len(cell) < 20 else is_date(cell)
    return isinstance(cell, int | float) and any(
        1e8 * unit <= cell < 4.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)
    )
