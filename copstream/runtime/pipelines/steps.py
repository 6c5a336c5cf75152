"""The steps that give admitted records to the engines and to the alert rules."""

import logging
import time
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from itertools import chain

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.records import Records
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.builders import OBJECTS, EventBuilder
from copstream.engine.engine import Engine
from copstream.engine.learning import new_learners
from copstream.engine.saved_alerts import FieldNews, Incident
from copstream.engine.selection import for_each_size
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.engines import FORGOTTEN, EnginesByKey
from copstream.runtime.pipelines.engines_port import Engines, WithoutCops
from copstream.runtime.pipelines.grouping import device_of, grouped
from copstream.runtime.pipelines.joint import JointAlertsByKey
from copstream.runtime.pipelines.pipeline import Pipeline, StepResult, StepResults, ValueKeeper
from copstream.runtime.pipelines.saved import (
    Feed,
    Key,
    Unsaved,
)

log = logging.getLogger("copstream")


class MiningSteps(Pipeline):
    """Mines each series and judges the alert rules, and notes what that changes.

    With `elsewhere`, those engines do the mining. `MiningPipeline` adds history and saving.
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
        self._unsaved = Unsaved()
        self._needs_saving = False
        self._told_of_step_back = self._told_of_clock = False
        self.change(settings)

    def process(self, batch: Records) -> StepResults:
        for result in super().process(batch):
            if result.error:
                yield StepResult(self._flush())
            yield result

    def hear(self, records: Records, gap: bool) -> list[Event]:
        self._joint.hear(records)
        if not gap:
            return []
        if self._unsaved.is_kept:
            self._unsaved.feeds.append(Feed())
        return self._grouped(self._engines.gap())

    def take(self, records: Records) -> list[Event]:
        records.received = self._received(records)
        self._fields.update(dict.fromkeys(records.field_names))
        if self._keeper:
            self._keeper.add(records)
        events = self._local.take_farewells()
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
        records, started = for_each_size(records, self.settings), time.monotonic()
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
        sizes = [size for each in self.settings.variants() for size in each.named_sizes()]
        fields = [*self._fields, *(f"{field}/{size}" for field in self._fields for size in sizes)]
        locate = partial(device_of, fields=fields, keys=self.intake.keys)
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
        changed = self._joint.wait(seconds, events)
        for alerter in changed:
            self._mark_unsaved(alerter)
        events += self._grouped(self._engines.wait(seconds))
        self._needs_saving |= bool(changed or self._local.unreplayable)
        self._collect_changes()
        return events

    def end(self, key: str | None) -> StepResult:
        names = Records(columns=tuple(self._fields)).series_names(key)
        mined = [each for name in names for each in self.settings.series_from(name)]
        ended = [name for name in mined if name in self._engines.series()]
        events = self._grouped(self._engines.end(ended))
        events += self._flush() if self._groups else []
        if self._keeper:
            self._keeper.forget(dict.fromkeys(self.settings.origin_of(each)[0] for each in ended))
        if self._unsaved.is_kept:
            self._unsaved.keys.add(key)
            self._unsaved.gone_keys.append(key)
            self._unsaved.gone_series += ended
        if joint := self._joint.pop(key):
            joint.alerter.end_all(FORGOTTEN, events)
            self._engines.retire(key, joint.sequencer.seq)
        return StepResult(events, forgotten=ended + [key] * bool(joint))

    def drain(self) -> StepResults:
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
        return {
            self.settings.origin_of(key)[0]: None if each.bars else each.index + 1
            for key, each in self.engines.items()
        }

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        yield from self._joint.open_incidents()
        for alerter in self._local.alerters():
            yield from ((alerter.sequencer.key, each) for each in alerter.open_incidents())

    def joint_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        return self._joint.open_incidents()

    def without_cops(self, most: int) -> list[WithoutCops]:
        return self._engines.without_cops(most)

    def _alerters(self) -> Iterator[Alerter]:
        return chain(self._joint.alerters(), self._local.alerters())

    # Changes

    def change(self, settings: Settings, learned: "MiningSteps | None" = None) -> None:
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
