"""Finds the table in delimited text, and starts to read it."""

import re
from collections.abc import Iterator

from copstream.base.records import Records
from copstream.errors import DataError, SettingsError
from copstream.formats.options import TOO_LONG
from copstream.formats.tables.csv import read_delimited
from copstream.formats.tables.layout import Layout
from copstream.formats.tables.row_names import with_row_names
from copstream.formats.tables.rows import Row, find_delimiter, split
from copstream.formats.tables.sections import Choice, NoSuchTableError, choose_table, table_number
from copstream.formats.tables.table import Table
from copstream.formats.text_input import SAMPLE_ROWS, NoValuesError, TextInput, UndecidedError

_ONE_COLUMN = "\x1f"  # a delimiter that no text holds


def read_csv(text: TextInput) -> Iterator[Records]:
    if not text.filled:
        raise DataError(f"line {text.next_line}: {TOO_LONG}")
    lines = _first_lines(text)
    delimiter, rows, ends = _cut(lines, text)
    if choice := _choose(text, rows, delimiter):
        table = Table(choice, text.options, text.builder, delimiter)
        return _read(text, table, [0, *ends][choice.layout.skip])
    if not text.final:
        raise UndecidedError
    line = next(number for number, line in enumerate(text.lines, 1) if line.strip())
    raise NoValuesError(f"line {line}: {text.start!r:.60} is not a number, and no values follow it")


def _read(text: TextInput, table: Table, skip: int) -> Iterator[Records]:
    for records in read_delimited(text.chunks, table, text.decode, skip):
        if table.layout.is_named:  # a later file without a header has the latest columns
            text.carried.header = table.layout.names
        yield records


def _first_lines(text: TextInput) -> list[str]:
    """The lines to judge by, which reach past --header-line and to any --table."""
    given = text.options.header_line or 0
    lines = text.lines
    is_later_table = (table_number(text.options) or 0) > 1
    if given > SAMPLE_ROWS or is_later_table:
        *whole, rest = text.head.split(b"\n", -1 if is_later_table else given + SAMPLE_ROWS)
        lines = list(
            map(text.decode, [*whole, rest] if text.ended and b"\n" not in rest else whole)
        )
    if given > len(lines):
        if not text.final:
            raise UndecidedError
        raise SettingsError(f"--header-line: there is no line {given} in the first 1 MiB")
    return lines


def _cut(lines: list[str], text: TextInput) -> tuple[str, list[Row], list[int]]:
    """The delimiter, the rows, and the line on which each of them ends."""
    options = text.options
    above = max((options.header_line or 0) - 1, 0)
    declared = re.fullmatch(r'"?sep=([ -~\t])"?', lines[0])  # a hint that Excel understands
    delimiter = options.separator or (declared and declared[1])
    delimiter = delimiter or find_delimiter(lines[above:], options.decimal) or _ONE_COLUMN
    # A quote that a preamble leaves open must not swallow the header that the user named.
    rows = [next(split([line], delimiter), []) for line in lines[:above]]
    ends = list(range(1, above + 1))
    reader = split([line + "\n" for line in lines[above:]], delimiter)
    for row in reader:
        rows.append(row)
        ends.append(above + reader.line_num)
    if declared:
        rows[0] = []
    return delimiter, rows, ends


def _choose(text: TextInput, rows: list[Row], delimiter: str) -> Choice | None:
    builder = text.builder
    builder.numbers.beside_semicolons = delimiter == ";"
    try:
        choice = choose_table(rows, builder.numbers, text.options, delimiter, builder.origin)
    except NoSuchTableError:
        if text.final:
            raise
        raise UndecidedError from None
    if choice is None:
        if not text.final or len(text.filled) < 2 or not any(rows):
            return None
        # No row holds a number. Read on, so that the first of them is named in the error.
        start = max((text.options.header_line or 0) - 1, 0)
        header = next((n for n in range(start, len(rows)) if rows[n]), start)
        names = list(dict.fromkeys(cell.strip() for cell in rows[header])) or ["1"]
        choice = Choice(Layout(names, header, header + 1, len(names), len(names)), rows)
    layout = with_row_names(choice.layout, choice.rows, text.lines, delimiter, builder.origin)
    earlier = text.carried.header
    if layout.header is None and len(earlier) in (len(layout.names), layout.cells):
        layout = layout._replace(names=earlier, fewest=len(earlier))
    text.carried.header = layout.names if layout.is_named else []
    return choice._replace(layout=layout)
