"""Puts each series' records in time order, within a lateness."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec
import numpy as np
from sortedcontainers import SortedList

from copstream.base.arrays import Bools
from copstream.base.records import Records
from copstream.base.times import NO_TIME, SECOND
from copstream.runtime.admission.held import Held, put_together, taken_apart
from copstream.runtime.deadlines import Deadlines

_LEAST_FOR_A_PIPE = SECOND  # a replay through one may stall for a moment


class SavedLane(msgspec.Struct):
    key: str | None
    newest: int = NO_TIME
    arrivals: int = 0
    # Each record's time, number of arrival and values. Format 1 has those as a list.
    waiting: list[tuple[int, int, list[float] | dict[str, float]]] = []
    received: list[int] = []


@dataclass(slots=True)
class _Lane:
    newest: int = NO_TIME
    arrivals: int = 0
    # Each record's time, its number of arrival, and when the clock lets it go.
    waiting: "SortedList[tuple[int, int, int, Held]]" = field(default_factory=SortedList)

    def take_all(self) -> list[Held]:
        ready = [item[-1] for item in self.waiting]
        self.waiting.clear()
        return ready


class Reorder:
    """A record waits until its own series has gone `lateness` past it, or the clock has.

    The clock runs only for a live source, so a replay depends on nothing but each series' times.
    """

    def __init__(self, lateness: int) -> None:
        self.lateness = lateness
        self.lanes: dict[str | None, _Lane] = {}
        self._clock = 0
        self._deadlines = Deadlines[str | None]()
        self._like = Records()

    def late(self, records: Records) -> Bools:
        assert records.times is not None
        newest = {key: self.lanes[key].newest for key in records.keys if key in self.lanes}
        late = []
        columns = records.key_codes().tolist(), records.times.tolist(), _restarts(records)
        for code, time, restarts in zip(*columns, strict=True):
            key = records.keys[code]
            before = time if restarts else newest.get(key, NO_TIME)
            late.append(time < before - self.lateness)
            newest[key] = max(before, time)
        return np.array(late, bool)

    def push(self, records: Records) -> Records:
        """Take records that are not late, and return those whose turn has come."""
        if not len(records):
            return records
        self._like = Records(live=records.live, piped=records.piped, origin=records.origin)
        due = self._clock + max(self.lateness, _LEAST_FOR_A_PIPE * records.piped)
        ready: list[Held] = []
        for held, restarts in zip(taken_apart(records), _restarts(records), strict=True):
            lane = self.lanes.get(held.key) or self.lanes.setdefault(held.key, _Lane())
            if restarts:
                ready += lane.take_all()
            lane.newest = held.time if restarts else max(lane.newest, held.time)
            lane.arrivals += 1
            lane.waiting.add((held.time, lane.arrivals, due, held))
            while lane.waiting and lane.waiting[0][0] <= lane.newest - self.lateness:
                ready.append(lane.waiting.pop(0)[-1])
        for key in records.keys:
            self._schedule(key)
        return put_together(ready, self._like)

    def wait(self, seconds: float) -> Records:
        """Those that have waited long enough by the clock. Any before them is late from now on."""
        self._clock += round(seconds * SECOND)
        ready: list[Held] = []
        for key in self._deadlines.pop_due(self._clock):
            lane = self.lanes[key]
            while lane.waiting and lane.waiting[0][2] < self._clock:
                ready.append(lane.waiting.pop(0)[-1])
                lane.newest = max(lane.newest, ready[-1].time + self.lateness)
            self._schedule(key)
        return put_together(ready, self._like)

    def _schedule(self, key: str | None) -> None:
        if (lane := self.lanes.get(key)) and lane.waiting:
            self._deadlines.set(key, lane.waiting[0][2] + 1)

    def drain(self, keys: Iterable[str | None] | None = None) -> Records:
        """All that waits of those keys, or of all. Their lanes end."""
        ready: list[Held] = []
        for key in list(self.lanes) if keys is None else keys:
            if lane := self.lanes.pop(key, None):
                ready += lane.take_all()
                self._deadlines.discard(key)
        return put_together(ready, self._like)

    def save(self, keys: Iterable[str | None] | None) -> list[SavedLane]:
        return [
            SavedLane(
                key,
                lane.newest,
                lane.arrivals,
                [(time, number, held.values) for time, number, _, held in lane.waiting],
                [held.received for *_, held in lane.waiting],
            )
            for key in (self.lanes if keys is None else keys)
            if (lane := self.lanes.get(key))
        ]

    def restore(self, saved: Iterable[SavedLane], columns: tuple[str, ...]) -> None:
        """`columns` names the values that wait as lists."""
        for each in saved:
            lane = self.lanes[each.key] = _Lane(each.newest, each.arrivals)
            arrivals = each.received or [NO_TIME] * len(each.waiting)
            for (time, number, values), received in zip(each.waiting, arrivals, strict=True):
                if isinstance(values, list):
                    values = dict(zip(columns or [""], values, strict=True))
                held = Held(each.key, time, values, received)
                lane.waiting.add((time, number, self._clock + self.lateness, held))
            self._schedule(each.key)


def _restarts(records: Records) -> list[bool]:
    return [False] * len(records) if records.restarts is None else records.restarts.tolist()
