"""--jobs: the pipeline whose miners are in other processes."""

from collections import deque
from collections.abc import Collection, Iterator
from typing import Any

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.system.jobs import Jobs
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.engines import slot_of
from copstream.runtime.pipelines.mining import FINISHED_AT_ONCE, MiningPipeline
from copstream.runtime.pipelines.pipeline import StepResult, StepResults

_AHEAD = 3  # tasks for each job
_encode_lines = msgspec.json.Encoder().encode_lines

Answer = tuple[int, list[Event] | bytes]


class _Share(MiningPipeline):
    """In a job. Its methods answer with how many events there are, and those that are wanted."""

    def __init__(self, settings: Settings, types: frozenset[str], as_json: bool) -> None:
        super().__init__(settings, Policy(False, 0, 0), Summary(), as_json)
        self.judges_source = False
        self._types, self._as_json = types, as_json
        self._endings: StepResults | None = None

    def _answer(self, events: list[Event]) -> Answer:
        wanted = [event for event in events if event.type in self._types]
        return len(events), _encode_lines(wanted) if self._as_json else wanted

    def mine(self, records: Records, epoch: int) -> tuple[Answer, str | None]:
        """And where time first goes back, which the parent tells of once."""
        self.engines_by_key.epoch, self._warned = epoch, True
        answer, row = self._answer(self._mine(records)), self.engines_by_key.first_step_back
        return answer, records.place(row) if row >= 0 else None

    def do(self, method: str, *arguments: Any) -> tuple[Answer, None]:
        result = getattr(self, method)(*arguments)
        return self._answer(result.events if isinstance(result, StepResult) else result or []), None

    def finish_some(self) -> list[Event]:
        self._endings = self._endings or self.finish()
        return next(self._endings, StepResult([])).events


class SpreadPipeline(MiningPipeline):
    """Records are admitted here, and rules about whole records or the source are judged here.

    A series stays with one job. Events come back a few slices later, so that no job waits.
    """

    def __init__(self, settings: Settings, policy: Policy, summary: Summary, jobs: Jobs) -> None:
        self._jobs, self._is_started = jobs, False
        self._homes: dict[str | None, int] = {}
        self._slots: dict[int, int] = {}  # series that share their floor of `seq` share their job
        self._waiting = deque[int]()  # the jobs whose answers are due, in order
        self._has_taken = False
        super().__init__(settings, policy, summary)

    def start(self, types: frozenset[str], as_json: bool) -> None:
        """With `as_json`, the sinks get lines of JSON in place of events."""
        self._jobs.keep(_Share, self.settings, types, as_json)
        self._is_started = True

    def _send(self, number: int, method: str, *arguments: Any) -> None:
        self._jobs.call(number, method, *arguments)
        self._waiting.append(number)

    def _tell_all(self, method: str, *arguments: Any) -> None:
        for number in range(self._jobs.count):
            self._send(number, "do", method, *arguments)

    def _series_of(self, number: int) -> Iterator[str | None]:
        return (key for key, home in self._homes.items() if home == number)

    def _collect(self, left: int = 0) -> list[Event]:
        events: list[Any] = []
        while len(self._waiting) > left:
            number = self._waiting.popleft()
            (count, made), place = self._jobs.receive(number, self._series_of(number))
            if isinstance(made, bytes):
                made = [msgspec.Raw(memoryview(made)[:-1])] if made else []
            self.intake.summary.events += count - len(made)  # the loop counts the rest
            events += made
            if place:
                self.tell_of_step_back(place)
        return events

    def _home(self, key: str | None) -> int:
        if key not in self._homes:
            job = self._slots.setdefault(slot_of(key), len(self._slots) % self._jobs.count)
            self._homes[key] = job
        return self._homes[key]

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        records, self._has_taken = records.one_value_each().bare(), True
        codes, homes = records.key_codes(), np.zeros(len(records.keys), np.int64)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            homes[code] = self._home(records.keys[code])
        for number in range(self._jobs.count):
            if len(share := records.rows(homes[codes] == number)):
                self._send(number, "mine", share, self.engines_by_key.epoch)
        return self._collect(_AHEAD * self._jobs.count)

    def process(self, batch: Records) -> StepResults:
        for outcome in super().process(batch):
            if outcome.error:
                yield StepResult(self._collect())
            yield outcome

    def hear_gap(self) -> list[Event]:
        self._tell_all("hear_gap")
        return self._collect()

    def wait(self, seconds: float) -> list[Event]:
        if self._follows_clock or self._has_orphans:
            self._tell_all("wait", seconds)
        is_busy, self._has_taken = self._has_taken and seconds > 0, False
        return ([] if is_busy else self._collect()) + super().wait(seconds)

    def change(self, settings: Settings) -> None:
        super().change(settings)
        self.slicer.fit(settings, self._jobs.count)
        if self._is_started:
            self._tell_all("change", settings)

    def end(self, key: str | None) -> StepResult:
        for name in Records(columns=tuple(self.names)).series_names(key):
            if name in self._homes:
                self._send(self._homes.pop(name), "do", "end", name)
        own = super().end(key)
        return own._replace(events=self._collect(_AHEAD * self._jobs.count) + own.events)

    def series(self) -> Collection[str | None]:
        return self._homes

    def finish(self) -> StepResults:
        for _ in range(0, len(self._homes), FINISHED_AT_ONCE):
            self._tell_all("finish_some")
            yield StepResult(self._collect(self._jobs.count))
        yield StepResult(self._collect())
