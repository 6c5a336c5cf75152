"""Reads the values that a run has kept, from a private copy of values.db."""

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.ranges import HIGH, LOW, RANGE_COLUMNS, filled
from copstream.base.records import Records, series_name
from copstream.base.times import NO_TIME
from copstream.errors import StateError
from copstream.runtime.stores import value_tables
from copstream.runtime.stores.database import Database
from copstream.runtime.stores.mark import RecorderMark
from copstream.runtime.stores.value_tables import Values

Key = str | None

_MOST_CELLS = 1 << 18  # in one batch
_CHUNKS = "SELECT next_index, series, start, records, times, readings FROM chunks"


class KeptSeries(NamedTuple):
    key: Key  # of its records
    field: str | None
    first: int  # the index of its oldest kept value
    end: int  # the index after its newest
    last: float
    time: int
    by_arrival: bool  # whether its records had no times, so that those of their arrival are kept


class KeptValues:
    """The values up to a mark, as far as --keep covers them."""

    def __init__(self, db: Database, path: Path, mark: RecorderMark) -> None:
        self._db, self._path = db, path
        self.series: dict[Key, KeptSeries] = {}  # by name, in the order in which they first came
        self._ids: dict[Key, int] = {}
        self._ranges: dict[int, KeptSeries] = {}  # the highs and the lows, which are no series
        self._done = 0
        with damage_explained(path), db.transaction():
            value_tables.cut_back(db, mark.records)
            value_tables.split_tail(db)
            rows = db.execute("SELECT id, key, field, by_arrival FROM series ORDER BY id")
            for number, key, field, by_arrival in rows.fetchall():
                field = field or mark.first_field
                if not (extent := self._extent(number)):
                    continue
                kept = KeptSeries(key, field, *extent, bool(by_arrival))
                if field in (HIGH, LOW):
                    self._ranges[number] = kept
                else:  # a key that came again hides its earlier values
                    self._ids[name := series_name(key, field)] = number
                    self.series[name] = kept

    def _extent(self, series: int) -> tuple[int, int, float, int] | None:
        db, own = self._db, f"{_CHUNKS} WHERE series = ?"
        newest = db.execute(f"{own} ORDER BY next_index DESC LIMIT 1", (series,)).fetchone()
        if newest is None:
            return None
        end, values = newest[0], value_tables.unpacked(*newest[1:])
        last, time = float(values.readings[-1]), int(values.times[-1])
        since = max(time - db.get("keep_time"), NO_TIME) if db.get("keep_time") else NO_TIME
        query = f"{own} AND last_time >= ? ORDER BY next_index LIMIT 1"
        [oldest] = db.execute(query, (series, since))
        values = value_tables.unpacked(*oldest[1:])
        first = oldest[0] - values.size + int((values.times >= since).argmax())
        return max(first, end - (db.get("keep_values") or end)), end, last, time

    def share(self) -> float:
        """Return how much `batches` has given."""
        every = [*self.series.values(), *self._ranges.values()]
        return self._done / max(sum(each.end - each.first for each in every), 1)

    def batches(
        self, names: Collection[Key] | None = None, as_received: bool = False
    ) -> Iterator[Records]:
        """Yield the records of some series or all, in the order in which they were mined.

        With `as_received`, times of arrival are given as such, and not as the records' own.
        """
        chosen = {
            self._ids[name]: each
            for name, each in self.series.items()
            if names is None or name in names
        }
        keys = {each.key for each in chosen.values() if each.field is None}
        chosen |= {number: each for number, each in self._ranges.items() if each.key in keys}
        self._done = 0
        with damage_explained(self._path):
            for _, rows in groupby(self._db.execute(f"{_CHUNKS} ORDER BY id"), lambda row: row[2]):
                parts = []
                for end, *row in rows:
                    if (series := chosen.get(row[0])) and end > series.first:
                        parts.append(
                            value_tables.unpacked(*row).part(slice(series.first - end, None))
                        )
                if parts:
                    values = value_tables.joined(parts)
                    values = values.part(values.records.argsort(kind="stable"))
                    for part in _alike(values, chosen):
                        self._done += part.size
                        if len(records := _records(part, chosen, as_received)):
                            yield records

    def close(self) -> None:
        self._db.close()


def _alike(values: Values, series: dict[int, KeptSeries]) -> Iterator[Values]:
    """Cut values into parts that each fit one batch: of one form, and not too wide."""
    ids, places = np.unique(values.series, return_inverse=True)
    own = [series[number] for number in ids.tolist()]
    forms = np.array([2 * (each.field in (None, HIGH, LOW)) + each.by_arrival for each in own])[
        places
    ]
    rows = max(_MOST_CELLS // len({each.field for each in own}), 1)
    cuts = np.flatnonzero((np.diff(forms) != 0) | (np.diff(values.records // rows) != 0)) + 1
    for start, end in zip([0, *cuts], [*cuts, values.size], strict=True):
        yield values.part(slice(start, end))


def _records(values: Values, series: dict[int, KeptSeries], as_received: bool) -> Records:
    ids, places = np.unique(values.series, return_inverse=True)
    own = [series[number] for number in ids.tolist()]
    keys, key_codes = _coded([each.key for each in own])
    has_ranges = any(each.field in (HIGH, LOW) for each in own)
    leading: list[Key] = [None, HIGH, LOW] if has_ranges else []
    fields, field_codes = _coded(leading + [each.field for each in own])
    field_codes = field_codes[len(leading) :]
    numbers, firsts, rows = np.unique(values.records, return_index=True, return_inverse=True)
    records = Records(np.full((len(numbers), len(fields)), np.nan), keys=keys, places=numbers + 1)
    records.values[rows, field_codes[places]] = values.readings
    records.codes = key_codes[places[firsts]] if len(keys) > 1 else None
    records.columns = RANGE_COLUMNS if has_ranges else tuple(filter(None, fields))
    if values.size < records.values.size:
        records.absent = np.ones(records.values.shape, bool)
        records.absent[rows, field_codes[places]] = False
    times = values.times[firsts] if values.times.max() != NO_TIME else None
    if as_received and own[0].by_arrival:
        records.received = times
    else:
        records.times = times
    if has_ranges and records.absent is not None:  # the oldest of the three need not go together
        records = records.rows(~records.absent[:, 0])
        records.values[:, 1:] = filled(records.values[:, 0], records.values[:, 1:])
        records.absent = None
    return records


def _coded(names: list[Key]) -> tuple[list[Key], Ints]:
    codes: dict[Key, int] = {}
    numbers = [codes.setdefault(name, len(codes)) for name in names]
    return list(codes), np.array(numbers, np.int64)


@contextlib.contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, ValueError, TypeError, LookupError) as error:
        raise StateError(
            f"cannot read {path}: {error}; if it is damaged, use a copy of the folder, or delete "
            "that file while nothing runs"
        ) from None
