"""The pipeline that ends in miners."""

import logging
import time
from collections.abc import Iterator

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.base.times import NO_TIME
from copstream.engine import state
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.joint import SOURCE, JointAlerts, needs_fields_error, restored
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.engine import Engine
from copstream.engine.saved_alerts import Incident
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.engines import EVERY_SLOT, EnginesByKey
from copstream.runtime.pipelines.pipeline import Pipeline, StepResult, StepResults
from copstream.runtime.pipelines.saved import Feed, Unsaved

log = logging.getLogger("copstream")

_REST = 20  # times as long as a look at every series took, before the next
FINISHED_AT_ONCE = 8  # series


class MiningPipeline(Pipeline):
    def __init__(
        self, settings: Settings, policy: Policy, summary: Summary, as_json: bool = False
    ) -> None:
        super().__init__(settings, policy, summary)
        self.settings = settings
        self.engines_by_key = EnginesByKey(settings)
        self.engines_by_key.as_json = as_json
        self.engines = self.engines_by_key.engines
        self.source = JointAlerts(settings, SOURCE, "source", time.time_ns())
        self.joint: dict[str | None, JointAlerts] = {}  # by the key of their records
        self.names: dict[str, None] = {}  # of the values that records have had
        self.unsaved = Unsaved()
        self.judges_source = True  # of a group's pipelines, one does
        self.source_was_heard = False
        self.needs_saving = False  # true once a replay of its input would not give its state
        self._has_orphans = self._warned = self._told_of_clock = False
        self._unwaited = self._wait_every = 0.0
        self.change(settings)

    def hear(self, records: Records, gap: bool) -> list[Event]:
        events = self.hear_gap() if gap else []
        if self.source.alerter.watches and not self.source_was_heard:
            self.source_was_heard = bool(np.isfinite(records.values).any())
        return events

    def hear_gap(self) -> list[Event]:
        events: list[Event] = []
        for engine in self.engines.values():
            engine.gap(events)
        if self.unsaved.is_kept:
            self.unsaved.feeds.append(Feed())
        return events

    def take(self, records: Records) -> list[Event]:
        records.received = self._received(records)
        self.names.update(dict.fromkeys(records.columns))
        events: list[Event] = []
        start = 0
        # So that the order of events does not depend on how the input is cut into batches.
        for row, joint_events in self.judge_together(records):
            events += self._mine(records.rows(slice(start, row + 1))) + joint_events
            start = row + 1
        return events + self._mine(records.rows(slice(start, None)) if start else records)

    def judge_together(self, records: Records) -> list[tuple[int, list[Event]]]:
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
                self.engines_by_key.resume(self.joint[key].sequencer)
            absent = None if records.absent is None else records.absent[rows]
            parts = (records.values[rows], times[rows], received[rows])
            own = self.joint[key].take(records.columns, absent, *parts)
            found += [(int(rows[row]), events) for row, events in own]
        return sorted(found, key=lambda pair: pair[0])

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        records, started = records.one_value_each(), time.monotonic()
        events = self.engines_by_key.feed(
            records.keys,
            records.codes,
            records.values.ravel(),
            records.times,
            records.received,
        )
        if self.unsaved.is_kept:
            self.unsaved.fed(records, self.engines_by_key.epoch, time.monotonic() - started)
            self.unsaved.series.update(self.engines_by_key.returned)
        self.engines_by_key.returned.clear()
        if self.engines_by_key.first_step_back >= 0:
            self.tell_of_step_back(records.place(self.engines_by_key.first_step_back))
        return events

    def tell_of_step_back(self, place: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "%s: time goes back; records count in the order that they arrive (see --lateness)",
                place,
            )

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
                before = len(events)
                # Of a series that has spoken since the last look, no silence is known.
                alerter.wait(self._unwaited if alerter.was_silent else 0.0, now, events)
                if len(events) > before:
                    self._note_alerts(alerter)
        self._unwaited, self._has_orphans, self.source_was_heard = 0.0, False, False
        self._wait_every = _REST * (time.process_time() - started)
        self.needs_saving |= bool(events)
        return events

    def _note_alerts(self, alerter: Alerter) -> None:
        """They have changed by the clock."""
        if self.unsaved.is_kept:
            self.unsaved.keys.add(alerter.sequencer.key)
            self.unsaved.series.add(alerter.sequencer.key)

    def note_waiting_alerts(self) -> None:
        """At the end of a run, so that the next knows how long each has waited."""
        for alerter in self._alerters():
            if alerter and any(watch.ticked for watch in alerter.watches):
                self._note_alerts(alerter)

    def alert_keys(self) -> list[str | None]:
        return [*self.series(), *self.joint]

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        for alerter in filter(None, self._alerters()):
            for watch in alerter.watches:
                yield from ((alerter.sequencer.key, each) for each in watch.open)

    def _alerters(self) -> Iterator[Alerter | None]:
        joint = [self.source] * self.judges_source + list(self.joint.values())
        yield from (each.alerter for each in joint)
        yield from (engine.alerter for engine in self.engines.values())

    def change(self, settings: Settings) -> None:
        """Go on with other settings, whose changes must all be of the kind `direct`."""
        if settings != self.settings:
            self.needs_saving = self._has_orphans = True
            self.unsaved = Unsaved()
        super().change(settings)
        self.slicer.fit(settings)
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

    @property
    def changes_by_clock(self) -> bool:
        return bool(self._follows_clock or self.idle or self.intake.reorder)

    def save_whole(self) -> None:
        """Ask for that, because neither a replay nor the changes noted would give its state."""
        self.needs_saving, self.unsaved = True, Unsaved()

    def skip_numbers(self) -> None:
        """Events have gone out that it knows nothing of, so each `seq` goes on far above theirs.

        No series makes an event a microsecond, so the clock gives such a number.
        """
        floors, joint = self.engines_by_key.floors, [self.source, *self.joint.values()]
        sequencers = [each.sequencer for each in joint] + [
            each.sequencer for each in self.engines.values()
        ]
        highest = max([*floors.values(), *(sequencer.seq for sequencer in sequencers)])
        floors[EVERY_SLOT] = max(time.time_ns() // 1000, highest + 10**9)
        for sequencer in sequencers:
            sequencer.seq = floors[EVERY_SLOT]
        self.save_whole()

    def resume(self, settings: Settings) -> None:
        """Go on from the state that has been put in place."""
        self.change(settings)
        self.needs_saving, self._has_orphans = False, True

    def _received(self, records: Records) -> Ints | None:
        """The times that alerts go by where records have none, and that say that they are live."""
        if not self.settings.alerts or records.received is not None:
            return records.received
        required_by = self._timed_rule if records.times is None else None
        if required_by and not records.live and not records.piped:
            raise SettingsError(f"{required_by} needs times; name their field with --time")
        if required_by and records.piped and not self._told_of_clock:
            self._told_of_clock = True
            log.warning("the input has no times, so %s goes by the clock", required_by)
        if not records.live and not required_by:
            return None
        self.engines_by_key.epoch = self.source.sequencer.epoch  # when this history began
        return np.full(len(records), time.time_ns())

    def end(self, key: str | None) -> StepResult:
        events: list[Event] = []
        names = Records(columns=tuple(self.names)).series_names(key)
        engines = [self.engines.pop(name) for name in names if name in self.engines]
        for engine in engines:
            engine.finish(events)
        ended: list[Engine | JointAlerts] = [*engines, *filter(None, [self.joint.pop(key, None)])]
        for each in ended:
            if each.alerter:
                each.alerter.end_all("The series has been silent, and is forgotten.", events)
            self.engines_by_key.retire(each.sequencer)
        if self.unsaved.is_kept:
            self.unsaved.keys.add(key)
            self.unsaved.gone_keys.append(key)
            self.unsaved.gone_series += [engine.key for engine in engines]
        return StepResult(events, forgotten=[each.sequencer.key for each in ended])

    def touch(self, keys: list[str | None], by_clock: bool = False) -> None:
        self.needs_saving |= by_clock
        if self.unsaved.is_kept:
            self.unsaved.keys.update(keys)

    def finish(self) -> StepResults:
        events: list[Event] = []
        for number, engine in enumerate(self.engines.values(), 1):
            engine.finish(events)
            if number % FINISHED_AT_ONCE == 0 or number == len(self.engines):
                yield StepResult(events)
                events = []
