"""The format `rows` under a header of dates: a series on each line, and a time in each column."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import AmbiguousError
from copstream.formats.cells.times import fits, is_date
from copstream.formats.options import TOO_LONG
from copstream.formats.tables.rows import Row, split, trimmed
from copstream.formats.text import blocks
from copstream.formats.text_input import TextInput

log = logging.getLogger("copstream")


class DateHeader(NamedTuple):
    line: int
    delimiter: str
    cells: Row
    start: int  # the first column of times


class LineNames:
    """Warns, once, when two lines have the same name."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.lines: dict[str, int] | None = {}

    def add(self, name: str, line: int) -> None:
        if self.lines is not None and (first := self.lines.setdefault(name, line)) != line:
            log.warning(
                "%s %d: %.40r is the same name as on line %d, so the two are read as one series",
                *(self.origin, line, name, first),
            )
            self.lines = None


def find_date_header(text: TextInput) -> DateHeader | None:
    """The first line, or --header-line, if it ends in dates or in years that count up."""
    options = text.options
    filled = (n for n, line in enumerate(text.lines, 1) if line.strip()[:1] not in ("", "#"))
    line = next(filled, 0) if options.header_line is None else options.header_line
    if not 0 < line <= len(text.lines):
        return None
    for delimiter in options.separator or "\t;|, ":
        cells = trimmed(next(split([text.lines[line - 1]], delimiter), []))
        timed = [is_date(cell) or fits(cell, options.time_format) for cell in cells]
        years = [len(cell) == 4 and cell.isdecimal() and "1800" < cell < "2200" for cell in cells]
        found = [int(cell) for cell, is_year in zip(cells, years, strict=True) if is_year]
        if len(found) > 2 and all(b == a + 1 for a, b in pairwise(found)):
            timed = years
        start = (
            1
            if options.header_line and not any(timed)
            else [*timed, True].index(True, min(1, len(timed)))
        )
        if start < len(cells) and (options.header_line or all(timed[start:])):
            return DateHeader(line, delimiter, cells, start)
    return None


def read_across(text: TextInput, header: DateHeader) -> Iterator[Records]:
    """The first cell names a series. Other cells before the first date are passed over."""
    builder, names = text.builder, LineNames(text.builder.origin)
    dates = header.cells[header.start :]
    if text.options.header_line is None and dates[0].isdecimal():
        log.info(
            "%s %d is taken as a header of years; see --header-line", builder.origin, header.line
        )
    try:
        builder.time_parser.learn(dates, "the header")
        times = sorted((builder.time_parser.parse(d), c) for c, d in enumerate(dates, header.start))
    except DataError as error:
        raise type(error)(f"line {header.line}: {error}") from None
    builder.numbers.beside_semicolons = header.delimiter == ";"
    sample = split(text.lines[header.line : header.line + 20], header.delimiter)
    builder.numbers.learn(cell for row in sample for cell in row[header.start :][:200])
    for block in blocks(text.chunks):
        if block.too_long:
            builder.reject(block.line, TOO_LONG, block.data)
        for line, record in enumerate(text.decode(block.data).split("\n")[:-1], block.line):
            row = next(split([record], header.delimiter), [])
            cells = trimmed(row)
            if line <= header.line or cells in ([], header.cells) or record.startswith("# "):
                continue
            if len(row) < len(header.cells) or len(cells) > len(header.cells):
                reason = f"the row has {len(row)} cells where the table has {len(header.cells)}"
                builder.reject(line, reason, record)
                continue
            names.add(cells[0], line)
            for time, column in times:
                add_word(builder, line, row[column], cells[0], time)
        records = builder.take()
        records.unfinished = block.unfinished
        yield records


def add_word(builder: RecordsBuilder, line: int, word: str, key: str | None, time: int) -> None:
    try:
        builder.add_value(line, builder.numbers.parse(word), key, time)
    except AmbiguousError:
        raise
    except DataError as error:
        builder.reject(line, str(error), word)
