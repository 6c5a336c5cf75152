"""A run on a thread of its own, which hands its events to a consumer and waits for it."""

import asyncio
import atexit
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from copstream.app.run import Run, check_only
from copstream.app.sinks import has_coroutines
from copstream.app.sources import AnySource
from copstream.connectors.addresses import Address
from copstream.errors import CopstreamError
from copstream.events import Event
from copstream.ports import Sink
from copstream.results import Summary
from copstream.runtime.options import Options
from copstream.runtime.stores.unread import Unread

log = logging.getLogger("copstream")

_LOOK = 0.05  # seconds between two looks at the caller's `stop`

_open: set["Handover"] = set()


class _Stop(threading.Event):
    """It follows the caller's event, which other runs may share, and never sets it."""

    def __init__(self, callers: threading.Event) -> None:
        super().__init__()
        self._callers = callers

    def is_set(self) -> bool:
        return super().is_set() or self._callers.is_set()

    def wait(self, timeout: float | None = None) -> bool:
        end = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not self.is_set() and (left := end - time.monotonic()) > 0:
            super().wait(min(left, _LOOK))
        return self.is_set()


class Handover(Sink):
    """The run's last sink.

    `write` returns once the consumer has had every event and asks for another, so no checkpoint
    covers an event that is still being handled. After the consumer has left, events gather here
    until the run has stopped, and are saved before its last checkpoint.
    """

    def __init__(
        self,
        source: AnySource,
        sinks: Sequence[Sink | Address],
        options: Options,
        stop: threading.Event | None,
    ) -> None:
        self.summary = Summary()
        self.has_left = self.has_ended = False
        self._source, self._sinks, self._options = source, sinks, options
        self._stop = _Stop(stop) if stop else threading.Event()
        self._folder = Path(options.running.state).resolve() if options.running.state else None
        self._events: deque[Event] = deque()
        self._changed = threading.Condition()
        self._is_asking = False
        self._error: BaseException | None = None
        self._is_awaited = False  # whether someone is there to be given the error
        self._event_loop: asyncio.AbstractEventLoop | None = None
        self._loop_thread: threading.Thread | None = None
        self._waiting: list[asyncio.Future[None]] = []
        self._thread = threading.Thread(target=self._work, name="copstream", daemon=True)

    # On the consumer's side.

    def start(self, event_loop: asyncio.AbstractEventLoop | None) -> None:
        self._event_loop = event_loop
        self._loop_thread = threading.current_thread() if event_loop else None
        _open.add(self)
        self._thread.start()

    def take(self) -> Event | None:
        """Return the next event. With None, the run has ended or is asked to go on."""
        with self._changed:
            if self._events and not self.has_left:
                return self._events.popleft()
            self._is_asking = True
            self._changed.notify_all()
            return None

    def wait(self) -> None:
        """Return once there is an event to take, or the run has ended."""
        with self._changed:
            self._changed.wait_for(self._has_news)

    async def wait_async(self) -> None:
        await self._until(self._has_news)

    async def ended(self) -> None:
        """Return once the run has ended, without asking it to."""
        await self._until(lambda: self.has_ended)

    async def _until(self, is_so: Callable[[], bool]) -> None:
        while True:
            with self._changed:
                if is_so():
                    return
                self._waiting.append(news := asyncio.get_running_loop().create_future())
            await news

    def leave(self, raises: bool = False) -> None:
        """Make the run save and end. Unless the caller `raises` its error, that is logged."""
        with self._changed:
            self.has_left = True
            self._is_awaited |= raises
            self._stop.set()
            self._changed.notify_all()
            self._log_lost_error()

    def expect_close(self) -> None:
        """A `with` block will raise the error of a run that fails after the loop was left."""
        self._is_awaited = True

    def join(self) -> None:
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()

    def refuse_to_block(self) -> None:
        """Sinks that are coroutines cannot close while their event loop waits for them."""
        needs_loop = any(isinstance(sink, Sink) and has_coroutines(sink) for sink in self._sinks)
        if needs_loop and self._loop_thread is threading.current_thread() and not self.has_ended:
            self._is_awaited = False
            raise CopstreamError("under `async for`, close a stream with `async with` or `aclose`")

    def raise_error(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def _has_news(self) -> bool:
        return self.has_ended or (bool(self._events) and not self.has_left)

    def _log_lost_error(self) -> None:
        if self._error and self.has_left and not self._is_awaited:
            error, self._error = self._error, None
            log.error("a stream has failed after its loop was left: %s", error)

    # On the run's side.

    def write(self, events: Sequence[Event]) -> None:
        with self._changed:
            self._events.extend(events)
            self._is_asking = False
            self._announce()
            self._changed.wait_for(lambda: self._is_asking or self.has_left)

    def flush(self) -> None:
        if self._folder and self._events:
            Unread(self._folder).save(list(self._events))

    def _announce(self) -> None:
        self._changed.notify_all()
        waiting, self._waiting = self._waiting, []
        for news in waiting:
            with contextlib.suppress(RuntimeError):  # its loop is closed
                news.get_loop().call_soon_threadsafe(_settle, news)

    def _work(self) -> None:
        try:
            self._run()
        except BaseException as error:
            self._error = error
        finally:
            with self._changed:
                self.has_ended = True
                self._events.clear()
                self._log_lost_error()
                self._announce()
            _open.discard(self)

    def _run(self) -> None:
        for other in list(_open):  # `break` in `async for` cannot wait for the folder to be free
            if other.has_left and other is not self and self._folder == other._folder is not None:
                self._wait_for(other)
        if self.has_left:
            return
        if self._options.running.check:
            check_only(self._source, self._sinks, self._options)
            return
        sinks = [*self._sinks, self]
        with Run(self._source, sinks, self._options, self._stop, self._event_loop) as running:
            self.summary = running.summary
            # With nowhere to keep them, the source must be able to make unread events again.
            running.loop.may_commit = lambda: bool(self._folder) or not self._events
            if self._folder and (events := (unread := Unread(self._folder)).load()):
                self.write(events)
                unread.save(list(self._events))
            if not self.has_left:
                running.run()

    def _wait_for(self, other: "Handover") -> None:
        while not (other.has_ended or self.has_left):
            other._thread.join(_LOOK)


def _settle(news: "asyncio.Future[None]") -> None:
    if not news.done():
        news.set_result(None)


@atexit.register
def _close_all() -> None:
    for handover in list(_open):
        handover.leave()
        handover.join()
