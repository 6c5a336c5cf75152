"""Puts each series' records in time order, within a lateness."""

import heapq

import msgspec
import numpy as np

from copstream.base.arrays import Bools
from copstream.base.records import Records
from copstream.base.times import NO_TIME

# A record's time, its number of arrival, and its values by name. Format 1 has them as a list.
Waiting = tuple[int, int, list[float] | dict[str, float]]


class Lane(msgspec.Struct):
    key: str | None
    newest: int = NO_TIME
    arrivals: int = 0
    waiting: list[Waiting] = []  # a heap


class Reorder:
    """A record waits until its own series has gone `lateness` past it.

    So what a series gives does not depend on the others, nor on the clock.
    """

    def __init__(self, lateness: int) -> None:
        self.lateness = lateness
        self.lanes: dict[str | None, Lane] = {}
        self.columns: tuple[str, ...] = ()  # of the values that wait as lists

    def late(self, records: Records) -> Bools:
        newest = {key: self.lanes[key].newest for key in records.keys if key in self.lanes}
        late = []
        for key, time in _keys_and_times(records):
            before = newest.get(key, NO_TIME)
            late.append(time < before - self.lateness)
            newest[key] = max(before, time)
        return np.array(late, bool)

    def push(self, records: Records) -> Records:
        """Take records that are not late, and return those whose turn has come."""
        ready: list[tuple[str | None, Waiting]] = []
        for (key, time), values in zip(_keys_and_times(records), records.fields(), strict=True):
            lane = self.lanes.get(key) or self.lanes.setdefault(key, Lane(key))
            lane.newest = max(lane.newest, time)
            lane.arrivals += 1
            heapq.heappush(lane.waiting, (time, lane.arrivals, values))
            while lane.waiting[0][0] <= lane.newest - self.lateness:
                ready.append((key, heapq.heappop(lane.waiting)))
        return self._records(ready)

    def drain(self) -> Records:
        ready = [(key, item) for key, lane in self.lanes.items() for item in sorted(lane.waiting)]
        for lane in self.lanes.values():
            lane.waiting.clear()
        return self._records(ready)

    def _records(self, ready: list[tuple[str | None, Waiting]]) -> Records:
        if not ready:
            return Records()
        keys: dict[str | None, int] = {}
        records = Records(
            times=np.array([item[0] for _, item in ready], np.int64),
            codes=np.array([keys.setdefault(key, len(keys)) for key, _ in ready], np.int64),
            keys=list(keys),
            places=np.zeros(len(ready), np.int64),
        )
        records.set_fields([self._named(item[2]) for _, item in ready])
        return records

    def _named(self, values: list[float] | dict[str, float]) -> dict[str, float]:
        if isinstance(values, dict):
            return values
        return dict(zip(self.columns or [""], values, strict=True))


def _keys_and_times(records: Records) -> list[tuple[str | None, int]]:
    if records.times is None:
        return []
    codes = records.key_codes().tolist()
    return [
        (records.keys[code], time) for code, time in zip(codes, records.times.tolist(), strict=True)
    ]
