"""The pipeline that ends in miners."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence

from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.engine.alerts.registry import follows_clock
from copstream.engine.builders import OBJECTS, EventBuilder
from copstream.engine.saved_alerts import Incident
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.engines_port import Engines
from copstream.runtime.pipelines.first_field import FirstField
from copstream.runtime.pipelines.pipeline import StepResult, StepResults, ValueKeeper
from copstream.runtime.pipelines.rule_status import RuleStatus, status_lines
from copstream.runtime.pipelines.saved import (
    Changes,
    Key,
    PipelineState,
    Unsaved,
    damage_explained,
)
from copstream.runtime.pipelines.steps import MiningSteps

log = logging.getLogger("copstream")


class MiningPipeline(MiningSteps):
    """Owns all that a run remembers, and learns from history without events.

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
        super().__init__(settings, policy, summary, builder, elsewhere)
        self._unsent: list[Event] = []
        self._history: Summary | None = None  # its counts, while history is being read
        self._first_field: FirstField | None = None

    def process(self, batch: Records) -> StepResults:
        if self._first_field and batch.columns:
            self._name_field(self._first_field.among(batch.columns))
        yield from self._learn(batch) if batch.is_history else super().process(batch)
        if batch.ends_history and self._history:
            yield StepResult(self._end_history())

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
            results = list(super().process(batch))
        yield from (result._replace(events=[]) for result in results)

    def _end_history(self) -> list[Event]:
        """Return an alert for each incident that history has left open."""
        with self._counting_in(history := self._history or Summary()):
            self._flush()
        self._history = None
        self.require_snapshot()
        log.info("history: %s; %s series", history.account(), f"{len(self.series()):,}")
        for line in status_lines(self.rule_statuses(), self.settings).values():
            log.info("%s", line)
        return self._engines.announce() + self._joint.announce()

    def rule_statuses(self) -> list[RuleStatus]:
        if not self.settings.alerts:
            return []
        return self._joint.rule_statuses() + self._engines.rule_statuses()

    def listen(self, seconds: float) -> StepResults:
        return iter(()) if self._history else super().listen(seconds)

    def wait(self, seconds: float) -> list[Event]:
        return [] if self._history else super().wait(seconds)

    def drain(self) -> StepResults:
        return iter(()) if self._history else super().drain()

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        return iter(()) if self._history else super().open_incidents()

    def records_judged(self, key: str | None) -> int:
        """How many of a key's records the rules on whole records have seen."""
        joint = self._joint.by_key.get(key)
        return joint.seen if joint else 0

    # Changes from outside

    def start_at(self, indexes: Mapping[str | None, int]) -> None:
        new = {key: index for key, index in indexes.items() if index and key not in self.series()}
        for key, index in new.items():
            for name in self.settings.series_from(key):
                self._engines.start_at(name, index)
        if self._keeper:
            self._keeper.start_at(new)
        self.require_snapshot()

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
                    self._local.feed(feed.keys, *feed.arrays(), feed.epoch, feed.range_array())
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
