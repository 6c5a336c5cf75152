"""Where reading a database has got to. Rows may be committed late, so the newest are read again."""

import zlib
from collections import Counter
from typing import Any

import msgspec
import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.base.times import LIMIT, UNITS

_OVERLAP = 5 * UNITS["m"]
_LEAST_ROWS = 2000  # that are read again, however long they span
_MOST_ROWS = 100_000  # unless --lateness asks for more
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Position(msgspec.Struct):
    source: str
    since: int | None  # from where to read again
    # The rows from then that have been read, as little-endian arrays.
    times: bytes = b""
    marks: bytes = b""
    history_until: int | None = None  # while the source's own past is being learned


def marks_of(records: Records, with_values: bool) -> Ints:
    """Hash each record's time, key and values. Fields count by name, and only if they are there."""
    assert records.times is not None
    keys = np.array([zlib.crc32((key or "").encode()) for key in records.keys], np.uint64)
    marks = _mixed(records.times.astype(np.uint64) ^ _mixed(keys)[records.key_codes()])
    if with_values:
        names = np.array([zlib.crc32(n.encode()) for n in records.columns or [""]], np.uint64)
        cells = _mixed((records.values + 0.0).view(np.uint64) ^ _mixed(names))
        marks += np.where(np.isfinite(records.values), cells, np.uint64(0)).sum(1, np.uint64)
    return np.asarray(marks).view(np.int64)


def _mixed(numbers: np.ndarray[tuple[int, ...], np.dtype[np.uint64]]) -> Any:
    numbers = (numbers + np.uint64(1)) * _MIXER
    return (numbers ^ (numbers >> np.uint64(29))) * _MIXER


class Cursor:
    """Remembers the rows since `since`, so that a query from there gives only the others."""

    def __init__(self, saved: Position, lateness: int, with_values: bool) -> None:
        self.saved = saved
        self._lateness, self._with_values = lateness, with_values
        self._times = np.frombuffer(saved.times, "<i8").astype(np.int64)
        self._marks = np.frombuffer(saved.marks, "<i8").astype(np.int64)
        self._unmet = Counter[int]()  # the known rows that this query has not given yet
        self._known_until = -LIMIT

    def start_query(self) -> int | None:
        """Return the time to read from."""
        self._unmet = Counter(self._marks.tolist())
        self._known_until = int(self._times.max(initial=-LIMIT))
        return self.saved.since

    def new_rows(self, records: Records) -> Records:
        """Drop the rows that have been read before. Two that are alike count as two."""
        if records.times is None or not len(records):
            return records
        if len(rows := np.flatnonzero(records.times <= self._known_until)):
            is_old = np.zeros(len(records), bool)
            marks = marks_of(records.rows(rows), self._with_values).tolist()
            for row, mark in zip(rows.tolist(), marks, strict=True):
                if self._unmet[mark] > 0:
                    self._unmet[mark] -= 1
                    is_old[row] = True
            records = records.without(is_old)
        if len(records):
            self._remember(records)
        return records

    def _remember(self, records: Records) -> None:
        assert records.times is not None
        times = np.concatenate([self._times, records.times])
        ordered = np.sort(times)
        newest = int(ordered[-1])
        since = min(newest - _OVERLAP, int(ordered[-min(_LEAST_ROWS, len(ordered))]))
        if len(ordered) > _MOST_ROWS:
            since = max(since, int(ordered[-_MOST_ROWS]))
        since = min(since, newest - self._lateness)
        since = max(since, -LIMIT if self.saved.since is None else self.saved.since)
        kept, fresh = self._times >= since, records.rows(records.times >= since)
        self._times = times[times >= since]
        self._marks = np.concatenate([self._marks[kept], marks_of(fresh, self._with_values)])
        packed = (each.astype("<i8").tobytes() for each in (self._times, self._marks))
        times_read, marks = packed
        self.saved = msgspec.structs.replace(self.saved, since=since, times=times_read, marks=marks)
