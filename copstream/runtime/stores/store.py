"""Where a run's miners are held, and made to last."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from copstream.base.records import Records
from copstream.engine.settings import Settings
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.pipeline import Pipeline
from copstream.runtime.stores.recorder import Recorder


class StateStore(ABC):
    recorder: Recorder | None = None
    durable = False  # if true, a later run goes on with the series, so this one finishes none

    def resume(self) -> Any:
        """Restore what was saved, and return the source's position."""
        return None

    @abstractmethod
    def pipeline_for(self, records: Records) -> Pipeline:
        """The events that the sinks get next come from the pipeline last given here or below."""

    @abstractmethod
    def pipelines(self) -> Iterator[Pipeline]: ...

    @abstractmethod
    def change(self, settings: Settings) -> None:
        """Go on with other settings, whose changes must all be of the kind `direct`."""

    def has_work(self) -> bool:
        """Whether `save` is wanted though no record has come."""
        return False

    def save(self, position: Any, closing: bool = False) -> None:  # noqa: B027
        """The sinks have been flushed."""

    def close(self) -> None:  # noqa: B027
        pass


class MemoryStore(StateStore):
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline

    def pipeline_for(self, records: Records) -> Pipeline:
        return self.pipeline

    def pipelines(self) -> Iterator[Pipeline]:
        yield self.pipeline

    def change(self, settings: Settings) -> None:
        self.pipeline.change(settings)


class GroupStore(StateStore):
    """A source that shares its series among workers, and keeps their state itself."""

    durable = True

    @abstractmethod
    def join(self, new_pipeline: Callable[[], MiningPipeline], settings: dict[str, Any]) -> None:
        """`settings` are those that all workers must agree on."""

    @abstractmethod
    def check_group(self, settings: dict[str, Any]) -> str:
        """Compare the group's settings with these for --check, without joining it."""
