"""Splits the first rows of a file into its tables, and chooses the one to start with.

In a CSV file, the table that --table names must start within the first 1 MiB.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from copstream.errors import SettingsError
from copstream.formats.cells.numbers import MISSING, NumberParser
from copstream.formats.cells.times import is_date
from copstream.formats.fields import is_pattern
from copstream.formats.means import parts_of
from copstream.formats.options import ReadOptions
from copstream.formats.tables.body import is_comment
from copstream.formats.tables.layout import Layout, find_layout
from copstream.formats.tables.rows import Row, holds_data, trimmed

log = logging.getLogger("copstream")

_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")
_FEW = 3  # fewer records than this above a header may be a file's metadata


class NoSuchTableError(SettingsError):
    """--table gives a number beyond the tables that were found."""


@dataclass
class Section:
    """One table. `start` and `records` are places among the rows."""

    start: int
    header: Row
    records: list[int] = field(default_factory=list)


class Choice(NamedTuple):
    layout: Layout
    rows: Sequence[Row]  # up to the next table that has other columns
    number: int = 1  # as --table counts


def table_number(options: ReadOptions) -> int | None:
    """The number that --table gives. A name is meant for a database among the inputs."""
    table = options.table or ""
    return int(table) if table.isdecimal() and len(table) < 10 else None


def could_be_header(cells: Row) -> bool:
    """Whether a trimmed row holds several names and no data."""
    if len(cells) < 2 or is_comment(cells) or any(map(_PLAIN_NUMBER.fullmatch, cells)):
        return False
    return not holds_data(cells) and not any(cell and cell in MISSING for cell in cells)


def shared_names(header: Sequence[str], other: Sequence[str]) -> set[str]:
    return set(header).intersection(other) - {""}


def find_sections(rows: Sequence[Row]) -> list[Section]:
    """A header starts a table if it follows an empty row or shares a name with the last header."""
    sections, after_gap = [Section(0, [])], False
    for place, row in enumerate(rows):
        last = sections[-1]
        if row and _PLAIN_NUMBER.fullmatch(row[-1]) and not is_comment(row):  # most rows, quickly
            last.records.append(place)
            after_gap = False
        elif not (cells := trimmed(row)):
            after_gap = True
        elif could_be_header(cells):
            is_table = len(last.records) >= (1 if last.header else _FEW)
            if is_table and (after_gap or shared_names(cells, last.header)):
                sections.append(Section(last.records[-1] + 1, cells))
            elif len(last.records) < _FEW and len(cells) > len(last.header) - bool(last.records):
                last.header, last.records = cells, []
        elif not is_comment(cells) and (len(cells) > 1 or holds_data(cells)):
            last.records.append(place)
            after_gap = False
        elif not (last.header or last.records or is_comment(cells)):
            below = trimmed(rows[place + 1]) if place + 1 < len(rows) else []
            if len(below) == 1 and holds_data(below):  # the header of a single column
                last.header = cells
    return sections


def choose_table(
    rows: Sequence[Row], numbers: NumberParser, options: ReadOptions, delimiter: str, origin: str
) -> Choice | None:
    """Find the table that --table names, or else the file's main one. None if there is no data."""
    sections = find_sections(rows)
    if (number := table_number(options)) is not None and not options.header_line:
        if not 1 <= number <= len(sections):
            raise NoSuchTableError(
                f"--table: there is no table {number}; the start of the file has {len(sections)}"
            )
        start = sections[number - 1].start
        end = sections[number].start if number < len(sections) else len(rows)
        own = [*([] for _ in range(start)), *rows[start:end]]
        layout = find_layout(own, numbers, options, delimiter)
        return layout and Choice(layout, own, number)
    layout = find_layout(rows, numbers, options, delimiter)
    if layout is None or len(sections) == 1:
        return layout and Choice(layout, rows)
    main = index = sum(section.start < layout.skip for section in sections[1:])
    if options.header_line is None:
        earlier = (n for n in range(main) if _holds_data(sections[n], layout, rows, options))
        index = next(earlier, main)
        _warn_of_skipped(sections[:index], origin)
    own = list(rows[: _end_of_columns(sections[index:], rows)])
    if len(own) < len(rows):
        alone = find_layout(own, numbers, options, delimiter)
        if alone and (index < main or alone.header == layout.header):
            return Choice(alone, own, index + 1)
    return Choice(layout, rows, main + 1)


def _holds_data(section: Section, main: Layout, rows: Sequence[Row], options: ReadOptions) -> bool:
    """Whether a table above the main one holds records to read, and not the file's metadata."""
    real = [*section.header, *main.names]
    named = [part for name in options.value for part in parts_of(name, real) or [name]]
    values = [name for name in named if not is_pattern(name) and not name.isdecimal()]
    wanted, names = {name.casefold() for name in values}, [n.casefold() for n in section.header]
    if not wanted.issubset(names):
        return False
    if not wanted.issubset(name.casefold() for name in main.names):
        return True
    shared = shared_names(section.header, main.names)
    first = next((cells for cells in map(trimmed, rows[main.skip :]) if holds_data(cells)), [])
    dated = {name for name, cell in zip(main.names, first, strict=False) if is_date(cell)}
    if dated:
        return len(shared) > 1 and bool(dated & shared)
    follows_at_once = section.records[-1] + 1 == main.header
    is_alike = len(shared) > 1 or len(shared) == len(section.header) == 1
    return is_alike and (follows_at_once or len(section.records) >= _FEW)


def _end_of_columns(sections: list[Section], rows: Sequence[Row]) -> int:
    """Where the first table with other columns than the first of `sections` starts."""
    for each in sections[1:]:
        has_records = each.records and len(rows[each.records[0]]) >= len(each.header)
        if has_records and each.header != sections[0].header:
            return each.start
    return len(rows)


def _warn_of_skipped(sections: list[Section], origin: str) -> None:
    for number, section in enumerate(sections, 1):
        if len(section.records) >= _FEW:
            log.warning(
                "%s %d: the %d rows from here are another table, which is passed over; "
                "--table %d reads it, and --table %d the main one",
                *(origin, section.records[0] + 1, len(section.records), number, len(sections) + 1),
            )
            return
