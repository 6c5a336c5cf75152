"""The one chain of steps that every command puts its records through."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from copstream.base.records import Records, Reject
from copstream.engine.engine import Engine
from copstream.engine.saved_alerts import Incident
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.admission.intake import Intake, Policy
from copstream.runtime.pipelines.engines_port import WithoutCops
from copstream.runtime.pipelines.rule_status import RuleStatus
from copstream.runtime.pipelines.slices import Slicer


class StepResult(NamedTuple):
    """The events, rejects and error of one step. One with an `error` is the last."""

    events: list[Event]
    rejects: Sequence[Reject] = ()
    error: DataError | None = None
    forgotten: Sequence[str | None] = ()  # the series that have ended with these events


StepResults = Iterator[StepResult]  # the work is done as they are asked for, so ask for all


class ValueKeeper(Protocol):
    """Is told of all that a pipeline's engines are given."""

    def add(self, records: Records) -> None: ...
    def start_at(self, indexes: Mapping[str | None, int]) -> None: ...
    def forget(self, series: Iterable[str | None]) -> None: ...
    def name_field(self, field: str) -> None: ...


class Pipeline(ABC):
    """Records are screened, admitted and put in order, and end in a subclass's `take`."""

    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        self.intake = Intake(settings, policy, summary)
        self.slicer = Slicer(policy.jobs)

    @property
    def in_history(self) -> bool:
        return False

    @property
    def engines(self) -> Mapping[str | None, Engine]:
        """Those that are in this process, by key."""
        return {}

    def process(self, batch: Records) -> StepResults:
        """`batch` is one of the `slicer`'s slices."""
        if batch.first_indexes:
            self.start_at(batch.first_indexes)
        self.touch(batch.keys)
        for piece in self.intake.idle.pieces(batch) if self.intake.idle else [batch]:
            for result in self._admit(self.intake.screen(piece)):
                yield result
                if result.error:
                    return

    def _admit(self, screened: Records) -> StepResults:
        reorder, idle = self.intake.reorder, self.intake.idle
        room = self.intake.max_keys // screened.width
        for silent, part in idle.cut(screened, room) if idle else [([], screened)]:
            if silent:
                yield from self._forget(silent)
            records, error = self.intake.admit(part)
            yield StepResult(self.hear(records, part.gap), records.rejects)
            if reorder:
                yield from self._take_slices(reorder.push(records))
            elif len(records):
                yield StepResult(self.take(records))
            if error:
                yield StepResult([], (), error)
                return

    def _take_slices(self, records: Records) -> StepResults:
        if len(records):
            yield from (StepResult(self.take(part)) for part in self.slicer.slices(records))

    def _forget(self, keys: list[str | None]) -> StepResults:
        if self.intake.reorder:
            yield from self._take_slices(self.intake.reorder.drain(keys))
        for key in keys:
            yield self.end(key)
            self.intake.keys.discard(key)
            if self.intake.idle and not self.intake.idle.comes_again(key):
                self.intake.forget(key)
            else:
                self.intake.repeats.mark_unsaved(key)

    def drain(self) -> StepResults:
        """No more will come, so let go of the records that wait."""
        yield from self._admit(self.intake.jumps.drain())
        if self.intake.reorder:
            yield from self._take_slices(self.intake.reorder.drain())

    def listen(self, seconds: float) -> StepResults:
        """So much time has passed in which a live source had nothing more to give."""
        if self.intake.reorder and len(ready := self.intake.reorder.wait(seconds)):
            self.touch(ready.keys, by_clock=True)
            yield from self._take_slices(ready)
        if self.intake.idle and (silent := self.intake.idle.wait(seconds)):
            self.touch(silent, by_clock=True)
            yield from self._forget(silent)

    @abstractmethod
    def take(self, records: Records) -> list[Event]:
        """Use records that have passed every step."""

    @abstractmethod
    def start_at(self, indexes: Mapping[str | None, int]) -> None:
        """Begin these series, each with the index that its first value is to have."""

    def touch(self, keys: list[str | None], by_clock: bool = False) -> None:  # noqa: B027
        """Note that what is held for these keys is about to change."""

    def hear(self, records: Records, gap: bool) -> list[Event]:
        """Note records as they are admitted. With `gap`, values were lost before them."""
        return []

    def wait(self, seconds: float) -> list[Event]:
        """The alerts that are due when so much time has passed."""
        return []

    def end(self, key: str | None) -> StepResult:
        """Finish and forget the series of a key."""
        return StepResult([])

    def change(self, settings: Settings) -> None:
        self.intake.settings = settings

    def series(self) -> Collection[str | None]:
        return self.engines

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        yield from ()

    def joint_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        """Those of devices and of the whole source, which no engine holds."""
        yield from ()

    def rule_statuses(self) -> list[RuleStatus]:
        """What each rule is doing for each key. Call it between batches, in the loop's thread."""
        return []

    def without_cops(self, most: int) -> list[WithoutCops]:
        """The first few targets that have no COPs in their series' window."""
        return []

    def finish(self) -> StepResults:
        """The events that end each series."""
        yield from ()


class ForwardingPipeline(Pipeline):
    """Ends in a function, for the commands that do not mine as they read."""

    def __init__(
        self, settings: Settings, policy: Policy, summary: Summary, use: Callable[[Records], None]
    ) -> None:
        super().__init__(settings, policy, summary)
        self._use = use

    def start_at(self, indexes: Mapping[str | None, int]) -> None:
        self._use(Records(first_indexes=indexes))

    def take(self, records: Records) -> list[Event]:
        self._use(records)
        return []
