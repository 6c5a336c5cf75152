"""What a table's records look like, and which of its first rows is the first of them."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from copstream.formats.cells.numbers import NumberParser, is_number
from copstream.formats.cells.times import is_date, is_time_of_day
from copstream.formats.columns import simplified
from copstream.formats.tables.rows import Row, holds_data, is_typed, trimmed
from copstream.formats.tables.units import has_unit
from copstream.formats.text_input import SAMPLE_ROWS

_KINDS = {"number": is_number, "date": is_date, "clock": is_time_of_day, "quantity": has_unit}
_SMALL_TABLE = 20  # the most records that a table in a preamble has


class Body(NamedTuple):
    places: list[int]  # of the first rows that may be records
    usual: list[Row]  # the later of those, which a preamble does not reach
    width: int  # the cells of a usual row, without empty ones at its end
    cells: int  # and with them
    kinds: dict[int, str]  # of each column that is not text

    @property
    def date_before_clock(self) -> int | None:
        """The column of dates that has times of day next to it."""
        kinds = self.kinds
        return next((c for c in kinds if (kinds[c], kinds.get(c + 1)) == ("date", "clock")), None)


def kind_of(cell: str) -> str:
    return next((kind for kind, test in _KINDS.items() if test(cell)), "")


def is_comment(cells: Row) -> bool:
    return bool(cells) and cells[0].startswith("#")


def find_body(rows: Sequence[Row], numbers: NumberParser, start: int = 0) -> Body | None:
    """Describe the records from row `start` on. Returns None if no row holds data."""
    each = ((place, trimmed(rows[place])) for place in range(start, len(rows)))
    found = dict(
        islice(((n, r) for n, r in each if not is_comment(r) and holds_data(r)), SAMPLE_ROWS)
    )
    if not found:
        return None
    later = list(found)[len(found) // 3 :]
    usual = [found[place] for place in later]
    width = Counter(map(len, usual)).most_common(1)[0][0]
    cells = Counter(len(rows[place]) for place in later).most_common(1)[0][0]
    kinds = {}
    for column in range(width):
        filled = [row[column] for row in usual if column < len(row)]
        seen = Counter(kind_of(cell) for cell in filled if not numbers.is_missing(cell))
        if seen.pop("", 0) < seen.total():
            kinds[column] = seen.most_common(1)[0][0]
    return Body(list(found), usual, width, cells, kinds)


def first_record(rows: Sequence[Row], body: Body, numbers: NumberParser, known: set[str]) -> int:
    """Find the first record's place. `known` are simplified names that only a header holds."""
    records = (n for n in body.places if _is_record(rows[n], body, numbers, known))
    places = list(islice(records, _SMALL_TABLE + 1)) or body.places[:1]
    start = 0
    for count, place in enumerate(places[1:], 1):
        # A preamble may have several blocks, but each after the first must be unlike the records.
        if start and _is_alike(rows[places[count - 1]], body):
            break
        if _starts_another_table(rows, places[start:count], place, body):
            start = count
    return places[start]


def end_of_preamble(rows: Sequence[Row], body: Body, numbers: NumberParser, first: int) -> int:
    """The place after the last row above `first` that is a record of some other table."""
    others = (n for n in body.places if n < first and _is_record(rows[n], body, numbers, set()))
    return max(others, default=-1) + 1


def _is_alike(row: Row, body: Body) -> bool:
    """Whether it has the body's width and kinds, and no label where the body has an empty cell."""
    cells = trimmed(row)
    is_first_empty = 2 * sum(not usual[0] for usual in body.usual) > len(body.usual)
    if len(cells) != body.width or (cells[0] and is_first_empty):
        return False
    return all(kind_of(cells[column]) == kind for column, kind in body.kinds.items())


def _is_record(row: Row, body: Body, numbers: NumberParser, known: set[str]) -> bool:
    """Whether it has numbers and dates where the body has. A wide one may have a few bad cells."""
    cells = trimmed(row)
    filled = [c for c in body.kinds if c < len(cells) and not numbers.is_missing(cells[c])]
    words = [
        cells[c] for c in filled if not is_typed(cells[c]) and kind_of(cells[c]) != body.kinds[c]
    ]
    fitting = len(filled) - len(words)
    if not fitting or cells == ["", "0"] or known.intersection(map(simplified, words)):
        return False  # the second is the header that pandas gives a Series with no name
    whole = len(row) >= body.width or 2 * fitting > len(body.kinds)
    return whole and (not words or 3 * fitting > 2 * len(body.kinds))


def _starts_another_table(rows: Sequence[Row], earlier: list[int], place: int, body: Body) -> bool:
    """Whether a new header precedes `place`, and the `earlier` records are of another table."""
    between = [trimmed(row) for row in rows[earlier[-1] + 1 : place]]
    above = [trimmed(row) for row in rows[: earlier[0]]]
    if not any(above) or not any(
        len(cells) >= max(2, body.width)
        and not (holds_data(cells) or is_comment(cells) or cells in above)
        for cells in between
    ):
        return False
    alike = _is_alike(rows[earlier[-1]], body)
    # Dated records like the body's are data, whatever follows them.
    return not alike or (not between[0] and "date" not in body.kinds.values())
