"""Writes each series' raw values to values.db, and drops the oldest."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.ranges import HIGH, LOW
from copstream.base.records import Records, series_name
from copstream.base.times import NO_TIME
from copstream.engine.settings import Span
from copstream.runtime.stores import value_tables
from copstream.runtime.stores.database import Database, log_size
from copstream.runtime.stores.mark import RecorderMark
from copstream.runtime.stores.value_tables import Values

Key = str | None

_LONG_TAIL = 100_000  # values
_FOR_EACH_SERIES = 50  # values in a long tail, so that chunks are not tiny
_BYTES = 28  # of a value in the tail

_NEWEST_SAVED = """
SELECT {} FROM chunks WHERE series = :series AND stop <= :saved ORDER BY next_index DESC LIMIT 1
"""
_TRIM_BY_COUNT = f"""
DELETE FROM chunks WHERE series = :series
AND next_index <= ({_NEWEST_SAVED.format("next_index")}) - :keep
"""
_TRIM_BY_TIME = f"""
DELETE FROM chunks WHERE series = :series AND next_index < (
    SELECT next_index FROM chunks WHERE series = :series
    AND last_time >= ({_NEWEST_SAVED.format("min(first_time, last_time)")}) - :keep
    ORDER BY next_index LIMIT 1)
"""


class RecentValues:
    """Values wait in memory until `write`. The file may run ahead of the checkpoint.

    `counts` has the run's series, each with how many values it has had, if that is known.
    """

    def __init__(
        self,
        path: Path,
        keep: Span,
        most_bytes: int,
        mark: RecorderMark,
        counts: Mapping[Key, int | None],
    ) -> None:
        self.path, self._keep, self._most_bytes = path, keep, most_bytes
        self.count = self.saved = mark.records  # records: so far, and at the last checkpoint
        self.reserve = 0  # bytes of the disk to leave free
        self.waiting = 0  # values
        self._batches: list[Values] = []
        self._ids: dict[Key, int] = {}
        self._new: list[tuple[int, Key, str | None, bool, int, int]] = []
        self._gone: list[int] = []
        self._known_tail = value_tables.unpacked(0, 0, b"", None, b"")
        self._db = Database.for_writing(path, value_tables.SCHEMA)
        try:
            with self._db.transaction():
                self._resume(counts, mark.first_field)
        except BaseException:
            self._db.close()
            raise

    def _resume(self, counts: Mapping[Key, int | None], first_field: str | None) -> None:
        db = self._db
        self.has_lost_values = db.get("records") < self.saved
        value_tables.cut_back(db, 0 if self.has_lost_values else self.saved)
        value_tables.split_tail(db)
        self._in_tail = 0
        for number, key, field in db.execute("SELECT id, key, field FROM series ORDER BY id"):
            if (name := series_name(key, field or first_field)) in counts or (
                field in (HIGH, LOW) and key in counts
            ):
                self._ids[name] = number
        db.execute("UPDATE series SET is_gone = 1")
        db.executemany(
            "UPDATE series SET is_gone = 0, next_index = coalesce(?, next_index) WHERE id = ?",
            ((counts.get(name), number) for name, number in self._ids.items()),
        )
        self._first_indexes = {k: n for k, n in counts.items() if n and k not in self._ids}
        self._last_id = db.number("SELECT max(id) FROM series")
        db.set("records", self.saved)
        db.set("keep_values", self._keep.values)
        db.set("keep_time", self._keep.duration)
        self._drop_oldest()

    def add(self, records: Records) -> None:
        """Take records as the engines are about to get them."""
        times = records.received if records.times is None else records.times
        count, width = records.values.shape
        codes = records.key_codes()
        ids = np.zeros((len(records.keys), width), np.int64)
        for code in [0] if records.codes is None else dict.fromkeys(codes.tolist()):
            ids[code] = self._ids_of(records.keys[code], records)
        values = Values(
            ids[codes].ravel(),
            np.arange(self.count, self.count + count).repeat(width),
            np.full(count * width, NO_TIME) if times is None else times.repeat(width),
            records.values.flatten(),
        )
        if records.absent is not None:
            values = values.part(~records.absent.ravel())
        if values.size:
            self._batches.append(values)
            self.count += count
            self.waiting += values.size

    def _ids_of(self, key: Key, records: Records) -> list[int]:
        ids = []
        for field in (None, HIGH, LOW) if records.has_ranges else records.columns or (None,):
            if (number := self._ids.get(name := series_name(key, field))) is None:
                number = self._ids[name] = self._last_id = self._last_id + 1
                by_arrival = records.times is None and records.received is not None
                first = self._first_indexes.pop(name, 0)
                self._new.append((number, key, field, by_arrival, self.count, first))
            ids.append(number)
        return ids

    def start_at(self, indexes: Mapping[Key, int]) -> None:
        """Note the index that the first value of each of these new series will have."""
        self._first_indexes.update(indexes)

    def forget(self, names: Iterable[Key]) -> None:
        """These series have ended. Their values stay, but a key that comes again starts anew."""
        for name in names:
            self._first_indexes.pop(name, None)
            for own in name, series_name(name, HIGH), series_name(name, LOW):
                if own in self._ids:
                    self._gone.append(self._ids.pop(own))

    def name_field(self, field: str) -> None:
        """Records had one value, and now have several. The one that they had is this field."""
        self._ids = {series_name(key, field): n for key, n in self._ids.items()}
        self._first_indexes = {series_name(k, field): n for k, n in self._first_indexes.items()}

    @property
    def long_tail(self) -> int:
        """So many values make a tail long. A small file has room for only a short one."""
        wanted = max(_LONG_TAIL, _FOR_EACH_SERIES * len(self._ids))
        return max(min(wanted, self._most_bytes // (20 * _BYTES)), 1)

    def write(self) -> None:
        """Write what waits. After an error, what was not written still waits."""
        if len(self._batches) > 1:
            self._batches = [value_tables.joined(self._batches)]
        while self._batches:
            values = self._batches[0]
            last = values.records[min(self.long_tail, values.size) - 1]
            end = int(values.records.searchsorted(last, "right"))
            self._write(values.part(slice(end)), self.count if end == values.size else last + 1)
            self._batches = [values.part(slice(end, None))] * (end < values.size)
            self.waiting -= end
            if log_size(self.path) > self._most_bytes // 20:
                self._db.empty_log()

    def _write(self, values: Values, count: int) -> None:
        db, in_tail = self._db, self._in_tail + values.size
        with db.transaction():
            db.executemany("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?, 0)", self._new)
            db.executemany("UPDATE series SET is_gone = 1 WHERE id = ?", zip(self._gone))
            value_tables.append(db, values)
            db.set("records", int(count))
            if in_tail >= self.long_tail or db.size() > self._room():
                self._trim(value_tables.split_tail(db))
                self._drop_oldest()
                in_tail = 0
        self._new, self._gone, self._in_tail = [], [], in_tail

    def _trim(self, series: Iterable[int]) -> None:
        """Drop the chunks that lay beyond --keep at the checkpoint, to which a crash goes back."""
        keep, saved = self._keep, self.saved or self.count + 1
        self._db.executemany(
            _TRIM_BY_COUNT if keep.values else _TRIM_BY_TIME,
            ({"series": s, "saved": saved, "keep": keep.values or keep.duration} for s in series),
        )

    def _room(self) -> int:
        """Return the bytes that the file may have. The rest of its share is for its log."""
        on_disk = self.path.stat().st_size + shutil.disk_usage(self.path.parent).free
        return int(0.7 * min(self._most_bytes, on_disk - self.reserve))

    def _drop_oldest(self) -> None:
        db, room = self._db, self._room()
        oldest = "DELETE FROM chunks WHERE id = (SELECT min(id) FROM chunks)"
        was_full = db.size() > room
        while db.size() > room and db.execute(oldest).rowcount:
            pass
        if was_full:
            db.execute(
                "DELETE FROM series WHERE is_gone AND began < (SELECT start FROM chunks LIMIT 1) "
                "AND NOT EXISTS (SELECT 1 FROM chunks WHERE chunks.series = series.id)"
            )

    def newest(self, name: Key, most: int) -> tuple[Ints, Floats]:
        """Return the times and the readings of a series' newest values, written or not."""
        number = self._ids.get(name, -1)
        if len(self._batches) > 1:
            self._batches = [value_tables.joined(self._batches)]
        parts = [each.part(each.series == number) for each in (self._tail(), *self._batches)]
        parts[:0] = value_tables.newest_chunks(self._db, number, most - sum(p.size for p in parts))
        values = value_tables.joined(parts).part(slice(-most, None))
        return values.times, values.readings

    def _tail(self) -> Values:
        """It may have many small rows, so those that were read before are not read again."""
        db, known = self._db, self._known_tail
        if known.size and known.records[0] != db.number("SELECT min(start) FROM tail"):
            known = known.part(slice(0))
        rows = db.execute(
            "SELECT series, start, records, times, readings FROM tail WHERE start > ? ORDER BY 2",
            (int(known.records[-1]) if known.size else -1,),
        )
        parts = [value_tables.unpacked(*row) for row in rows]
        self._known_tail = value_tables.joined([known, *parts]) if parts else known
        return self._known_tail

    def close(self) -> None:
        self._db.close()
