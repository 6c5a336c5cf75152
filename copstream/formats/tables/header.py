"""Finds a table's header among the rows above its records, and names the columns.

Up to three rows of units below the header are skipped, and the header may be in a comment. In a
header of two rows, names that repeat take the other row too, as in `Close/AAA`. A name that comes
twice takes its column's number the second time, as in `Close:3`. Whole numbers are a header if the
column of dates has no date there, or if they count up from 0 or a year above decimal values.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from copstream.formats.columns import simplified
from copstream.formats.tables.body import Body, is_comment
from copstream.formats.tables.rows import Row, is_typed

_MOST_UNIT_ROWS = 3
_UNIT = re.compile(r"-+|\[.*\]|\(.*\)")


def find_header(above: dict[int, Row], body: Body, known: set[str]) -> int | None:
    """The place of the likeliest row. `known` are simplified names that a header may hold."""
    width = body.width - (body.date_before_clock is not None)

    def familiar(cells: Row) -> int:
        return sum(map(len, known.intersection(map(simplified, cells))))

    def could_be(cells: Row) -> bool:
        words = not any(map(is_typed, cells))
        if body.width == 1:  # 12.5x is a bad value, and no name
            return bool(familiar(cells)) or (words and not cells[0][:1].isdigit())
        # Decimal commas can make the rows twice as wide as their header.
        wide_enough = len(cells) >= max(2, body.width / 2)
        return wide_enough and (words or bool(familiar(cells)) or cells == ["", "0"])

    def merit(place: int) -> tuple[int, ...]:
        cells = above[place]
        wide = sum(map(bool, cells)) >= width - (not cells[0])
        words = not any(map(is_typed, cells))
        # Units repeat where names do not, or stand in brackets, or are a dash for none.
        like_units = repeated(cells) or any(map(_UNIT.fullmatch, cells))
        units = bool(like_units) and len(above.get(place - 1, ())) == len(cells)
        return wide, bool(familiar(cells)), words, familiar(cells), not units, place

    return max((place for place in above if could_be(above[place])), key=merit, default=None)


def is_numeric_header(cells: Row, body: Body) -> bool:
    """Whether a first row with numbers in it holds names, such as sensors' numbers or years."""
    numeric = [c for c, kind in body.kinds.items() if kind == "number" and c < len(cells)]
    names = [cells[c] for c in numeric if c or cells[c]]
    if len(cells) < body.width or not names or repeated(names):
        return False
    if not all(name.isdecimal() and len(name) < 20 for name in names):
        return False
    dates = [cells[c] for c, kind in body.kinds.items() if kind == "date"]
    if dates:
        return not any(map(str.isdigit, "".join(dates)))
    counts_up = all(int(b) == int(a) + 1 for a, b in pairwise(names))
    fractions = any("." in cell for row in body.usual for cell in row)
    indices_or_years = names[0] == "0" or 1800 < int(names[0]) < 2200
    return counts_up and indices_or_years and (not cells[0] or (len(names) > 2 and fractions))


def last_of_heading(above: dict[int, Row], header: int, body: Body) -> int:
    """The place of the last row of units, or of further levels, or else of the header."""
    below = [place for place in above if place > header]
    words = not any(is_typed(cell) for place in below for cell in above[place])
    is_heading = words and len(body.kinds) > 1 and 0 < len(below) <= _MOST_UNIT_ROWS
    return below[-1] if is_heading else header


def without_comment_mark(header: Row, body: Body, delimiter: str) -> Row:
    """A first cell of `#` is either a comment's mark or the name of a column that counts rows."""
    if header[0] != "#":
        return [header[0].removeprefix("#").strip(), *header[1:]]
    firsts = [row[0] for row in body.usual]
    counts = delimiter != " " and all(map(str.isdecimal, firsts)) and not repeated(firsts)
    is_mark = body.kinds.get(0) == "date" or (len(header) > body.cells and not counts)
    return header[1:] if is_mark and len(header) > 1 else header


def with_levels(header: Row, upper: Row, lower: Row) -> Row:
    """Repeated names told apart by the row below or above, as Close/AAA and Close/BBB are."""
    twins = repeated(header)
    # A merged cell stands over the empty ones after it.
    spread: Row = []
    for cell in upper + [""] * len(header):
        spread.append(cell or "".join(spread[-1:]))
    below = list(zip_longest(header, lower, fillvalue=""))
    over = [] if is_comment(upper) else list(zip(spread, header, strict=False))
    for pairs in below, over:
        names = [
            "/".join(filter(None, pair)) if name in twins or not name else name
            for name, pair in zip(header, pairs, strict=False)
        ]
        if twins and names and not repeated(names):
            return names
    return header


def repeated(names: Sequence[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def distinct(header: Row) -> list[str]:
    """A name that has come before gets its column's number, as in Close:3."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split())
        while name in names:
            name = f"{name}:{number}"
        names[name] = None
    return list(names)
