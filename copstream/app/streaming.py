"""Gives a run's events to `for` and to `async for`."""

import asyncio
import threading
import time
import weakref
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, Self

from copstream.app.handover import Handover
from copstream.app.sinks import AnySinks, sinks_in
from copstream.connectors.addresses import Address
from copstream.errors import CopstreamError
from copstream.events import Event
from copstream.ports import Source
from copstream.results import DataFrameLike, Summary
from copstream.runtime.options import make_options

__all__ = ["Stream", "stream"]

_TURN = 0.005  # seconds for which a consumer may take events before other tasks get a turn

_keepers: set["asyncio.Task[None]"] = set()  # an event loop holds its tasks only weakly


def stream(
    source: Source | DataFrameLike | Address | Sequence[Address],
    sinks: AnySinks = (),
    *,
    stop: threading.Event | None = None,
    **options: Any,
) -> "Stream":
    """Mine a source as `run` does, and give the events to `for` or to `async for`.

    The run starts with the loop, works on a thread of its own, and waits while the loop's body
    does. Leaving the loop in any way closes the source and saves the `state`, together with the
    events that were made but not yet given. The next stream on that state gives those first.

    Args:
        source: As for `run`.
        sinks: As for `run`. They get each event before the loop does. Under `async for`, those
            that are coroutines run on the caller's event loop.
        stop: Set this to end the loop, after the events that have been made.
        **options: As for `run`.

    Returns:
        The events, which can be gone through once. The loop raises what `run` would raise.

    Raises:
        SettingsError: An option is unknown or wrong.

    Examples:
        >>> import copstream
        >>> class Numbers(copstream.Source):
        ...     def read(self, position):
        ...         yield copstream.Batch([1, 3, 2])
        >>> [event.value for event in stream(Numbers(), emit="keypoint")]
        [1.0, 3.0, 2.0]
    """
    options.pop("default_key", None)  # as in `run`
    checked = make_options(**options)
    events = Stream()
    events._handover = Handover(source, sinks_in(sinks), checked, stop)
    return events


class Stream:
    """The events of a run, which only `stream` makes.

    The end of `with` or `async with` waits until the state is saved, and raises an error in saving.
    Without them, an error that comes after the loop was left is logged.

    Examples:
        >>> import copstream
        >>> class Numbers(copstream.Source):
        ...     def read(self, position):
        ...         yield copstream.Batch([1, 3, 2])
        >>> with stream(Numbers(), emit="keypoint") as events:
        ...     for event in events:
        ...         break
        >>> event.value, events.summary.used
        (1.0, 3)
    """

    def __init__(self) -> None:
        self._handover: Handover  # `stream` sets it, so that no way to make one is promised
        self._is_used = False

    @property
    def summary(self) -> Summary:
        """What has become of the records so far."""
        return self._handover.summary

    def close(self) -> None:
        """End the run, and return once the source is closed and the state is saved.

        Examples:
            >>> stream("prices.csv", emit="keypoint").close()  # nothing was opened yet
        """
        self._handover.leave(raises=True)
        self._handover.refuse_to_block()
        self._handover.join()
        self._handover.raise_error()

    async def aclose(self) -> None:
        """Do as `close` does, without blocking the event loop.

        Examples:
            >>> import asyncio
            >>> asyncio.run(stream("prices.csv", emit="keypoint").aclose())
        """
        self._handover.leave(raises=True)
        if self._is_used:
            await self._handover.ended()
        self._handover.raise_error()

    def __iter__(self) -> Iterator[Event]:
        self._start(None)
        return _Events(self._handover)

    def __aiter__(self) -> AsyncIterator[Event]:
        self._start(event_loop := asyncio.get_running_loop())
        _keepers.add(keeper := event_loop.create_task(_keep(self._handover)))
        keeper.add_done_callback(_keepers.discard)
        return _AsyncEvents(self._handover)

    def _start(self, event_loop: asyncio.AbstractEventLoop | None) -> None:
        if self._is_used or self._handover.has_left:
            raise CopstreamError("a stream can be gone through once; call copstream.stream again")
        self._is_used = True
        self._handover.start(event_loop)

    def __enter__(self) -> Self:
        self._handover.expect_close()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, *error: object) -> None:
        await self.aclose()


class _Events(Iterator[Event]):
    """Only the `for` statement holds this, so it is dropped as the loop is left."""

    def __init__(self, handover: Handover) -> None:
        self._handover = handover
        self._close = weakref.finalize(self, _leave_and_wait, handover)

    def __next__(self) -> Event:
        handover = self._handover
        try:
            while (event := handover.take()) is None and not handover.has_ended:
                handover.wait()
        except KeyboardInterrupt:
            self._close()
            raise
        if event is None:
            handover.raise_error()
            raise StopIteration
        return event


class _AsyncEvents(AsyncIterator[Event]):
    """Unlike an asynchronous generator, it stops the run the moment that it is dropped."""

    def __init__(self, handover: Handover) -> None:
        self._handover, self._turn_ends = handover, 0.0
        weakref.finalize(self, handover.leave)

    async def __anext__(self) -> Event:
        handover = self._handover
        try:
            if time.monotonic() > self._turn_ends:
                await asyncio.sleep(0)
                self._turn_ends = time.monotonic() + _TURN
            while (event := handover.take()) is None and not handover.has_ended:
                await handover.wait_async()
        except asyncio.CancelledError:
            handover.leave()
            await handover.ended()
            raise
        if event is None:
            handover.raise_error()
            raise StopAsyncIteration
        return event


def _leave_and_wait(handover: Handover) -> None:
    handover.leave()
    handover.join()


async def _keep(handover: Handover) -> None:
    """Keep `asyncio.run` from closing its loop while the run is saving, and may need it."""
    try:
        await handover.ended()
    except asyncio.CancelledError:
        handover.leave()
        await handover.ended()
        raise
