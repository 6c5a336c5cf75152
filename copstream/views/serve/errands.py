"""Work that the server's thread has done on the loop's, so that no miner is read mid-update."""

import asyncio
import contextlib
import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from typing import Any, TypeVar

log = logging.getLogger("copstream")

T = TypeVar("T")


@contextlib.contextmanager
def harmless() -> Iterator[None]:
    """A fault in the work for a page must never end the run that sends the alerts."""
    try:
        yield
    except Exception as error:
        _tell(repr(error))


@functools.lru_cache(16)
def _tell(fault: str) -> None:
    log.error("the dashboard has failed, and the run goes on: %s", fault)


class Errands:
    """After some work it rests `rest` times as long, or `longest` seconds if that is less."""

    def __init__(self, rest: float, longest: float) -> None:
        self._rest, self._longest = rest, longest
        self._waiting = deque[tuple[Callable[[], Any], Future[Any]]](maxlen=256)
        self._due = 0.0

    def ask(self, job: Callable[[], T]) -> "asyncio.Future[T]":
        """From the server's thread. A job whose future is cancelled in time is not done."""
        self._waiting.append((job, future := Future[T]()))
        return asyncio.wrap_future(future)

    def is_due(self) -> bool:
        return bool(self._waiting) and time.monotonic() >= self._due

    def do(self) -> None:
        """From the loop's thread."""
        started, busy = time.monotonic(), time.thread_time()
        for _ in range(len(self._waiting)):
            job, future = self._waiting.popleft()
            if not future.cancelled():
                # The page may go at any moment, and its future is then cancelled.
                with harmless(), contextlib.suppress(InvalidStateError):
                    future.set_result(job())
                future.cancel()
        self._due = started + min(self._rest * (time.thread_time() - busy), self._longest)
