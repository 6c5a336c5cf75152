"""--jobs: the engines of a run, spread over other processes."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.system.jobs import Jobs
from copstream.engine.alerts.registry import follows_clock
from copstream.engine.builders import OBJECTS, LineBuilder
from copstream.engine.saved_alerts import FieldNews
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.pipelines.engines import FINISHED_AT_ONCE, EnginesByKey, slot_of
from copstream.runtime.pipelines.engines_port import WithoutCops
from copstream.runtime.pipelines.rule_status import RuleStatus

_AHEAD = 3  # rounds
_encode_lines = msgspec.json.Encoder().encode_lines

# How many events were made, those that the sinks want, the news of fields for their devices, and
# where time first went back.
_Answer = tuple[int, list[Event] | bytes, list[FieldNews], str | None]


class _InJob:
    """The engines of one job."""

    def __init__(self, settings: Settings, types: frozenset[str], as_lines: bool) -> None:
        self._engines = EnginesByKey(settings, LineBuilder() if as_lines else OBJECTS)
        self._types, self._as_lines = types, as_lines
        self._endings: Iterator[list[Event]] | None = None

    def ask(self, method: str, *arguments: Any) -> Any:
        return getattr(self._engines, method)(*arguments)

    def tell(self, method: str, *arguments: Any) -> _Answer:
        return self._answer(self.ask(method, *arguments) or [])

    def finish_some(self) -> _Answer:
        self._endings = self._endings or self._engines.finish()
        return self._answer(next(self._endings, []))

    def _answer(self, events: list[Event]) -> _Answer:
        made: list[Event] | bytes
        if self._as_lines:  # then every type is wanted
            made = _encode_lines([event for event in events if not isinstance(event, FieldNews)])
        else:
            made = [event for event in events if event.type in self._types]
        news = [event for event in events if isinstance(event, FieldNews)]
        return len(events) - len(news), made, news, self._engines.step_back()


class EnginesInJobs:
    """Implements `Engines`. A series stays with one job.

    Events come back a few slices later, so that no job waits. Only those of `types` do, and with
    `as_lines` they come as lines of JSON. The others are counted in `summary`.
    """

    def __init__(
        self,
        jobs: Jobs,
        settings: Settings,
        types: frozenset[str],
        as_lines: bool,
        summary: Summary,
    ) -> None:
        self._jobs, self._summary = jobs, summary
        self._homes: dict[str | None, int] = {}
        self._slots: dict[int, int] = {}  # keys that share their first `seq` share their job
        self._used_slots: set[int] = set()  # those in which something has been forgotten
        self._waiting = deque[list[int]]()  # for each round of tasks, the jobs that owe an answer
        self._received: list[Any] = []
        self._step_back: str | None = None
        self._is_busy = self._has_timers = False
        jobs.keep(_InJob, settings, types, as_lines)

    def mine(self, records: Records, epoch: int) -> list[Event]:
        records, self._is_busy = records.bare(), True
        codes, homes = records.key_codes(), np.zeros(len(records.keys), np.int64)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            key = records.keys[code]
            if key not in self._homes:
                self._homes[key] = self._job_of(key)
            homes[code] = self._homes[key]
        shares = {
            number: records.rows(homes[codes] == number) for number in range(self._jobs.count)
        }
        self._send([(n, "tell", "mine", share, epoch) for n, share in shares.items() if len(share)])
        return self._collect(_AHEAD)

    def start_at(self, key: str | None, index: int) -> None:
        self._homes[key] = self._job_of(key)
        self._send([(self._homes[key], "tell", "start_at", key, index)])
        self._received = self._collect(_AHEAD)

    def gap(self) -> list[Event]:
        self._tell_all("gap")
        return self.flush()

    def wait(self, seconds: float) -> list[Event]:
        if self._has_timers:
            self._tell_all("wait", seconds)
        was_busy, self._is_busy = self._is_busy and seconds > 0, False
        return [] if was_busy else self.flush()

    def flush(self) -> list[Event]:
        return self._collect(0)

    def change(self, settings: Settings) -> None:
        self._tell_all("change", settings)
        self._tell_all("wait", 0.0)  # resolves the incidents of rules that are gone
        self._has_timers = follows_clock(settings)

    def announce(self) -> list[Event]:
        self._tell_all("announce")
        return self.flush()

    def end(self, keys: list[str | None]) -> list[Event]:
        self._used_slots.update(map(slot_of, keys))
        self._send([(self._homes.pop(key), "tell", "end", [key]) for key in keys])
        return self._collect(_AHEAD)

    def finish(self) -> Iterator[list[Event]]:
        for _ in range(0, len(self._homes), FINISHED_AT_ONCE):
            self._send([(number, "finish_some") for number in range(self._jobs.count)])
            yield self._collect(1)
        yield self.flush()

    def series(self) -> Collection[str | None]:
        return self._homes

    def first_seq(self, key: str | None) -> int:
        if slot_of(key) not in self._used_slots:
            return 0
        return int(self._ask(self._job_of(key), "first_seq", key))

    def retire(self, key: str | None, seq: int) -> None:
        self._used_slots.add(slot_of(key))
        self._send([(self._job_of(key), "tell", "retire", key, seq)])

    def step_back(self) -> str | None:
        return self._step_back

    def without_cops(self, most: int) -> list[WithoutCops]:
        jobs = range(self._jobs.count)
        found = [each for number in jobs for each in self._ask(number, "without_cops", most)]
        places = {key: place for place, key in enumerate(self._homes)}
        return sorted(found, key=lambda each: places[each.key])[:most]

    def rule_statuses(self) -> list[RuleStatus]:
        jobs = range(self._jobs.count)
        found = [each for number in jobs for each in self._ask(number, "rule_statuses")]
        places = {key: place for place, key in enumerate(self._homes)}
        return sorted(found, key=lambda each: places[each.key])

    def _job_of(self, key: str | None) -> int:
        return self._slots.setdefault(slot_of(key), len(self._slots) % self._jobs.count)

    def _send(self, tasks: Sequence[tuple[Any, ...]]) -> None:
        """Send one round. Each task is a job's number, a method and its arguments."""
        for task in tasks:
            self._jobs.call(*task)
        self._waiting.append([task[0] for task in tasks])

    def _tell_all(self, method: str, *arguments: Any) -> None:
        self._send([(number, "tell", method, *arguments) for number in range(self._jobs.count)])

    def _ask(self, number: int, method: str, *arguments: Any) -> Any:
        """Wait for the answer. The events that come before it are kept for the next caller."""
        self._received = self.flush()
        self._jobs.call(number, "ask", method, *arguments)
        return self._receive(number)

    def _receive(self, number: int) -> Any:
        series = (key for key, home in self._homes.items() if home == number)
        return self._jobs.receive(number, series)

    def _collect(self, left: int) -> list[Event]:
        """Take the answers of all rounds but the newest `left`."""
        events, self._received = self._received, []
        while len(self._waiting) > left:
            news: list[FieldNews] = []
            for number in self._waiting.popleft():
                count, made, own, step_back = self._receive(number)
                if isinstance(made, bytes):
                    made = [msgspec.Raw(memoryview(made)[:-1])] if made else []
                self._summary.events += count - len(made)  # the loop counts the rest
                events += made
                news += own
                self._step_back = self._step_back or step_back
            events += sorted(news, key=lambda each: each.moment)
        return events
