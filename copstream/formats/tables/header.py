"""A table's delimiter, its header and where its data starts, from its first rows."""

import csv
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from copstream.formats.cells.numbers import PADDING, NumberParser, is_number
from copstream.formats.cells.times import is_date, is_time_of_day
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import MAX_RECORD
from copstream.formats.text_input import SAMPLE_ROWS
from copstream.formats.time_fields import TIME_NAMES

if TYPE_CHECKING:
    from _csv import Reader

Row = list[str]
_UNNAMED = ["", "0"]  # the header that pandas gives a Series with no name


class Layout(NamedTuple):
    names: list[str]  # from the header, or else 1, 2, 3...
    header: Row | None
    skip: int  # the rows before the data
    titles: int  # those of them that are neither blank nor the header
    cells: int  # in a usual row, empty ones at its end included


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


def find_delimiter(lines: list[str], decimal: str | None) -> str | None:
    """None for a single column. A comma is tried late, for it may be a decimal mark."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")][:SAMPLE_ROWS]
    with_digits = [line for line in lines if any(c.isdigit() for c in line)]
    # Each line may be one value, as "1,5" and "1 500" are. Then the header or a flag decides.
    single = all(is_number(line) or is_date(line) for line in with_digits[1:] or with_digits)
    for delimiter in "\t;|, ":
        rows = list(split(lines, delimiter))
        cut = [
            row for row in rows if len(row) > 1 and (any(map(is_typed, row)) or not trimmed(row))
        ]
        if not cut or 2 * len(cut) < min(len(rows), len(with_digits)):
            continue
        if not single or delimiter not in ", ":
            return delimiter
        heading = [row for row in rows if not any(map(is_typed, row))]
        if len(heading[-1]) == len(cut[-1]) if heading else (delimiter == "," != decimal):
            return delimiter
    return None


def find_layout(rows: Sequence[Row], numbers: NumberParser, wanted: Sequence[str]) -> Layout | None:
    """None if no row holds data yet. `wanted` are the column names that the user gave."""
    filled = [(n, cells) for n, row in enumerate(rows[:SAMPLE_ROWS]) if (cells := trimmed(row))]
    body = [(n, cells) for n, cells in filled if any(map(is_typed, cells)) and cells[0][:1] != "#"]
    if not body:
        return None
    usual = body[len(body) // 3 :]
    width = Counter(len(cells) for _, cells in usual).most_common(1)[0][0]
    typed = [
        column
        for column in range(width)
        if 2 * sum(is_typed(cells[column]) for _, cells in usual if column < len(cells))
        > sum(not numbers.is_missing(cells[column]) for _, cells in usual if column < len(cells))
    ]

    known = {*VALUE_NAMES, *TIME_NAMES, *(simplified(n) for n in wanted if not n.isdecimal())}

    def is_data(number: int, cells: Row) -> bool:
        if cells == _UNNAMED or any(
            simplified(cells[c]) in known
            for c in typed
            if c < len(cells) and not is_typed(cells[c])
        ):
            return False
        fitting = sum(column < len(cells) and is_typed(cells[column]) for column in typed)
        words = [c for c in typed if c < len(cells) and not numbers.is_missing(cells[c])]
        whole = len(rows[number]) >= width or 2 * fitting > len(typed)
        return fitting > 0 and whole and (fitting == len(words) or 3 * fitting > 2 * len(typed))

    first = next((n for n, cells in body if is_data(n, cells)), body[0][0])
    above = [(n, cells) for n, cells in filled if n < first]
    found = _header(above, width, known)
    cells_in_row = Counter(len(rows[n]) for n, _ in usual).most_common(1)[0][0]
    if found is None:
        # With no header, a line as wide as the data is a bad record and not a title.
        skip = next((n for n, cells in above if len(cells) >= width and cells[0][:1] != "#"), first)
        count = max(len(cells) for _, cells in usual if len(cells) <= cells_in_row)
        titles = sum(n < skip for n, _ in above)
        return Layout([str(n + 1) for n in range(count)], None, skip, titles, cells_in_row)
    number, header = found
    below = [(n, cells) for n, cells in above if n > number]
    if len(typed) > 1 and 0 < len(below) <= 2 and not any(is_typed(c) for _, r in below for c in r):
        number = below[-1][0]  # rows of units, or more levels of the header
    if header[0] == "#" and len(header) == width + 1:  # a comment's mark, and no column
        header = header[1:]
    titles = sum(n <= number for n, _ in above) - 1
    return Layout(_distinct(header), header, number + 1, titles, cells_in_row)


def _header(above: list[tuple[int, Row]], width: int, known: set[str]) -> tuple[int, Row] | None:
    """The likeliest of the rows above the data. `known` are names that a header may hold."""

    def familiar(cells: Row) -> int:
        return sum(map(len, known.intersection(map(simplified, cells))))

    def could_be(cells: Row) -> bool:
        if width == 1:  # 12.5x is a bad value, and no name
            return bool(familiar(cells)) or not (
                cells[0][:1].isdigit() or any(map(is_typed, cells))
            )
        # Decimal commas can make the rows twice as wide as their header.
        return len(cells) >= max(2, width / 2) and (
            bool(familiar(cells)) or cells == _UNNAMED or not any(map(is_typed, cells))
        )

    def merit(row: tuple[int, Row]) -> tuple[bool, bool, bool, int, int]:
        number, cells = row
        wide = sum(map(bool, cells)) >= width - (not cells[0])
        return wide, bool(familiar(cells)), not any(map(is_typed, cells)), familiar(cells), number

    return max((row for row in above if could_be(row[1])), key=merit, default=None)


def _distinct(header: Row) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join((cell.removeprefix("#") if number == 1 else cell).split())
        while name in names:
            name = f"{name}:{number}"
        names[name] = None
    return list(names)
