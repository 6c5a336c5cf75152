"""Tells line protocol and key=value logs from other text."""

import re
from collections.abc import Callable

from copstream.errors import DataError
from copstream.formats.cells.numbers import AmbiguousError
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.logs.influx import parse_line
from copstream.formats.logs.pairs import holds_pairs, parse_pairs
from copstream.formats.tables.rows import Row, is_typed, split, trimmed
from copstream.formats.text_input import SAMPLE_ROWS, TextInput, UndecidedError


def is_influx(text: TextInput) -> bool:
    return _most_lines(text, _is_point)


def is_pairs(text: TextInput) -> bool:
    return _most_lines(text, holds_pairs) and not any(_is_table(text, mark) for mark in ",;| ")


def _is_table(text: TextInput, delimiter: str) -> bool:
    """Whether the lines are rows whose keys hold "=", as in `GC=F,2034.5`.

    Most rows must have a number or a date in a cell of its own. That alone is not enough, because
    `temp=13,6` and `load=0.5,0.7` are pairs.
    """
    lines = [line for line in text.filled if not line.startswith("#")][:SAMPLE_ROWS]
    start = next((n for n, line in enumerate(lines) if holds_pairs(line)), 0)
    cut = {line: _cells(line, delimiter) for line in lines[start:]}
    rows = {line: row for line, row in cut.items() if len(row) > 1 and any(map(is_typed, row))}
    if 2 * len(rows) <= len(cut):
        return False
    options, widths = text.options, {len(trimmed(row)) for row in rows.values()}
    wanted = {*options.value_fields, *filter(None, [options.key, options.time])} - {"none"}
    pairs = [parse_pairs(line) for line in rows]
    above = [_cells(line, delimiter) for line in lines[:start]]
    headers = [
        row for row in [*above, text.carried.header] if widths & {len(row), len(trimmed(row))}
    ]
    known = {*VALUE_NAMES, *map(simplified, wanted)}
    has_header = any(known.intersection(map(simplified, row)) for row in headers)
    names_pairs = bool(wanted) and any(wanted <= each.keys() for each in pairs)
    if delimiter == " ":  # a log has times and words between blanks too
        return has_header and not names_pairs
    if has_header or names_pairs:
        return has_header
    if any(map(str.isdecimal, wanted)):
        return True
    if any(re.search(r"=.*[^,;|]\s+[^\s=]+=", line) for line in rows):
        return False  # pairs between blanks
    # As pairs, the cells after a key would be part of its value, and spoil it.
    if any(delimiter in value and not is_typed(value) for each in pairs for value in each.values()):
        return True
    if headers:
        raise AmbiguousError(
            f"{next(iter(rows))!r:.60} may be a row of a table or key=value pairs; "
            "give --format csv or --format logfmt"
        )
    return False


def _cells(line: str, delimiter: str) -> Row:
    return next(split([line], delimiter), [])


def _most_lines(text: TextInput, fits: Callable[[str], bool]) -> bool:
    lines = [line for line in text.filled if not line.startswith("#")]
    fitting = [line for line in lines if "=" in line and fits(line)]
    if text.options.separator or 3 * len(fitting) <= 2 * len(lines):
        return False
    if len(fitting) > 1 and len({line.partition("=")[0] for line in fitting}) < len(fitting):
        return True
    if all(line.count("=") == 1 and " " not in line for line in fitting):
        if not text.final:  # so far these may be the settings above a table
            raise UndecidedError
        return False
    return True


def _is_point(line: str) -> bool:
    """With neither tags nor a time, a line may as well be a log's."""
    try:
        point = parse_line(line)
    except DataError:
        return False
    name = point.labels["measurement"]
    is_name = "=" not in name and not name[0].isdigit()
    return is_name and (len(point.labels) > 1 or point.time is not None)
