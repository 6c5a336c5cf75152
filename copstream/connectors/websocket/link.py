"""One WebSocket connection, on a thread of its own so that pongs go on while the run is busy."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from copstream.base.extras import require
from copstream.connectors.endpoint import Endpoint
from copstream.formats.options import MAX_RECORD

_client = require("websockets.asyncio.client", "websocket")
_errors = require("websockets.exceptions", "websocket")

# The library skips no message; it drops the connection. So it takes some that we then refuse.
_LARGEST_TAKEN = 16 * MAX_RECORD
_INBOX_BYTES = 8 << 20
_OVERHEAD = 100  # bytes that a waiting message costs beyond its own
_BATCH = 1000
_NAP = 0.01  # seconds

Arrival = tuple[bytes, int]  # a message, and when it came


class Manners(NamedTuple):
    """What is sent on each connection. The durations are in seconds."""

    subscribe: Sequence[str]
    ping: str | None
    ping_every: float
    patience: float  # of silence before a ping of the protocol, and again for its answer


class Link:
    """Whatever ends the thread is raised in the run, after the messages that came before it."""

    def __init__(self, endpoint: Endpoint, manners: Manners) -> None:
        self._endpoint, self._manners = endpoint, manners
        self._inbox = deque[Arrival]()
        self._bytes = 0
        self._heard = False
        self._is_open = False
        self._failure: BaseException | None = None
        self._change = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="websocket", daemon=True)

    def open(self) -> None:
        self._thread.start()
        with self._change:
            self._change.wait_for(lambda: self._is_open or self._failure)
        if self._failure and not self._is_open:
            raise self._failure

    def take(self, timeout: float) -> list[Arrival]:
        """The messages that wait, up to a batch. None may have come in that time."""
        taken: list[Arrival] = []
        with self._change:
            self._change.wait_for(lambda: self._inbox or self._failure, timeout)
            if self._failure and not self._inbox:
                raise self._failure
            rest = self._bytes - MAX_RECORD
            while self._inbox and len(taken) < _BATCH and self._bytes > rest:
                taken.append(self._inbox.popleft())
                self._bytes -= len(taken[-1][0]) + _OVERHEAD
        return taken

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2)

    def _run(self) -> None:
        try:
            asyncio.run(self._converse())
        except BaseException as error:
            with self._change:
                self._failure = error
                self._change.notify()

    async def _converse(self) -> None:
        connecting = _client.connect(
            self._endpoint.url,
            ssl=self._endpoint.tls(),
            additional_headers=self._endpoint.authorization(),
            open_timeout=8,
            close_timeout=1,
            ping_interval=None,  # behind a full inbox, a late pong would cost the connection
            max_size=_LARGEST_TAKEN,
            max_queue=32,
        )
        connecting.process_redirect = lambda error: error  # secrets go to the given host alone
        connection = await connecting
        with self._change:
            self._is_open = True
            self._change.notify()
        jobs = self._receive(connection), self._watch(connection), self._until_closing()
        tasks = list(map(asyncio.create_task, jobs))
        speaking = asyncio.create_task(self._speak(connection))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in (*tasks, speaking):
                task.cancel()
            await asyncio.gather(*tasks, speaking, return_exceptions=True)
            await connection.close()

    async def _receive(self, connection: Any) -> None:
        while True:
            message = (await connection.recv(decode=False))[: MAX_RECORD + 1]
            with self._change:
                self._inbox.append((message, time.time_ns()))
                self._bytes += len(message) + _OVERHEAD
                self._change.notify()
            self._heard = True
            while self._bytes > _INBOX_BYTES:  # to stop reading pushes back on the server
                await asyncio.sleep(_NAP)
                self._heard = True

    async def _speak(self, connection: Any) -> None:
        """A close is left for `_receive` to find, after the last messages."""
        with contextlib.suppress(_errors.ConnectionClosed):
            for message in self._manners.subscribe:
                await connection.send(message)
            while self._manners.ping is not None:
                await asyncio.sleep(self._manners.ping_every)
                await connection.send(self._manners.ping)

    async def _watch(self, connection: Any) -> None:
        """Ping a connection that is silent, and give it up if it stays so."""
        pong = None
        while True:
            self._heard = False
            await asyncio.sleep(self._manners.patience)
            if self._heard or (pong is not None and pong.done()):
                pong = None
            elif pong is not None:
                raise TimeoutError
            else:
                with contextlib.suppress(_errors.ConnectionClosed):
                    pong = await connection.ping()

    async def _until_closing(self) -> None:
        while not self._closing.is_set():
            await asyncio.sleep(5 * _NAP)
