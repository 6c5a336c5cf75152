"""The pipeline that ends in miners."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.registry import follows_clock, rules_that_need, timed_rule
from copstream.engine.builders import OBJECTS, EventBuilder
from copstream.engine.engine import Engine
from copstream.engine.learning import new_learners
from copstream.engine.saved_alerts import FieldNews, Incident
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.engines import FORGOTTEN, EnginesByKey
from copstream.runtime.pipelines.engines_port import Engines, WithoutCops
from copstream.runtime.pipelines.first_field import FirstField
from copstream.runtime.pipelines.grouping import device_of, grouped
from copstream.runtime.pipelines.joint import JointAlertsByKey
from copstream.runtime.pipelines.pipeline import Pipeline, StepResult, StepResults, ValueKeeper
from copstream.runtime.pipelines.saved import (
    Changes,
    Feed,
    Key,
    PipelineState,
    Unsaved,
    damage_explained,
)

log = logging.getLogger("copstream")


class MiningPipeline(Pipeline):
    """Mines each series, judges the alert rules, and owns the state of both.

    A store saves it with `snapshot` or `changes` and then calls `mark_saved`. It loads it with
    `restore` and `apply`. With `elsewhere`, those engines do the mining and it cannot be saved.
    """

    def __init__(
        self,
        settings: Settings,
        policy: Policy,
        summary: Summary,
        builder: EventBuilder = OBJECTS,
        elsewhere: Engines | None = None,
    ) -> None:
        super().__init__(settings, policy, summary)
        self.settings = settings
        self._local = EnginesByKey(settings, builder)
        self._engines: Engines = self._local if elsewhere is None else elsewhere
        self._joint = JointAlertsByKey(settings, self._engines.first_seq)
        self._fields: dict[str, None] = {}  # the names of the values that records have had
        self._epoch = 0  # of new series; with 0 it is when their first value was sent
        self._groups = False  # whether the engines may have news of fields for their devices
        self._moments = 0
        self._keeper: ValueKeeper | None = None
        self._unsent: list[Event] = []
        self._history: Summary | None = None  # its counts, while history is being read
        self._first_field: FirstField | None = None
        self._unsaved = Unsaved()
        self._needs_saving = False
        self._told_of_step_back = self._told_of_clock = False
        self.change(settings)

    # Mining

    def process(self, batch: Records) -> StepResults:
        if self._first_field and batch.columns:
            self._name_field(self._first_field.among(batch.columns))
        yield from self._learn(batch) if batch.is_history else self._process(batch)
        if batch.ends_history and self._history:
            yield StepResult(self._end_history())

    def _process(self, batch: Records) -> StepResults:
        for result in super().process(batch):
            if result.error:
                yield StepResult(self._flush())
            yield result

    def mine_quietly(self, records: Records) -> None:
        """Mine records to build up the state. Their events are discarded, and none is counted."""
        with self._counting_in(Summary()):
            for part in self.slicer.slices(records):
                deque(self.process(part), maxlen=0)

    @contextlib.contextmanager
    def _counting_in(self, other: Summary) -> Iterator[None]:
        summary, self.intake.summary = self.intake.summary, other
        events = summary.events
        try:
            yield
        finally:
            self.intake.summary, summary.events = summary, events
            self._unsent.clear()

    # History

    @property
    def in_history(self) -> bool:
        """Whether it is only learning. Until history ends, no clock runs and no incident counts."""
        return self._history is not None

    def _learn(self, batch: Records) -> StepResults:
        self._history = self._history or Summary()
        with self._counting_in(self._history):
            results = [result._replace(events=[]) for result in self._process(batch)]
        yield from results

    def _end_history(self) -> list[Event]:
        """Return an alert for each incident that history has left open."""
        with self._counting_in(history := self._history or Summary()):
            self._flush()
        self._history = None
        self.require_snapshot()
        log.info("history: %s; %s series", history.account(), f"{len(self.series()):,}")
        return self._engines.announce() + self._joint.announce()

    def listen(self, seconds: float) -> StepResults:
        return iter(()) if self._history else super().listen(seconds)

    # The steps of mining

    def hear(self, records: Records, gap: bool) -> list[Event]:
        self._joint.hear(records)
        if not gap:
            return []
        if self._unsaved.is_kept:
            self._unsaved.feeds.append(Feed())
        return self._grouped(self._engines.gap())

    def take(self, records: Records) -> list[Event]:
        records.received = self._received(records)
        self._fields.update(dict.fromkeys(records.columns))
        if self._keeper:
            self._keeper.add(records)
        events: list[Event] = []
        start = 0
        # So that the order of events does not depend on how the input is cut into batches.
        for row, joint_events in self._joint.judge(records, self._epoch):
            events += self._mine(records.rows(slice(start, row + 1)))
            events += self._flush() if self._groups else []
            events += self._joint.numbered(joint_events)
            start = row + 1
        return events + self._mine(records.rows(slice(start, None)) if start else records)

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        if self._groups:
            records.moments = np.arange(len(records)) + self._moments
            self._moments += len(records)
        records, started = records.one_value_each(), time.monotonic()
        events = self._engines.mine(records, self._epoch)
        if self._unsaved.is_kept:
            self._unsaved.fed(records, self._epoch, time.monotonic() - started)
        self._collect_changes()
        return self._grouped(events)

    def _flush(self) -> list[Event]:
        return self._grouped(self._engines.flush())

    def _grouped(self, events: list[Event]) -> list[Event]:
        if not self._groups:
            return events
        locate = partial(device_of, fields=self._fields, keys=self.intake.keys)
        return grouped(events, locate, self._take_news)

    def _take_news(self, key: Key, news: list[tuple[str, FieldNews]]) -> list[Event]:
        self.touch([key])
        return self._joint.take_news(key, news)

    def _collect_changes(self) -> None:
        if self._unsaved.is_kept:
            self._unsaved.series.update(self._local.unreplayable)
        self._local.unreplayable.clear()
        if not self._told_of_step_back and (place := self._engines.step_back()):
            self._told_of_step_back = True
            log.warning(
                "%s: time goes back; records count in the order that they arrive (see --lateness)",
                place,
            )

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
        self._epoch = self._joint.source.sequencer.epoch  # when this history began
        return np.full(len(records), time.time_ns())

    def wait(self, seconds: float) -> list[Event]:
        events: list[Event] = []
        if self._history:
            return events
        changed = self._joint.wait(seconds, events)
        for alerter in changed:
            self._mark_unsaved(alerter)
        events += self._grouped(self._engines.wait(seconds))
        self._needs_saving |= bool(changed or self._local.unreplayable)
        self._collect_changes()
        return events

    def end(self, key: str | None) -> StepResult:
        names = Records(columns=tuple(self._fields)).series_names(key)
        ended = [name for name in names if name in self._engines.series()]
        events = self._grouped(self._engines.end(ended))
        events += self._flush() if self._groups else []
        if self._keeper:
            self._keeper.forget(ended)
        if self._unsaved.is_kept:
            self._unsaved.keys.add(key)
            self._unsaved.gone_keys.append(key)
            self._unsaved.gone_series += ended
        if joint := self._joint.pop(key):
            joint.alerter.end_all(FORGOTTEN, events)
            self._engines.retire(key, joint.sequencer.seq)
        return StepResult(events, forgotten=ended + [key] * bool(joint))

    def drain(self) -> StepResults:
        if not self._history:
            yield from super().drain()
            yield StepResult(self._flush())

    def finish(self) -> StepResults:
        yield from (StepResult(self._grouped(events)) for events in self._engines.finish())
        self._collect_changes()

    # What it holds

    @property
    def engines(self) -> Mapping[str | None, Engine]:
        return self._local.engines

    def series(self) -> Collection[str | None]:
        return self._engines.series()

    def is_blank(self) -> bool:
        """Whether no record has been admitted yet."""
        return not (self.intake.keys or self._local.floors_in_use())

    def value_counts(self) -> dict[str | None, int | None]:
        """How many values each series has had. With bars that is not known."""
        return {key: None if each.bars else each.index + 1 for key, each in self.engines.items()}

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        if self._history:
            return
        yield from self._joint.open_incidents()
        for alerter in self._local.alerters():
            yield from ((alerter.sequencer.key, each) for each in alerter.open_incidents())

    def without_cops(self, most: int) -> list[WithoutCops]:
        return self._engines.without_cops(most)

    def _alerters(self) -> Iterator[Alerter]:
        return chain(self._joint.alerters(), self._local.alerters())

    # Changes from outside

    def change(self, settings: Settings, learned: "MiningPipeline | None" = None) -> None:
        """Go on with other settings.

        `learned` has mined the kept values with them. Without it, each change must be `direct`.
        """
        if settings != self.settings:
            self.require_snapshot()
            self._joint.change(settings)
        if learned:
            rules = new_learners(self.settings.alerts, settings.alerts)
            self._joint.learn_from(learned._joint, rules_that_need("record", rules))
            self._local.change_to(settings, learned._local.engines)
        super().change(settings)
        self.settings = settings
        self._engines.change(settings)
        self.slicer.fit(settings)
        self._timed_rule = timed_rule(settings)
        self._groups |= any(rule.per for rule in settings.alerts)

    def start_at(self, indexes: Mapping[str | None, int]) -> None:
        """Begin these series, each with the index that its first value is to have."""
        for key, index in indexes.items():
            self._local.start_at(key, index)

    def expect_more_fields(self, before: Sequence[str], now: Sequence[str]) -> list[str | int]:
        """--value names more fields than it did. Return the old ones' names, or places in it."""
        self.require_snapshot()
        if self._fields or len(before) != 1:
            return list(self._fields)
        self._first_field = FirstField(before[0], list(now))
        return [list(now).index(before[0]) if before[0].isdecimal() else before[0]]

    @property
    def awaits_fields(self) -> bool:
        return self._first_field is not None

    def _name_field(self, field: str) -> None:
        log.info("records have several values now, so each series so far is named after %r", field)
        self._first_field, self._fields[field] = None, None
        self._local.name_field(field)
        self.intake.name_field(field)
        if self._keeper:
            self._keeper.name_field(field)
        self.require_snapshot()

    def record_to(self, keeper: ValueKeeper) -> None:
        """Hand it the records from now on, and collect resolutions for `take_unsent`."""
        self._keeper = keeper
        self._local.send_unsent_to(self._unsent)
        self._joint.send_unsent_to(self._unsent)

    def take_unsent(self) -> list[Event]:
        """The resolutions since the last call that made no event, because none is wanted."""
        unsent = self._unsent[:]
        self._unsent.clear()
        return unsent

    def change_limits(self, max_keys: int, idle: int) -> None:
        """Go on with another --max-keys and --idle."""
        if self.intake.change_limits(max_keys, idle):
            self.require_snapshot()

    def leave_source_to_another(self) -> None:
        """Do not judge `no-data`, because another pipeline of the group does."""
        self._joint.judges_source = False

    def hear_source(self) -> None:
        """Note that the source has given a value to another pipeline."""
        self._joint.source_was_heard = True

    def skip_numbers(self) -> None:
        """Move every `seq` far ahead, because events have gone out that this state never saw.

        No series makes an event a microsecond, so the clock gives a number that is far enough.
        """
        joint = [self._joint.source, *self._joint.by_key.values()]
        self._local.skip_numbers([each.sequencer for each in joint], time.time_ns() // 1000)
        self.require_snapshot()

    # Saving

    @property
    def changes_by_clock(self) -> bool:
        intake = self.intake
        return bool(follows_clock(self.settings) or intake.idle or intake.reorder)

    def needs_saving(self) -> bool:
        """Whether a replay of the input since the last save would no longer give this state."""
        return self._needs_saving

    def touch(self, keys: list[str | None], by_clock: bool = False) -> None:
        self._needs_saving |= by_clock
        if self._unsaved.is_kept:
            self._unsaved.keys.update(keys)

    def _mark_unsaved(self, alerter: Alerter) -> None:
        """Mark a series as unsaved after a timer changed its alerts."""
        if self._unsaved.is_kept:
            self._unsaved.keys.add(alerter.sequencer.key)
            self._unsaved.series.add(alerter.sequencer.key)

    def require_snapshot(self) -> None:
        """Make the next save a full snapshot, because a replay cannot rebuild this state."""
        self._needs_saving, self._unsaved = True, Unsaved()

    def snapshot(self) -> PipelineState:
        """The whole state. There are no `changes` after it until `mark_saved`."""
        self._unsaved = Unsaved()
        return self._state(None, self.engines, self._local.floors)

    def changes(self, closing: bool = False) -> Changes | None:
        """What has changed since `mark_saved`, or None if a snapshot is due instead.

        With `closing` it includes how long each pending alert has waited by the clock.
        """
        unsaved = self._unsaved
        if not unsaved.is_kept:
            return None
        for alerter in self._alerters() if closing else ():
            if alerter.is_timing():
                self._mark_unsaved(alerter)
        self._unsaved = Unsaved(0, unsaved.seconds)
        floors = self._local.floors_of([*unsaved.gone_keys, *unsaved.gone_series])
        state = self._state(unsaved.keys, {*unsaved.series, *unsaved.gone_series}, floors)
        return Changes(unsaved.feeds, unsaved.gone_keys, unsaved.gone_series, state)

    def mark_saved(self, room: int, seconds: float | None = None) -> None:
        """Note that the state is stored, and track changes from here.

        Tracking ends once the changes would take more than `room` bytes, or more than `seconds`
        to replay. By default that is what the last `changes` have left.
        """
        self._needs_saving = False
        self._unsaved = Unsaved(room, self._unsaved.seconds if seconds is None else seconds)

    def _state(
        self, keys: set[Key] | None, series: Collection[Key], floors: dict[int, int]
    ) -> PipelineState:
        source, joint = self._joint.save(keys)
        return PipelineState.of(
            self.intake.save(keys),
            miners=self._local.save(series),
            source=source,
            joint=joint,
            floors=floors,
            names=list(self._fields),
            in_history=self.in_history,
        )

    def restore(self, saved: PipelineState, settings: Settings | None = None) -> None:
        """Load a snapshot, and go on with `settings` or with the pipeline's own."""
        with damage_explained():
            self.change(settings or self.settings)
            self._lay_over(saved)
            self._groups |= self._joint.has_device_incidents()
            if saved.clocks is None:
                times = {
                    key: each.time for key, each in self.engines.items() if each.time != NO_TIME
                }
                self.intake.restore_clocks_of_format_1(saved, times)
        self._needs_saving = False

    def restore_source_alerts(self, saved: PipelineState) -> None:
        """Load no more of a snapshot than the alerts about the whole source."""
        with damage_explained():
            self._joint.restore(saved.source, [])

    def apply(self, saved: Changes) -> None:
        """Load changes. The pipeline must have the settings that they were made with."""
        with damage_explained():
            for feed in saved.feeds:
                if feed.keys:
                    self._epoch = feed.epoch
                    self._local.feed(feed.keys, *feed.arrays(), feed.epoch)
                else:
                    self._local.gap()
            self._local.unreplayable.clear()
            self._local.drop(saved.gone_series)
            self.intake.drop(saved.gone_keys)
            for key in saved.gone_keys:
                self._joint.pop(key)
            self._lay_over(saved.state)

    def _lay_over(self, saved: PipelineState) -> None:
        self._local.restore(saved.miners, saved.floors)
        self._joint.restore(saved.source, saved.joint)
        self._fields.update(dict.fromkeys(saved.names))
        self.intake.restore(saved)
        self._history = (self._history or Summary()) if saved.in_history else None
