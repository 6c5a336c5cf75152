"""Sinks that are coroutines, which the run's own thread hands to an event loop and waits for."""

import asyncio
import concurrent.futures
import inspect
import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from copstream.errors import CopstreamError
from copstream.events import Event
from copstream.ports import Sink

_LOOK = 0.1  # seconds between two looks at whether the event loop is still there


class OwnLoop:
    """An event loop on a thread of its own, so that a sink's tasks go on between its calls."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self._closed = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="copstream sinks", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._closed.wait())

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()


class Awaited(Sink):
    """Calls each method of a sink on an event loop, whether or not it is a coroutine."""

    def __init__(self, sink: Sink, loop: asyncio.AbstractEventLoop) -> None:
        self._sink, self._loop, self.types = sink, loop, sink.types

    def write(self, events: Sequence[Event]) -> None:
        self._call(self._sink.write, events)

    def flush(self) -> None:
        self._call(self._sink.flush)

    def close(self) -> None:
        self._call(self._sink.close)

    def _call(self, method: Callable[..., Awaitable[None] | None], *arguments: Any) -> None:
        async def call() -> None:
            if inspect.isawaitable(result := method(*arguments)):
                await result

        # `asyncio.run` cancels every task once as it ends, and then waits for the stream's.
        for _ in range(2):
            if not (future := self._finished(call)).cancelled():
                return future.result()
        raise CopstreamError(f"the sink {type(self._sink).__name__} was cancelled")

    def _finished(self, call: Callable[[], Any]) -> "concurrent.futures.Future[None]":
        if not self._loop.is_closed():
            future = asyncio.run_coroutine_threadsafe(call(), self._loop)
            done = threading.Event()
            future.add_done_callback(lambda _: done.set())
            try:
                while self._loop.is_running() or threading.main_thread().is_alive():
                    if done.wait(_LOOK):
                        return future
                    if self._loop.is_closed():
                        break
            except KeyboardInterrupt:
                future.cancel()
                raise
        raise CopstreamError(
            f"the event loop has ended before the sink {type(self._sink).__name__}; "
            "use the stream in `async with`"
        )
