"""Runs an event loop on its own thread, so that a feed is read while the run is busy."""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import Generic, TypeVar

from copstream.formats.options import MAX_RECORD

T = TypeVar("T")

_INBOX_BYTES = 8 << 20
_OVERHEAD = 100  # bytes that a waiting item costs beyond its own
_BATCH = 1000


class Listener(ABC, Generic[T]):
    """Queues the items that `listen` receives.

    An error on its thread is raised by `take`, after the items before it.
    """

    def __init__(self, name: str) -> None:
        self._inbox = deque[tuple[T, int]]()
        self._bytes = 0
        self._failure: BaseException | None = None
        self._change = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @abstractmethod
    async def listen(self) -> None:
        """Receive items and `put` them. It is cancelled when the listener is closed."""

    def start(self) -> None:
        self._thread.start()

    def put(self, item: T, size: int = 0) -> None:
        with self._change:
            self._inbox.append((item, size + _OVERHEAD))
            self._bytes += size + _OVERHEAD
            self._change.notify()

    @property
    def is_full(self) -> bool:
        return self._bytes > _INBOX_BYTES and not self._closing.is_set()

    def take(self, timeout: float) -> list[T]:
        """Return up to one batch of queued items, or an empty list after `timeout`."""
        taken: list[T] = []
        with self._change:
            self._change.wait_for(lambda: self._inbox or self._failure, timeout)
            if self._failure and not self._inbox:
                raise self._failure
            rest = self._bytes - MAX_RECORD
            while self._inbox and len(taken) < _BATCH and self._bytes > rest:
                item, size = self._inbox.popleft()
                taken.append(item)
                self._bytes -= size
        return taken

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(3)

    def _run(self) -> None:
        try:
            asyncio.run(self._until_closed())
        except BaseException as error:
            with self._change:
                self._failure = error
                self._change.notify()

    async def _until_closed(self) -> None:
        listening = asyncio.create_task(self.listen())
        while not listening.done() and not self._closing.is_set():
            await asyncio.wait([listening], timeout=0.05)
        listening.cancel()
        await listening
