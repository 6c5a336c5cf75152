"""An engine for each series of a run."""

import zlib
from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.times import NO_TIME
from copstream.base.vectors import floats, integers
from copstream.engine.alerts.incidents import EventSequencer
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.events import Event

_SLOTS: Final = 1 << 14
EVERY_SLOT: Final = -1


def slot_of(key: str | None) -> int:
    return zlib.crc32((key or "").encode("utf-8", "replace")) % _SLOTS


@final
class EnginesByKey:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engines: dict[str | None, Engine] = {}  # in the order that their keys first came
        # The row of the last batch at which a series' time went back.
        self.first_step_back: i64 = -1
        self.epoch: i64 = 0  # of new engines; with 0 it is when their first value was sent
        self.as_json = False  # whether the events will only be encoded
        self._received = vec[i64]()
        # Where the events of a series that was forgotten go on. Keys share slots, which bounds it.
        self.floors: dict[int, int] = {}
        self.returned: list[str | None] = []  # the engines that were made on a floor

    def engine(self, key: str | None) -> Engine:
        engine = self.engines.get(key)
        if engine is None:
            engine = self.engines[key] = Engine(self.settings, key)
            if self.resume(engine.sequencer):
                self.returned.append(key)
        engine.as_json = self.as_json
        return engine

    def resume(self, sequencer: EventSequencer) -> bool:
        """Make a new sequencer repeat no `seq` and no incident of one that was retired."""
        floor = 0
        if len(self.floors) > 0:
            floor = max(self.floors.get(slot_of(sequencer.key), 0), self.floors.get(EVERY_SLOT, 0))
        if floor > 0:
            sequencer.seq, sequencer.epoch = floor, (sequencer.epoch or self.epoch) + floor
        return floor > 0

    def retire(self, sequencer: EventSequencer) -> None:
        slot = slot_of(sequencer.key)
        if sequencer.seq > self.floors.get(slot, 0):
            self.floors[slot] = sequencer.seq

    def feed(
        self,
        keys: list[str | None],
        code_array: Any,
        value_array: Any,
        time_array: Any,
        received_array: Any,
    ) -> list[Event]:
        """The events of some rows, in the rows' order. All arrays but the values may be None.

        Each series takes all of its rows in one go, while its miner is in the cache.
        """
        values = floats(value_array)
        count: i64 = len(values)
        times = vec[i64]() if time_array is None else integers(time_array)
        self._received = vec[i64]() if received_array is None else integers(received_array)
        self.first_step_back = -1
        out: list[Event] = []
        if code_array is None:
            engine = self.engine(keys[0])
            for row in range(count):
                self._feed_row(engine, values, times, row, out)
            return out
        codes = integers(code_array)
        firsts = vec[i64]([-1] * len(keys))
        nexts = codes[:]
        for row in range(count - 1, -1, -1):
            nexts[row] = firsts[codes[row]]
            firsts[codes[row]] = row
        causes = vec[i64]()
        for first in range(count):
            if firsts[codes[first]] == first:
                engine = self.engine(keys[codes[first]])
                row = first
                while row >= 0:
                    self._feed_row(engine, values, times, row, out)
                    while len(causes) < len(out):
                        causes = append(causes, row)
                    row = nexts[row]
        if len(out) < 2:
            return out
        return [out[place] for place in integers(np.asarray(causes).argsort(kind="stable"))]

    def _feed_row(
        self, engine: Engine, values: vec[float], times: vec[i64], row: i64, out: list[Event]
    ) -> None:
        no_time: i64 = NO_TIME
        time = times[row] if len(times) > 0 else no_time
        if time < engine.arrived and time != no_time and not 0 <= self.first_step_back < row:
            self.first_step_back = row
        if len(self._received) > 0:
            engine.received = self._received[row]
            if engine.sequencer.epoch == 0:
                engine.sequencer.epoch = self.epoch or engine.received
        engine.feed(values[row], time, out)
