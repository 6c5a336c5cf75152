"""What the loop asks of a source and of a sink. Subclass these to bring your own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from copstream.events import Event
from copstream.formats.records import Records

__all__ = ["Batch", "Sink", "Source"]


@dataclass(frozen=True)
class Batch:
    """Some values, with a time and a key for each if the source has them.

    `position` is any JSON value that tells the source where to go on after this batch.
    """

    values: Iterable[float | None] = ()
    times: Iterable[object] | None = None
    keys: Iterable[str | None] | None = None
    position: Any = None


class Source(ABC):
    @abstractmethod
    def read(self, position: Any) -> Iterator[Batch | Records]:
        """Yield the batches after `position`, which is None unless the run resumes.

        While there is nothing to read, yield an empty `Batch()` now and then, so that the loop can
        save and stop. The next batch is asked for only when the sinks have taken the last one's
        events, so a slow sink slows the source.
        """

    def commit(self) -> None:  # noqa: B027
        """The effects of all batches so far are safe: flushed, and saved if there is a state."""

    def close(self) -> None:  # noqa: B027
        """Called once, however the run ends."""


class Sink(ABC):
    """`types` are the types of event that the sink takes; None is all."""

    types: frozenset[str] | None = None

    @abstractmethod
    def write(self, events: Sequence[Event]) -> None:
        """Take events, in order. Block to push back."""

    def flush(self) -> None:  # noqa: B027
        """Return once all events so far are safe. Called before each checkpoint, and at the end."""

    def close(self) -> None:  # noqa: B027
        """Called once, however the run ends."""
