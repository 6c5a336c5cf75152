"""Records in, events out: all of a run that a checkpoint holds."""

import logging
from typing import NamedTuple

import msgspec
import numpy as np

from copstream.base.records import Records, Reject
from copstream.engine import state
from copstream.engine.alerts.stale import StaleRule
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import Event
from copstream.runtime.engines import EnginesByKey
from copstream.runtime.intake import Intake, Policy, Summary
from copstream.runtime.reorder import Lane

log = logging.getLogger("copstream")


class Outcome(NamedTuple):
    """With an `error`, the events and rejects are those before it."""

    events: list[Event]
    rejects: list[Reject]
    error: DataError | None


class PipelineState(msgspec.Struct):
    miners: list[bytes]
    keys: list[str | None]
    lanes: list[Lane]
    columns: tuple[str, ...]


class Pipeline:
    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        self.intake = Intake(settings, policy, summary)
        self.engines_by_key = EnginesByKey(settings)
        self.followed_the_clock = False  # if so, a replay of its input would not give its state
        self._stale_rules = [
            StaleRule(rule.duration) for rule in settings.alerts if rule.name == "stale"
        ]
        self._warned = False

    def process(self, batch: Records) -> Outcome:
        records, error = self.intake.admit(batch)
        events: list[Event] = []
        if batch.gap:
            for engine in self.engines_by_key.engines.values():
                engine.gap(events)
        reorder = self.intake.reorder
        events += self._mine(reorder.push(records) if reorder else records)
        for rule in self._stale_rules:
            rule.hear(_series_heard(records))
        return Outcome(events, records.rejects, error)

    def wait(self, seconds: float) -> list[Event]:
        """The `stale` alerts that are due when so much time has passed."""
        events: list[Event] = []
        for rule in self._stale_rules:
            for key, finding in rule.wait(seconds):
                if engine := self.engines_by_key.engines.get(key):
                    engine.send_alert(finding, events)
                    self.followed_the_clock = True
        return events

    def drain(self) -> list[Event]:
        """Mine the records that still wait for late ones."""
        return self._mine(self.intake.reorder.drain()) if self.intake.reorder else []

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        keys, codes, times = records.keys, records.codes, records.times
        width = records.values.shape[1]
        if records.columns:  # a row for each value
            keys = [name for key in keys for name in records.series_names(key)]
            codes = (records.key_codes()[:, None] * width + np.arange(width)).ravel()
            times = None if times is None else times.repeat(width)
        events = self.engines_by_key.feed(keys, codes, records.values.ravel(), times)
        if self.engines_by_key.first_step_back >= 0 and not self._warned:
            self._warned = True
            log.warning(
                "%s: time goes back; records count in the order that they arrive (see --lateness)",
                records.place(self.engines_by_key.first_step_back // width),
            )
        return events

    def save(self) -> PipelineState:
        reorder = self.intake.reorder
        return PipelineState(
            miners=[state.dump(engine) for engine in self.engines_by_key.engines.values()],
            keys=sorted(self.intake.keys, key=lambda key: key or ""),
            lanes=list(reorder.lanes.values()) if reorder else [],
            columns=reorder.columns if reorder else (),
        )

    def restore(self, saved: PipelineState) -> None:
        for data in saved.miners:
            engine = state.load(data, self.engines_by_key.settings)
            self.engines_by_key.engines[engine.key] = engine
        for rule in self._stale_rules:
            rule.hear(self.engines_by_key.engines)
        self.intake.keys = set(saved.keys)
        if reorder := self.intake.reorder:
            reorder.lanes = {lane.key: lane for lane in saved.lanes}
            reorder.columns = saved.columns


def _series_heard(records: Records) -> list[str | None]:
    rows, columns = np.isfinite(records.values).nonzero()
    codes = records.key_codes()[rows]
    pairs = dict.fromkeys(zip(codes.tolist(), columns.tolist(), strict=True))
    return [records.series_names(records.keys[code])[column] for code, column in pairs]
