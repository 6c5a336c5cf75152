"""The pipeline that ends in miners: all of a run that a checkpoint holds."""

import logging
import time

import msgspec
import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.engine import state
from copstream.engine.alerts.alerter import SOURCE
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.engines import EnginesByKey
from copstream.runtime.intake import Policy
from copstream.runtime.pipeline import Pipeline
from copstream.runtime.reorder import Lane

log = logging.getLogger("copstream")

_REST = 20  # times as long as a look at every series took, before the next


class PipelineState(msgspec.Struct):
    miners: list[bytes]
    keys: list[str | None]
    lanes: list[Lane]
    columns: tuple[str, ...]
    # Format 1 lacks these.
    source: bytes | None = None
    epoch: int = 0


class MiningPipeline(Pipeline):
    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        super().__init__(settings, policy, summary)
        self.settings = settings
        self.engines_by_key = EnginesByKey(settings)
        self.engines = self.engines_by_key.engines
        self.epoch = time.time_ns()  # when its history began
        self.source = Engine(settings, SOURCE, is_source=True)
        self.source.voice.epoch = self.epoch
        self.judges_source = True  # of a group's pipelines, one does
        self.source_was_heard = False
        self.needs_saving = False  # true once a replay of its input would not give its state
        self._has_orphans = self._warned = self._told_of_clock = False
        self._unwaited = self._wait_every = 0.0
        self.change(settings)

    def hear(self, records: Records, gap: bool) -> list[Event]:
        events: list[Event] = []
        if gap:
            for engine in self.engines.values():
                engine.gap(events)
        if self.source.alerter and not self.source_was_heard:
            self.source_was_heard = bool(np.isfinite(records.values).any())
        return events

    def take(self, records: Records) -> list[Event]:
        records = records.one_value_each()
        events = self.engines_by_key.feed(
            records.keys,
            records.codes,
            records.values.ravel(),
            records.times,
            self._received(records),
        )
        if self.engines_by_key.first_step_back >= 0 and not self._warned:
            self._warned = True
            log.warning(
                "%s: time goes back; records count in the order that they arrive (see --lateness)",
                records.place(self.engines_by_key.first_step_back),
            )
        return events

    def wait(self, seconds: float) -> list[Event]:
        events: list[Event] = []
        self._unwaited += seconds
        if self._unwaited < self._wait_every and not self._has_orphans:
            return events
        started, now = time.process_time(), time.time_ns()
        source = self.source.alerter
        if source and self.source_was_heard:
            source.arrive(0.0, NO_TIME, now)
            source.check(0, now, False, True, events)
        waiting = [self.source] * self.judges_source + list(self.engines.values())
        for engine in waiting if self._follows_clock or self._has_orphans else ():
            if alerter := engine.alerter:
                # Of a series that has spoken since the last look, no silence is known.
                alerter.wait(self._unwaited if alerter.was_silent else 0.0, now, events)
        self._unwaited, self._has_orphans, self.source_was_heard = 0.0, False, False
        self._wait_every = _REST * (time.process_time() - started)
        self.needs_saving |= bool(events)
        return events

    def change(self, settings: Settings) -> None:
        """Go on with other settings, which may differ only in those that are `CHANGEABLE`."""
        if settings != self.settings:
            self.needs_saving = self._has_orphans = True
        super().change(settings)
        self.settings = self.engines_by_key.settings = settings
        self.source = state.changed(self.source, settings, is_source=True)
        if self.source.alerter:
            self.source.alerter.context.in_bars = True  # it is told of values, and mines none
        for key, engine in self.engines.items():
            self.engines[key] = state.changed(engine, settings)
        self._timed_rule = timed_rule(settings.alerts)
        self._follows_clock = bool(self._timed_rule or rules_that_need("clock", settings.alerts))

    def _received(self, records: Records) -> Ints | None:
        """The times that alerts go by where records have none, and that say that they are live."""
        if not self.settings.alerts or records.received is not None:
            return records.received
        needy = self._timed_rule if records.times is None else None
        if needy and not records.live and not records.piped:
            raise SettingsError(f"{needy} needs times; name their field with --time")
        if needy and records.piped and not self._told_of_clock:
            self._told_of_clock = True
            log.warning("the input has no times, so %s goes by the clock", needy)
        if not records.live and not needy:
            return None
        self.engines_by_key.epoch = self.epoch
        return np.full(len(records), time.time_ns())

    def finish(self) -> list[Event]:
        return self.engines_by_key.finish()

    def save(self) -> PipelineState:
        reorder = self.intake.reorder
        return PipelineState(
            miners=[state.dump(engine) for engine in self.engines.values()],
            keys=sorted(self.intake.keys, key=lambda key: key or ""),
            lanes=list(reorder.lanes.values()) if reorder else [],
            columns=reorder.columns if reorder else (),
            source=state.dump(self.source),
            epoch=self.epoch,
        )

    def restore(self, saved: PipelineState, settings: Settings | None = None) -> None:
        """It goes on with its own settings, or with `settings` if they are given."""
        shared = self.settings
        for data in saved.miners:
            engine = state.load(data, shared)
            self.engines[engine.key], shared = engine, engine.settings
        if saved.source:
            self.source, self.epoch = state.load(saved.source, shared, is_source=True), saved.epoch
        self.change(settings or self.settings)
        self.needs_saving, self._has_orphans = False, True
        self.intake.keys = set(saved.keys)
        if reorder := self.intake.reorder:
            reorder.lanes = {lane.key: lane for lane in saved.lanes}
            reorder.columns = saved.columns
