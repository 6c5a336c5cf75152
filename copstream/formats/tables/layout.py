"""Finds the table in the first rows of an input: its body, its header, and how the two line up."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from copstream.errors import SettingsError
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions
from copstream.formats.tables import header as headers
from copstream.formats.tables.body import (
    Body,
    end_of_preamble,
    find_body,
    first_record,
    is_comment,
    kind_of,
)
from copstream.formats.tables.rows import Row, may_be_split, trimmed
from copstream.formats.time_fields import TIME_NAMES, names_a_clock


class Layout(NamedTuple):
    names: list[str]  # from the header, or else 1, 2, 3...
    header: int | None  # its place among the rows
    skip: int  # the rows before the data
    cells: int  # in a usual row, empty ones at its end included; 0 if cells must be joined
    fewest: int  # cells in a record: fewer than the names if empty ones are left off the end
    joined: int | None = None  # the column whose date and time of day are two cells

    @property
    def is_named(self) -> bool:
        """Whether the names come from a header, in this file or an earlier one."""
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
    wanted = [*options.value_fields, *filter(None, [options.time, options.key])]
    known = {*VALUE_NAMES, *TIME_NAMES, *(simplified(n) for n in wanted if not n.isdecimal())}
    if given:
        first = first_record([[]] * given + list(rows[given:]), body, numbers, set())
    else:
        first = first_record(rows, body, numbers, known)
    above = {place: cells for place in range(first) if (cells := trimmed(rows[place]))}
    header = given - 1 if given else headers.find_header(above, body, known)
    if not given and header is not None:
        start = end_of_preamble(rows, body, numbers, first)
        if header < start - 1:  # it heads a table in the preamble
            later = {place: cells for place, cells in above.items() if place >= start}
            header = headers.find_header(later, body, known) or header
        header = _with_wanted(above, header, options.value_fields, body)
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
    joined = _joined(names, body)
    if joined is not None and not (delimiter == options.decimal and may_be_split(body.usual)):
        return Layout(names, header, last + 1, 0, len(names), joined)
    # Between blanks, an absent cell may be any of them.
    fewest = len(names) if delimiter == " " else _fewest(rows, body, first, len(names))
    return Layout(names, header, last + 1, body.cells, fewest)


def _with_wanted(above: dict[int, Row], header: int, wanted: Sequence[str], body: Body) -> int:
    """The last row above the records wins if it has the columns of --value, and `header` not."""
    last = max(above)
    is_apart = any(header < place < last for place in body.places)
    names = {name for name in wanted if not name.isdecimal()}
    has_them = names.issubset(above[last]) and not names.issubset(above[header])
    return last if is_apart and has_them and len(above[last]) >= body.width else header


def _without_header(above: dict[int, Row], first: int, body: Body) -> Layout:
    """Number the columns. A line above the data that is as wide is a bad record, not a title."""
    wide = (n for n, cells in above.items() if len(cells) >= body.width and not is_comment(cells))
    skip = min([*wide, *_narrower_records(above, body)], default=first)
    count = max(len(cells) for cells in body.usual if len(cells) <= body.cells)
    return Layout([str(n + 1) for n in range(count)], None, skip, body.cells, count)


def _narrower_records(above: dict[int, Row], body: Body) -> list[int]:
    """The rows just above the data that start as its records do, from before columns were added."""

    def is_alike(place: int) -> bool:
        kinds = [kind_of(cell) for cell in above[place]]
        return (
            len(kinds) > 1
            and "number" in kinds
            and kinds == [body.kinds.get(c, "") for c in range(len(kinds))]
        )

    places = list(takewhile(is_alike, reversed(above)))
    is_dated = body.kinds.get(0) == "date"
    return places if is_dated or (0 in body.kinds and len(places) > 2) else []


def _joined(names: list[str], body: Body) -> int | None:
    column = body.date_before_clock
    if column is None or body.width != len(names) + 1:
        return None
    clock_is_named = any(names_a_clock(simplified(name)) for name in names[column + 1 : column + 2])
    return None if clock_is_named else column


def _fewest(rows: Sequence[Row], body: Body, first: int, width: int) -> int:
    """The fewest cells that a record may have. Short rows are allowed if a tenth are short."""
    lengths = [len(rows[place]) for place in body.places if place >= first]
    short = sorted(length for length in lengths if 1 < length < width)
    if short and len(short) == len(lengths) == 1:
        return short[0]
    # The second shortest, so that one record that was cut off does not set the limit.
    return short[1] if len(short) > 1 and 10 * len(short) >= len(lengths) else width
