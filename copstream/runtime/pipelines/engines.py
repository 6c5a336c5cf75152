"""An engine for each series of a run, in this process."""

import zlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any, Final, final

import msgspec
import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.records import Records, series_name
from copstream.base.times import NO_TIME
from copstream.base.vectors import floats, integers
from copstream.engine import learning, state
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.registry import follows_clock
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.builders import EventBuilder
from copstream.engine.engine import Engine
from copstream.engine.saved_alerts import FieldNews
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.runtime.pipelines.engines_port import WithoutCops, continue_numbers
from copstream.runtime.pipelines.rule_status import RuleStatus, statuses_of
from copstream.runtime.pipelines.timers import Timers

FINISHED_AT_ONCE: Final = 8  # series
FORGOTTEN: Final = "The series has been silent, and is forgotten."
_RESIZED: Final = "The series has ended, because its size of bar is no longer mined."
_SLOTS: Final = 1 << 14
_EVERY_SLOT: Final = -1


def slot_of(key: str | None) -> int:
    return zlib.crc32((key or "").encode("utf-8", "replace")) % _SLOTS


@final
class EnginesByKey:
    """Implements `Engines`, which documents the methods that they share."""

    def __init__(self, settings: Settings, builder: EventBuilder) -> None:
        self.engines: dict[str | None, Engine] = {}  # in the order that their keys first came
        # Where the events of a series that was forgotten go on. Keys share slots, which bounds it.
        self.floors: dict[int, int] = {}
        # The series whose state a replay of their values would not give, until this is cleared.
        self.unreplayable: list[str | None] = []
        self._settings = settings
        self._unsent: list[Event] | None = None
        self._builder = builder
        self._farewells: list[Event] = []
        self._timers = Timers()
        self._follows_clock = follows_clock(settings)
        self._step_back: str | None = None
        # Of the batch that is being fed:
        self._step_back_row: i64 = -1
        self._epoch: i64 = 0
        self._received = vec[i64]()
        self._ranges = vec[float]()  # a high and a low for each row, or none
        self._causes: Any = ()  # the row of each event, if the batch has several keys

    def series(self) -> Collection[str | None]:
        return self.engines

    def mine(self, records: Records, epoch: int) -> list[Event]:
        values = records.values[:, 0].ravel()
        events = self.feed(
            records.keys,
            records.codes,
            values,
            records.times,
            records.received,
            epoch,
            records.ranges(),
        )
        if self._step_back_row >= 0 and self._step_back is None:
            self._step_back = records.place(self._step_back_row)
        if records.moments is not None:
            for place, event in enumerate(events):
                if isinstance(event, FieldNews):
                    moment = int(records.moments[self._causes[place]])
                    events[place] = msgspec.structs.replace(event, moment=moment)
        return events

    def step_back(self) -> str | None:
        return self._step_back

    def gap(self) -> list[Event]:
        events: list[Event] = []
        for engine in self.engines.values():
            engine.gap(events)
        return events

    def wait(self, seconds: float) -> list[Event]:
        events: list[Event] = []
        self.unreplayable += [each.sequencer.key for each in self._timers.wait(seconds, events)]
        return events

    def flush(self) -> list[Event]:
        return []

    def change(self, settings: Settings) -> None:
        self.change_to(settings, {})

    def change_to(self, settings: Settings, learned: dict[str | None, Engine]) -> None:
        """`learned` has engines that have mined the kept values with these settings."""
        old = self._settings
        self._settings, self._follows_clock = settings, follows_clock(settings)
        if old != settings and (old.has_sizes or settings.has_sizes):
            self._change_sizes(old, learned)
        for key, engine in self.engines.items():
            if engine.settings != (own := settings.for_key(key)):
                self._catch_up(engine)
                self._put(learning.changed(engine, own, learned.get(key)))

    def _change_sizes(self, old: Settings, learned: dict[str | None, Engine]) -> None:
        """End the series of the sizes of bar that are gone, and begin those of the new ones."""
        sources = {key: old.origin_of(key)[0] for key in self.engines}
        wanted = {n: None for each in sources.values() for n in self._settings.series_from(each)}
        for engine in self.drop([key for key in sources if key not in wanted]):
            if engine.alerter is not None:
                engine.alerter.end_all(_RESIZED, self._farewells)
            self.retire(engine.key, engine.sequencer.seq)
        for key in wanted:
            if key not in sources:
                engine = self._engine(key)
                self._put(learning.replaced(engine, engine.settings, learned.get(key)))

    def take_farewells(self) -> list[Event]:
        """The resolutions of the incidents of the series that a change of settings has ended."""
        events, self._farewells = self._farewells, []
        return events

    def start_at(self, key: str | None, index: int) -> None:
        engine = self._engine(key)
        if engine.bars is None:
            engine.index = index - 1

    def name_field(self, field: str) -> None:
        """Name each series after its key and this field."""
        for engine in self.drop(list(self.engines)):
            self.retire(engine.key, engine.sequencer.seq)
            source, size = self._settings.origin_of(engine.key)
            self._put(state.renamed(engine, series_name(series_name(source, field), size)))
        self.change(self._settings)

    def send_unsent_to(self, unsent: list[Event]) -> None:
        self._unsent = unsent
        for engine in self.engines.values():
            engine.sequencer.unsent = unsent

    def announce(self) -> list[Event]:
        events: list[Event] = []
        for alerter in self.alerters():
            alerter.sequencer.announce(alerter.open_incidents(), events)
        return events

    def end(self, keys: list[str | None]) -> list[Event]:
        events: list[Event] = []
        engines = self.drop(keys)
        for engine in engines:
            engine.finish(events)
        for engine in engines:
            if engine.alerter is not None:
                engine.alerter.end_all(FORGOTTEN, events)
            self.retire(engine.key, engine.sequencer.seq)
        return events

    def finish(self) -> Iterator[list[Event]]:
        engines = list(self.engines.values())
        for start in range(0, len(engines), FINISHED_AT_ONCE):
            events: list[Event] = []
            for engine in engines[start : start + FINISHED_AT_ONCE]:
                engine.finish(events)
            yield events

    def without_cops(self, most: int) -> list[WithoutCops]:
        found: list[WithoutCops] = []
        for engine in self.engines.values():
            for tracker in engine.trackers:
                if len(found) < most and not tracker.tree.frequent():
                    found.append(WithoutCops(engine.key, tracker.target, engine.keypoints()))
        return found

    def rule_statuses(self) -> list[RuleStatus]:
        found: list[RuleStatus] = []
        for engine in self.engines.values():
            if engine.alerter is not None:
                found += statuses_of(engine.alerter)
        return found

    def alerters(self) -> Iterator[Alerter]:
        """Each is up to date with the clock."""
        for engine in self.engines.values():
            if engine.alerter is not None:
                self._catch_up(engine)
                yield engine.alerter

    # The numbers of events

    def first_seq(self, key: str | None) -> int:
        if len(self.floors) == 0:
            return 0
        return max(self.floors.get(slot_of(key), 0), self.floors.get(_EVERY_SLOT, 0))

    def retire(self, key: str | None, seq: int) -> None:
        slot = slot_of(key)
        if seq > self.floors.get(slot, 0):
            self.floors[slot] = seq

    def floors_in_use(self) -> bool:
        """Whether any series has been forgotten."""
        return any(slot != _EVERY_SLOT for slot in self.floors)

    def floors_of(self, keys: list[str | None]) -> dict[int, int]:
        slots = {slot_of(key) for key in keys}
        return {slot: self.floors[slot] for slot in slots if slot in self.floors}

    def skip_numbers(self, others: list[EventSequencer], least: int) -> None:
        """Move every `seq`, also those of `others` and of future series, to `least` or beyond."""
        sequencers = others + [engine.sequencer for engine in self.engines.values()]
        highest = max([*self.floors.values(), *[int(each.seq) for each in sequencers]])
        floor = self.floors[_EVERY_SLOT] = max(least, highest + 10**9)
        for sequencer in sequencers:
            sequencer.seq = floor

    # Saving

    def save(self, keys: Iterable[str | None]) -> list[bytes]:
        engines = [self.engines[key] for key in keys if key in self.engines]
        for engine in engines:
            self._catch_up(engine)
        return [state.dump(engine) for engine in engines]

    def restore(self, miners: list[bytes], floors: dict[int, int]) -> None:
        shared = self._settings
        for data in miners:
            engine = state.load(data, shared, self._builder)
            shared = engine.settings
            self._put(state.changed(engine, self._settings.for_key(engine.key)))
        self.floors.update(floors)

    def drop(self, keys: list[str | None]) -> list[Engine]:
        """Forget these series, and return their engines."""
        engines = [self.engines.pop(key) for key in keys if key in self.engines]
        for engine in engines:
            if engine.alerter is not None:
                self._timers.discard(engine.alerter)
        return engines

    def _put(self, engine: Engine) -> None:
        old = self.engines.get(engine.key)
        if old is not None and old.alerter is not None:
            self._timers.discard(old.alerter)
        self.engines[engine.key], engine.sequencer.unsent = engine, self._unsent
        if engine.alerter is not None:
            self._timers.add(engine.alerter)

    def _catch_up(self, engine: Engine) -> None:
        if engine.alerter is not None and self._follows_clock:
            self._timers.catch_up(engine.alerter)

    # Feeding

    def _engine(self, key: str | None) -> Engine:
        """The engine of a series that is about to be fed."""
        engine = self.engines.get(key)
        if engine is None:
            engine = self.engines[key] = Engine(self._settings.for_key(key), key, self._builder)
            engine.sequencer.unsent = self._unsent
            if (first := self.first_seq(key)) > 0:
                continue_numbers(engine.sequencer, first, self._epoch)
                self.unreplayable.append(key)
        if self._follows_clock and engine.alerter is not None:
            self._timers.heard[engine.alerter] = None
        return engine

    def feed(
        self,
        keys: list[str | None],
        code_array: Any,
        value_array: Any,
        time_array: Any,
        received_array: Any,
        epoch: int,
        range_array: Any = None,
    ) -> list[Event]:
        """The events of some rows, in the rows' order. All arrays but the values may be None.

        Each series takes all of its rows in one go, while its miner is in the cache.
        """
        values = floats(value_array)
        count: i64 = len(values)
        times = vec[i64]() if time_array is None else integers(time_array)
        self._received = vec[i64]() if received_array is None else integers(received_array)
        self._ranges = vec[float]() if range_array is None else floats(range_array.ravel())
        self._step_back_row, self._epoch = -1, epoch
        out: list[Event] = []
        if code_array is None:
            engine = self._engine(keys[0])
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
                engine = self._engine(keys[codes[first]])
                row = first
                while row >= 0:
                    self._feed_row(engine, values, times, row, out)
                    while len(causes) < len(out):
                        causes = append(causes, row)
                    row = nexts[row]
        if len(out) == 0:
            return out
        rows = np.asarray(causes)
        order = rows.argsort(kind="stable")
        self._causes = rows[order]
        return [out[place] for place in integers(order)]

    def _feed_row(
        self, engine: Engine, values: vec[float], times: vec[i64], row: i64, out: list[Event]
    ) -> None:
        no_time: i64 = NO_TIME
        time = times[row] if len(times) > 0 else no_time
        if time < engine.arrived and time != no_time and not 0 <= self._step_back_row < row:
            self._step_back_row = row
        if len(self._received) > 0:
            engine.received = self._received[row]
            if engine.sequencer.epoch == 0:
                engine.sequencer.epoch = self._epoch or engine.received
        if len(self._ranges) == 0:
            engine.feed(values[row], time, out)
        else:
            high, low = self._ranges[2 * row], self._ranges[2 * row + 1]
            engine.feed_range(values[row], high, low, time, out)
