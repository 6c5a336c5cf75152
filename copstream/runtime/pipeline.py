"""The one chain of stages that every command puts its records through."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from copstream.base.records import Records, Reject
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import Event
from copstream.results import Summary
from copstream.runtime.intake import Intake, Policy


class Outcome(NamedTuple):
    """With an `error`, the events and rejects are those before it."""

    events: list[Event]
    rejects: list[Reject]
    error: DataError | None


class Stage(Protocol):
    """Holds records back, and hands them on changed or in another order."""

    def push(self, records: Records) -> Records: ...
    def drain(self) -> Records: ...


class Pipeline(ABC):
    """Records are admitted, pass each stage in turn, and end in a subclass's `take`."""

    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        self.intake = Intake(settings, policy, summary)
        self.stages: list[Stage] = [self.intake.reorder] if self.intake.reorder else []
        self.engines: dict[str | None, Engine] = {}

    def process(self, batch: Records) -> Outcome:
        records, error = self.intake.admit(batch)
        events = self.hear(records, batch.gap) + self._pass_on(records, self.stages)
        return Outcome(events, records.rejects, error)

    def drain(self) -> list[Event]:
        """No more will come, so let go of what the stages hold."""
        events: list[Event] = []
        for place, stage in enumerate(self.stages, 1):
            events += self._pass_on(stage.drain(), self.stages[place:])
        return events

    def _pass_on(self, records: Records, stages: list[Stage]) -> list[Event]:
        for stage in stages:
            records = stage.push(records)
        return self.take(records) if len(records) else []

    @abstractmethod
    def take(self, records: Records) -> list[Event]:
        """Use records that have passed every stage."""

    def hear(self, records: Records, gap: bool) -> list[Event]:
        """Note records as they are admitted. With `gap`, values were lost before them."""
        return []

    def wait(self, seconds: float) -> list[Event]:
        """The events that are due when so much time has passed."""
        return []

    def change(self, settings: Settings) -> None:
        self.intake.settings = settings

    def alert_keys(self) -> list[str | None]:
        """The names that a rule's pattern can match."""
        return list(self.engines)

    def finish(self) -> list[Event]:
        """The events that end each series."""
        return []


class ForwardingPipeline(Pipeline):
    """Ends in a function, for the commands that do not mine as they read."""

    def __init__(
        self, settings: Settings, policy: Policy, summary: Summary, use: Callable[[Records], None]
    ) -> None:
        super().__init__(settings, policy, summary)
        self._use = use

    def take(self, records: Records) -> list[Event]:
        self._use(records)
        return []
