"""The pipeline that ends in miners: all of a run that a checkpoint holds."""

import logging

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.engine import state
from copstream.engine.alerts.registry import clock_rules
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.engines import EnginesByKey
from copstream.runtime.intake import Policy
from copstream.runtime.pipeline import Pipeline
from copstream.runtime.reorder import Lane

log = logging.getLogger("copstream")


class PipelineState(msgspec.Struct):
    miners: list[bytes]
    keys: list[str | None]
    lanes: list[Lane]
    columns: tuple[str, ...]


class MiningPipeline(Pipeline):
    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        super().__init__(settings, policy, summary)
        self.engines_by_key = EnginesByKey(settings)
        self.engines = self.engines_by_key.engines
        self.followed_the_clock = False  # if so, a replay of its input would not give its state
        self._clock_rules = clock_rules(settings.alerts)
        self._warned = False

    def hear(self, records: Records, gap: bool) -> list[Event]:
        events: list[Event] = []
        if gap:
            for engine in self.engines.values():
                engine.gap(events)
        for rule in self._clock_rules:
            rule.hear(_series_heard(records))
        return events

    def take(self, records: Records) -> list[Event]:
        records = records.one_value_each()
        events = self.engines_by_key.feed(
            records.keys, records.codes, records.values.ravel(), records.times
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
        for rule in self._clock_rules:
            for key, finding in rule.wait(seconds):
                if engine := self.engines.get(key):
                    engine.send_alert(finding, events)
                    self.followed_the_clock = True
        return events

    def finish(self) -> list[Event]:
        return self.engines_by_key.finish()

    def save(self) -> PipelineState:
        reorder = self.intake.reorder
        return PipelineState(
            miners=[state.dump(engine) for engine in self.engines.values()],
            keys=sorted(self.intake.keys, key=lambda key: key or ""),
            lanes=list(reorder.lanes.values()) if reorder else [],
            columns=reorder.columns if reorder else (),
        )

    def restore(self, saved: PipelineState) -> None:
        for data in saved.miners:
            engine = state.load(data, self.engines_by_key.settings)
            self.engines[engine.key] = engine
        for rule in self._clock_rules:
            rule.hear(self.engines)
        self.intake.keys = set(saved.keys)
        if reorder := self.intake.reorder:
            reorder.lanes = {lane.key: lane for lane in saved.lanes}
            reorder.columns = saved.columns


def _series_heard(records: Records) -> list[str | None]:
    rows, columns = np.isfinite(records.values).nonzero()
    codes = records.key_codes()[rows]
    pairs = dict.fromkeys(zip(codes.tolist(), columns.tolist(), strict=True))
    return [records.series_names(records.keys[code])[column] for code, column in pairs]
