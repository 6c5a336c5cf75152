"""Finds the table in delimited text, and starts to read it."""

import re
from collections.abc import Iterator

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.options import TOO_LONG
from copstream.formats.tables.csv import read_delimited
from copstream.formats.tables.header import Layout, find_delimiter, find_layout, split
from copstream.formats.tables.table import Table
from copstream.formats.text_input import NoValuesError, TextInput, UndecidedError

_ONE_COLUMN = "\x1f"  # a delimiter that no text holds


def read_csv(text: TextInput) -> Iterator[Records]:
    if not text.filled:
        raise DataError(f"line {text.next_line}: {TOO_LONG}")
    if table := _table(text, text.final and len(text.filled) > 1):
        return read_delimited(text.chunks, table, text.decode)
    if not text.final:
        raise UndecidedError
    line = next(number for number, line in enumerate(text.lines, 1) if line.strip())
    raise NoValuesError(f"line {line}: {text.start!r:.60} is not a number, and no values follow it")


def _table(text: TextInput, final: bool) -> Table | None:
    options, lines, builder, carried = text.options, text.lines, text.builder, text.carried
    declared = re.fullmatch(r'"?sep=([ -~\t])"?', lines[0])  # a hint that Excel understands
    delimiter = options.separator or (declared and declared[1])
    delimiter = delimiter or find_delimiter(lines, options.decimal) or _ONE_COLUMN
    rows = list(split([line + "\n" for line in lines], delimiter))
    if declared:
        rows[0] = []
    builder.numbers.wary = delimiter == ";"
    wanted = [*options.value, *filter(None, [options.time, options.key])]
    layout = find_layout(rows, builder.numbers, wanted)
    if layout is None:
        if not final:
            return None
        # No row holds a number. Read on, so that the first of them is named in the error.
        header = next(n for n, row in enumerate([*rows, ["1"]]) if row)
        names = (
            list(dict.fromkeys(cell.strip() for cell in rows[header]))
            if header < len(rows)
            else ["1"]
        )
        layout = Layout(names, names, header + 1, 0, len(names))
    if not layout.header and len(carried.header) in (len(layout.names), layout.cells):
        layout = layout._replace(names=carried.header, header=carried.header)
    carried.header = layout.names if layout.header else []
    return Table(layout, rows, options, builder, delimiter)
