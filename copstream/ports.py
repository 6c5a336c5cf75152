"""What the loop asks of a source and of a sink. Subclass these to bring your own."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from copstream.events import Event

__all__ = ["Batch", "Sink", "Source"]


@dataclass(frozen=True)
class Batch:
    """Some values from a `Source`. An empty one says that nothing has come for a moment.

    Attributes:
        values: Numbers, with None where one is missing.
        times: A time for each value, if the source has them.
        keys: The name of each value's series, if there are several.
        position: Any JSON value that tells the source where to go on after this batch. None
            leaves the last position standing.

    Examples:
        >>> Batch([20.5, 7.0], keys=["boiler", "fridge"], position={"row": 2}).position
        {'row': 2}
    """

    values: Iterable[float | None] = ()
    times: Iterable[object] | None = None
    keys: Iterable[str | None] | None = None
    position: Any = None


class Source(ABC):
    """Where a run's values come from. Subclass it, and give `read`.

    The run calls every method from its own thread, and never two at once. Under `state`, the
    position is saved together with the miners, so after a crash no value is lost or mined twice.

    Attributes:
        is_live: If true, a record that cannot be used is skipped, unless `on_error` says otherwise,
            and a source that falls quiet is committed within a second.
        ends_series: If true, the end of the batches finishes each series, unless the run has a
            `state` or was stopped.

    Examples:
        >>> class Numbers(Source):
        ...     def read(self, position):
        ...         for row in range(position or 0, 3):
        ...             yield Batch([row], position=row + 1)
        >>> copstream.run(Numbers()).used
        3
    """

    is_live = False  # a live source's malformed records are skipped unless the user says otherwise
    ends_series = True  # whether the end of the batches is the end of the series

    @abstractmethod
    def read(self, position: Any) -> Iterator[Batch]:
        """Yield batches. It is called once, and the run ends when it returns.

        While there is nothing to read, yield an empty `Batch()` now and then, so that the run can
        save and stop. The next batch is asked for only when the sinks have taken the last one's
        events, so a slow sink slows the source.

        Args:
            position: That of the last batch before the saved state, or None unless the run resumes.

        Yields:
            The batches after that position.
        """

    def commit_within(self) -> float:
        """Say how soon `commit` should be called. It is asked after each batch.

        Returns:
            The seconds that may pass from one commit to the next. A run that is slow to save waits
            longer, so that saving takes a sixth of its time at most.
        """
        return 1.0

    def commit(self) -> None:  # noqa: B027
        """Called when the batches so far are safe, so that they can be acknowledged.

        Their events have been flushed and, if the run has a `state`, their effects saved.
        """

    def close(self) -> None:  # noqa: B027
        """Called once, however the run ends."""


class Sink(ABC):
    """Where a run's events go. Subclass it, and give `write`.

    The run calls every method from its own thread, and an exception from one ends the run. After a
    crash, a run with a `state` sends again what followed its last checkpoint. An event's `key` and
    `seq` tell such a repeat.

    `write`, `flush` and `close` may be coroutines. All three are then called on one event loop, and
    the run waits for each. Under `async for` that is the caller's loop, and else the run's own.

    Attributes:
        types: The types of event that the sink takes, or None for all.

    Examples:
        >>> class Numbers(Source):
        ...     def read(self, position):
        ...         yield Batch([1, 3, 2])
        >>> class Printer(Sink):
        ...     def write(self, events):
        ...         print(*(event.value for event in events))
        >>> _ = copstream.run(Numbers(), Printer(), emit="keypoint")
        1.0 3.0
        2.0
    """

    types: frozenset[str] | None = None
    _only_encodes = False  # whether it wants no more of an event than its key, type and JSON
    _rewinds = False  # whether a resumed run takes back what followed its checkpoint

    @abstractmethod
    def write(self, events: Sequence[Event]) -> Awaitable[None] | None:
        """Take events. Block to slow the source down.

        Args:
            events: One or more, with those of each series in order. Other sinks may get the same
                list, so do not change it.

        Returns:
            Nothing, unless it is a coroutine.
        """

    def flush(self) -> Awaitable[None] | None:  # noqa: B027
        """Return once all events so far are safe. Called before each checkpoint, and at the end.

        Returns:
            Nothing, unless it is a coroutine.
        """

    def _forget(self, keys: Sequence[str | None]) -> None:  # noqa: B027
        """The run has forgotten these series, so whatever is kept of them can go."""

    def close(self) -> Awaitable[None] | None:  # noqa: B027
        """Called once, however the run ends.

        Returns:
            Nothing, unless it is a coroutine.
        """
