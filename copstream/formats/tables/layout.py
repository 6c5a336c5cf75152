"""Finds the table in the first rows of an input: its body, its header, and how the two line up."""

from collections.abc import Sequence
from typing import NamedTuple

from copstream.errors import SettingsError
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions
from copstream.formats.tables import header as headers
from copstream.formats.tables.body import Body, find_body, first_record, is_comment
from copstream.formats.tables.rows import Row, trimmed
from copstream.formats.time_fields import TIME_NAMES


class Layout(NamedTuple):
    names: list[str]  # from the header, or else 1, 2, 3...
    header: int | None  # its place among the rows
    skip: int  # the rows before the data
    cells: int  # in a usual row, empty ones at its end included; 0 if cells must be joined
    fewest: int  # cells in a record: fewer than the names if empty ones are left off the end
    joined: int | None = None  # the column whose date and time of day are two cells

    @property
    def is_named(self) -> bool:
        """Whether the names are a header's, be it of an earlier file."""
        return self.names != [str(n + 1) for n in range(len(self.names))]


def find_layout(
    rows: Sequence[Row], numbers: NumberParser, options: ReadOptions, delimiter: str
) -> Layout | None:
    """None if no row holds data yet."""
    given = options.header_line
    body = find_body(rows, numbers, given or 0)
    if body is None:
        return None
    if given == 0:
        return _without_header({}, 0, body)
    wanted = [*options.value, *filter(None, [options.time, options.key])]
    known = {*VALUE_NAMES, *TIME_NAMES, *(simplified(n) for n in wanted if not n.isdecimal())}
    if given:
        first = first_record([[]] * given + list(rows[given:]), body, numbers, set())
    else:
        first = first_record(rows, body, numbers, known)
    above = {place: cells for place in range(first) if (cells := trimmed(rows[place]))}
    header = given - 1 if given else headers.find_header(above, body, known)
    if header is None and headers.is_numeric_header(trimmed(rows[first]), body):
        header, above[first] = first, trimmed(rows[first])
    if header is None:
        return _without_header(above, first, body)
    if header not in above:
        raise SettingsError(f"--header-line: line {given} is empty")
    last = headers.last_of_heading(above, header, body)
    cells = headers.without_comment_mark(above[header], body, delimiter)
    names = headers.distinct(cells)
    if not (set(names) - set(cells)).intersection(wanted):  # Close:3 is a name too
        lower = above.get(header + 1, []) if last > header else []
        names = headers.distinct(headers.with_levels(cells, above.get(header - 1, []), lower))
    if (joined := _joined(names, body)) is not None:
        return Layout(names, header, last + 1, 0, len(names), joined)
    # Between blanks, an absent cell may be any of them.
    fewest = len(names) if delimiter == " " else _fewest(rows, body, first, len(names))
    return Layout(names, header, last + 1, body.cells, fewest)


def _without_header(above: dict[int, Row], first: int, body: Body) -> Layout:
    """A line as wide as the data is then a bad record, and not a title."""
    wide = (n for n, cells in above.items() if len(cells) >= body.width and not is_comment(cells))
    count = max(len(cells) for cells in body.usual if len(cells) <= body.cells)
    return Layout([str(n + 1) for n in range(count)], None, next(wide, first), body.cells, count)


def _joined(names: list[str], body: Body) -> int | None:
    column = body.date_before_clock
    if column is None or body.width != len(names) + 1:
        return None
    clock_is_named = any(simplified(name) in TIME_NAMES for name in names[column + 1 : column + 2])
    return None if clock_is_named else column


def _fewest(rows: Sequence[Row], body: Body, first: int, width: int) -> int:
    """Short rows are the file's habit if a tenth of them are short. A rare one is damaged."""
    lengths = [len(rows[place]) for place in body.places if place >= first]
    short = sorted(length for length in lengths if 1 < length < width)
    if short and len(short) == len(lengths) == 1:
        return short[0]
    # The second shortest, so that one record that was cut off does not set the limit.
    return short[1] if len(short) > 1 and 10 * len(short) >= len(lengths) else width
