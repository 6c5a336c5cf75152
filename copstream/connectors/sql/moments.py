"""How a database orders and bounds a column of times, whatever type that has."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from copstream.base.times import EPOCH, UNITS
from copstream.connectors.sql.url import sa
from copstream.errors import DataError, SettingsError
from copstream.formats.cells.times import EPOCH_UNITS, TimeParser, has_zone
from copstream.formats.columns import mostly

_DAY = UNITS["d"]
_JULIAN_1970 = 2440587.5
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?")


class Moments:
    """Its conditions may let more rows through than a range has, but never fewer.

    `is_timestamp` says that the cells have a type for times, although they arrive as text.
    """

    def __init__(
        self, name: str, cells: Sequence[Any], parser: TimeParser, kind: str, is_timestamp: bool
    ) -> None:
        self._column = sa.column(sa.quoted_name(name, True))
        self._is_sqlite, self._zone = kind == "sqlite", parser.zone
        self._unit: int | None = None  # of epochs
        self.order = [self._column]
        cells = [cell for cell in cells if cell is not None]
        self._has_zone = any(map(has_zone, cells))
        if is_timestamp or mostly(lambda cell: isinstance(cell, dt.date), cells):
            self._form = "timestamp"
        elif mostly(lambda cell: isinstance(cell, int | float | Decimal), cells):
            self._form, self._unit = "number", _epoch_unit(cells, parser)
        elif self._is_sqlite and mostly(lambda cell: _ISO.fullmatch(str(cell)), cells):
            # As text, a T sorts after a space, and offsets count for nothing.
            self._form = "text"
            self.order = [sa.func.julianday(self._column), sa.func.replace(self._column, "T", " ")]
        else:
            shown = f"times such as {cells[0]!r:.40}" if cells else "empty times"
            raise SettingsError(
                f"the database cannot order {shown} in {name!r}; "
                "convert them to timestamps in --query, or see --time"
            )

    def within(self, since: int | None, until: int) -> list[Any]:
        """Without `since`, rows that have no time pass too, so that they are reported."""
        column = self._column
        if self._form == "number" and self._unit is None:
            return []
        conditions = [] if since is None else self._from(since)
        if self._is_sqlite:  # where a malformed time may sort after all others
            return conditions
        before = column < self._bound(until, 1)
        return [before | column.is_(None)] if since is None else [*conditions, before]

    def _from(self, since: int) -> list[Any]:
        if self._form != "text":
            return [self._column >= self._bound(since, -1)]
        slack = UNITS["s"] if self._zone is dt.UTC else _DAY
        day = (since - slack) / _DAY + _JULIAN_1970
        return [
            self._column >= _moment(since - _DAY).date().isoformat(),  # which an index can serve
            sa.func.coalesce(self.order[0], day) >= day,
        ]

    def _bound(self, time: int, outwards: int) -> Any:
        if self._unit:
            return sa.literal(time // self._unit + outwards, sa.BigInteger)
        moment = _moment(time + outwards * UNITS["us"])
        if self._has_zone:
            return moment
        if self._zone is not dt.UTC:  # local clocks jump
            moment = moment.astimezone(self._zone) + dt.timedelta(hours=2 * outwards)
        return moment.replace(tzinfo=None)


def _moment(time: int) -> dt.datetime:
    return EPOCH + dt.timedelta(microseconds=time // 1000)


def _epoch_unit(cells: Sequence[Any], parser: TimeParser) -> int | None:
    """Return the nanoseconds in one count, or None for numbers such as 20240131."""
    units = [UNITS[name] for name in EPOCH_UNITS]
    for cell in cells:
        try:
            time, count = parser.parse(cell), Decimal(str(cell))
        except (DataError, ArithmeticError):
            continue
        units = [unit for unit in units if abs(count * unit - time) <= 1]
    return units[0] if len(units) == 1 else None
