"""Cuts lines into rows of cells, and finds the delimiter to cut them at."""

import csv
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from copstream.formats.cells.numbers import PADDING, is_number
from copstream.formats.cells.times import is_date, is_time_of_day
from copstream.formats.options import MAX_RECORD
from copstream.formats.tables.units import has_unit
from copstream.formats.text_input import SAMPLE_ROWS

if TYPE_CHECKING:
    from _csv import Reader

Row = list[str]


def split(lines: Iterable[str], delimiter: str) -> "Reader":
    """A space stands for any run of blanks."""
    if csv.field_size_limit() < 4 * MAX_RECORD:
        csv.field_size_limit(4 * MAX_RECORD)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def trimmed(row: Sequence[str]) -> Row:
    """Without padding, and without the empty cells and stray delimiters at the end."""
    cells = [cell.strip(PADDING) for cell in row]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return cells


def is_typed(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_time_of_day(cell)


def holds_data(row: Row) -> bool:
    return any(map(is_typed, row)) or any(map(has_unit, row))


def may_be_split(rows: Sequence[Row]) -> bool:
    """Whether most rows have two whole numbers side by side, as a decimal comma leaves them."""
    cut = [any(a.lstrip("+-").isdigit() and b.isdigit() for a, b in pairwise(row)) for row in rows]
    return 2 * sum(cut) > len(cut)


def find_delimiter(lines: list[str], decimal: str | None) -> str | None:
    """None for a single column. A comma is tried late, for it may be a decimal mark."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")][:SAMPLE_ROWS]
    with_digits = [line for line in lines if any(c.isdigit() for c in line)]
    # Each line may be one value, as "1,5" and "1 500" are. Then the header or a flag decides.
    single = all(is_number(line) or is_date(line) for line in with_digits[1:] or with_digits)
    single = single or (len(with_digits) < len(lines) and all(map(has_unit, with_digits)))
    for delimiter in "\t;|, ":
        rows = list(split(lines, delimiter))
        cut = [row for row in rows if len(row) > 1 and (holds_data(row) or not trimmed(row))]
        if not cut or 2 * len(cut) < min(len(rows), len(with_digits)):
            continue
        if not single or delimiter not in ", ":
            return delimiter
        heading = [row for row in rows if not holds_data(row)]
        if len(heading[-1]) == len(cut[-1]) if heading else (delimiter == "," != decimal):
            return delimiter
    return None
