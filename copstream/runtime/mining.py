"""The pipeline that ends in miners: all of a run that a checkpoint holds."""

import logging
import time
from collections.abc import Iterator

import msgspec
import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.base.times import NO_TIME
from copstream.engine import state
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.joint import SOURCE, JointAlerts, needs_fields_error, restored
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.saved_alerts import JointState
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.choices import Choices, SavedChoices
from copstream.runtime.engines import EnginesByKey
from copstream.runtime.intake import Policy
from copstream.runtime.pipeline import Pipeline
from copstream.runtime.reorder import Lane
from copstream.runtime.repeats import Repeats, SavedIds

log = logging.getLogger("copstream")

_REST = 20  # times as long as a look at every series took, before the next


class PipelineState(msgspec.Struct):
    miners: list[bytes]
    keys: list[str | None]
    lanes: list[Lane]
    columns: tuple[str, ...]
    # Format 1 lacks these.
    source: JointState | None = None
    joint: list[JointState] = []
    ids: SavedIds = []
    fields: SavedChoices = []


class MiningPipeline(Pipeline):
    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        super().__init__(settings, policy, summary)
        self.settings = settings
        self.engines_by_key = EnginesByKey(settings)
        self.engines = self.engines_by_key.engines
        self.source = JointAlerts(settings, SOURCE, "source", time.time_ns())
        self.joint: dict[str | None, JointAlerts] = {}  # by the key of their records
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
        if self.source.alerter.watches and not self.source_was_heard:
            self.source_was_heard = bool(np.isfinite(records.values).any())
        return events

    def take(self, records: Records) -> list[Event]:
        records.received = self._received(records)
        events: list[Event] = []
        start = 0
        # So that the order of events does not depend on how the input is cut into batches.
        for row, joint_events in self._judge_together(records):
            events += self._mine(records.rows(slice(start, row + 1))) + joint_events
            start = row + 1
        return events + self._mine(records.rows(slice(start, None)) if start else records)

    def _judge_together(self, records: Records) -> list[tuple[int, list[Event]]]:
        if not self._judges_records:
            return []
        if not records.columns:
            raise needs_fields_error()
        none = np.full(len(records), NO_TIME)
        times, received = (
            none if each is None else each for each in (records.times, records.received)
        )
        found = []
        for key, chosen in groups_of(records):
            rows = np.arange(len(records))[chosen]
            if key not in self.joint:
                epoch = self.engines_by_key.epoch or max(int(received[rows[0]]), 0)
                self.joint[key] = JointAlerts(self.settings, key, "record", epoch)
            absent = None if records.absent is None else records.absent[rows]
            parts = (records.values[rows], times[rows], received[rows])
            own = self.joint[key].take(records.columns, absent, *parts)
            found += [(int(rows[row]), events) for row, events in own]
        return sorted(found, key=lambda pair: pair[0])

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        records = records.one_value_each()
        events = self.engines_by_key.feed(
            records.keys,
            records.codes,
            records.values.ravel(),
            records.times,
            records.received,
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
        if self.source_was_heard:
            self.source.hear(NO_TIME, now, events)
        for alerter in self._alerters() if self._follows_clock or self._has_orphans else ():
            if alerter:
                # Of a series that has spoken since the last look, no silence is known.
                alerter.wait(self._unwaited if alerter.was_silent else 0.0, now, events)
        self._unwaited, self._has_orphans, self.source_was_heard = 0.0, False, False
        self._wait_every = _REST * (time.process_time() - started)
        self.needs_saving |= bool(events)
        return events

    def alert_keys(self) -> list[str | None]:
        return [*self.engines, *self.joint]

    def _alerters(self) -> Iterator[Alerter | None]:
        joint = [self.source] * self.judges_source + list(self.joint.values())
        yield from (each.alerter for each in joint)
        yield from (engine.alerter for engine in self.engines.values())

    def change(self, settings: Settings) -> None:
        """Go on with other settings, which may differ only in those that are `CHANGEABLE`."""
        if settings != self.settings:
            self.needs_saving = self._has_orphans = True
        super().change(settings)
        self.settings = self.engines_by_key.settings = settings
        self.source = restored(self.source.save(), settings, "source")
        self.joint = {
            k: restored(each.save(), settings, "record") for k, each in self.joint.items()
        }
        self._judges_records = bool(rules_that_need("record", settings.alerts))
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
        self.engines_by_key.epoch = self.source.voice.epoch  # when this history began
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
            source=self.source.save(),
            joint=[each.save() for each in self.joint.values()],
            ids=self.intake.repeats.save(),
            fields=self.intake.choices.save(),
        )

    def restore(self, saved: PipelineState, settings: Settings | None = None) -> None:
        """It goes on with its own settings, or with `settings` if they are given."""
        shared = settings = settings or self.settings
        for data in saved.miners:
            engine = state.load(data, shared)
            self.engines[engine.key], shared = engine, engine.settings
        if saved.source:
            self.source = restored(saved.source, settings, "source")
        self.joint = {each.key: restored(each, settings, "record") for each in saved.joint}
        self.change(settings)
        self.needs_saving, self._has_orphans = False, True
        self.intake.keys = set(saved.keys)
        self.intake.repeats = Repeats(saved.ids)
        self.intake.choices = Choices(saved.fields)
        if reorder := self.intake.reorder:
            reorder.lanes = {lane.key: lane for lane in saved.lanes}
            reorder.columns = saved.columns
