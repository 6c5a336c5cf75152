"""The tables of values.db, and the steps that its writer and its reader share.

Records are numbered in the order in which the run mined them. Each write adds one row to `tail`,
with the values of all series. Once the tail is long it is split into `chunks`, one for each series,
so that the cost of a write does not depend on the number of series.

A row of `chunks` holds consecutive values of one series, up to `next_index`, as little-endian
arrays: `readings` (64-bit floats, NaN where missing), `times` (64-bit nanoseconds since 1970, or
NULL) and `records` (32-bit record numbers, less `start`). `tail` adds an array of 64-bit `series`.
`PRAGMA user_version` gives the format. Only the checkpoint says how many rows count, so the newest
may be taken back after a crash.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.times import NO_TIME
from copstream.runtime.stores.database import Database

NAME = "values.db"
SCHEMA = """
CREATE TABLE series (
    id INTEGER PRIMARY KEY, key TEXT, field TEXT, by_arrival INTEGER NOT NULL,
    began INTEGER NOT NULL, next_index INTEGER NOT NULL, is_gone INTEGER NOT NULL DEFAULT 0);
CREATE TABLE tail (
    start INTEGER PRIMARY KEY, stop INTEGER NOT NULL,
    series BLOB NOT NULL, records BLOB NOT NULL, times BLOB, readings BLOB NOT NULL);
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, series INTEGER NOT NULL, next_index INTEGER NOT NULL,
    start INTEGER NOT NULL, stop INTEGER NOT NULL, first_time INTEGER, last_time INTEGER,
    records BLOB NOT NULL, times BLOB, readings BLOB NOT NULL);
CREATE INDEX chunks_of_series ON chunks (series, next_index);
"""


class Values(NamedTuple):
    """Columns of equal length: each value's series, the number of its record, and its time."""

    series: Ints
    records: Ints
    times: Ints
    readings: Floats

    @property
    def size(self) -> int:
        return len(self.readings)

    def part(self, chosen: Any) -> "Values":
        return Values(*(column[chosen] for column in self))

    def packed(self, start: int) -> tuple[bytes, bytes | None, bytes]:
        """Return the blobs `records`, `times` and `readings`."""
        times = self.times.astype("<i8").tobytes() if self.times.max() != NO_TIME else None
        records = (self.records - start).astype("<u4")
        return records.tobytes(), times, self.readings.astype("<f8").tobytes()


def unpacked(
    series: bytes | int, start: int, records: bytes, times: bytes | None, readings: bytes
) -> Values:
    numbers = np.frombuffer(records, "<u4").astype(np.int64) + start
    count = len(numbers)
    return Values(
        np.full(count, series) if isinstance(series, int) else _column(series, "<i8", count),
        numbers,
        np.full(count, NO_TIME) if times is None else _column(times, "<i8", count),
        _column(readings, "<f8", count),
    )


def _column(data: bytes, kind: str, count: int) -> Any:
    return np.frombuffer(data, kind).astype(kind[1:]).reshape(count)


def joined(parts: Iterable[Values]) -> Values:
    return Values(*map(np.concatenate, zip(*parts, strict=True)))


def append(db: Database, values: Values) -> None:
    start, stop = int(values.records[0]), int(values.records[-1]) + 1
    row = start, stop, values.series.astype("<i8").tobytes(), *values.packed(start)
    db.execute("INSERT INTO tail VALUES (?, ?, ?, ?, ?, ?)", row)


def split_tail(db: Database) -> Sequence[int]:
    """Move the tail into chunks, and return the series that have gained one."""
    rows = db.execute("SELECT series, start, records, times, readings FROM tail ORDER BY start")
    if not (parts := [unpacked(*row) for row in rows]):
        return []
    values = joined(parts)
    del parts
    db.execute("DELETE FROM tail")
    start, stop = int(values.records[0]), int(values.records[-1]) + 1
    values = values.part(values.series.argsort(kind="stable"))
    firsts = np.flatnonzero(np.diff(values.series, prepend=-1))
    ends = np.append(firsts[1:], values.size)
    series: list[int] = values.series[firsts].tolist()
    db.executemany(
        "UPDATE series SET next_index = next_index + ? WHERE id = ?",
        zip((ends - firsts).tolist(), series, strict=True),
    )
    records, times, readings = values.packed(start)
    spans = zip(values.times[firsts].tolist(), values.times[ends - 1].tolist(), strict=True)
    db.executemany(
        "INSERT INTO chunks SELECT NULL, id, next_index, ?, ?, ?, ?, ?, ?, ? "
        "FROM series WHERE id = ?",
        (
            (
                start,
                stop,
                *span,
                records[4 * first : 4 * end],
                times and times[8 * first : 8 * end],
                readings[8 * first : 8 * end],
                number,
            )
            for number, first, end, span in zip(
                series, firsts.tolist(), ends.tolist(), spans, strict=True
            )
        ),
    )
    return series


def newest_chunks(db: Database, series: int, least: int) -> list[Values]:
    """Return the newest chunks of a series that hold so many values, the oldest first."""
    end = db.number("SELECT max(next_index) FROM chunks WHERE series = ?", series)
    rows = db.execute(
        "SELECT series, start, records, times, readings FROM chunks "
        "WHERE series = ? AND next_index > ? ORDER BY next_index",
        (series, end - least),
    )
    return [unpacked(*row) for row in rows]


def cut_back(db: Database, count: int) -> None:
    """Drop all but the first `count` records. No row of the tail reaches across a checkpoint."""
    db.execute("DELETE FROM tail WHERE start >= ?", (count,))
    last_whole = "SELECT id FROM chunks WHERE stop <= ? ORDER BY id DESC LIMIT 1"
    later = db.execute("SELECT id FROM chunks WHERE id > ?", (db.number(last_whole, count),))
    for (chunk,) in later.fetchall():
        query = "SELECT series, start, records, times, readings FROM chunks WHERE id = ?"
        [row] = db.execute(query, (chunk,))
        values = unpacked(*row)
        left = values.part(values.records < count)
        lost = values.size - left.size
        db.execute("UPDATE series SET next_index = next_index - ? WHERE id = ?", (lost, row[0]))
        if left.size:
            db.execute(
                "UPDATE chunks SET next_index = next_index - ?, stop = ?, last_time = ?, "
                "records = ?, times = ?, readings = ? WHERE id = ?",
                (lost, count, int(left.times[-1]), *left.packed(row[1]), chunk),
            )
        else:
            db.execute("DELETE FROM chunks WHERE id = ?", (chunk,))
    db.execute("DELETE FROM series WHERE began >= ?", (count,))
    db.set("records", min(count, db.get("records")))
