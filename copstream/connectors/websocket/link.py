"""One WebSocket connection: its login, subscriptions and pings, and the messages that come."""

import asyncio
import contextlib
import dataclasses
import time
import zlib
from typing import Any

from copstream.base.system.extras import require
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.listener import Listener
from copstream.connectors.websocket.session import SessionOptions, filled, filled_path
from copstream.formats.options import MAX_RECORD

_client = require("websockets.asyncio.client", "websocket")
_errors = require("websockets.exceptions", "websocket")

# The library skips no message; it drops the connection. So it takes some that we then refuse.
_LARGEST_TAKEN = 16 * MAX_RECORD
_POLL_INTERVAL = 0.01  # seconds
LOGIN_WITHIN = 10.0  # seconds
GZIP = b"\x1f\x8b"

Arrival = tuple[bytes, int]  # a message, and when it came


class LoginError(ConnectionError):
    """The server did not accept the login. `words` is the last message that it sent."""

    def __init__(self, words: bytes, close: Any) -> None:
        super().__init__()
        self.words, self.rcvd = words, close


def unpacked(message: bytes) -> bytes:
    """Decompress a gzip message, to at most one byte past the record limit.

    A damaged one is returned unchanged, to be rejected.
    """
    if message.startswith(GZIP) and len(message) <= MAX_RECORD:
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16)
        with contextlib.suppress(zlib.error):
            text = unpacker.decompress(message, MAX_RECORD + 1)
            if len(text) > MAX_RECORD or (unpacker.eof and not unpacker.unused_data):
                return text
    return message


class Link(Listener[Arrival]):
    def __init__(self, endpoint: Endpoint, session: SessionOptions) -> None:
        super().__init__("websocket")
        self._endpoint, self._session = endpoint, session
        self._heard = False
        self._is_open = False

    def opens_within(self, timeout: float) -> bool:
        """Return whether the connection is logged in within `timeout`, or raise its error."""
        with self._change:
            self._change.wait_for(lambda: self._is_open or self._failure, timeout)
        if self._failure and not self._is_open:
            raise self._failure
        return self._is_open

    async def listen(self) -> None:
        endpoint = dataclasses.replace(self._endpoint, path=filled_path(self._endpoint.path))
        connecting = _client.connect(
            endpoint.url,
            ssl=endpoint.tls(),
            additional_headers=endpoint.authorization(),
            open_timeout=8,
            close_timeout=1,
            ping_interval=None,  # behind a full inbox, a late pong would cost the connection
            max_size=_LARGEST_TAKEN,
            max_queue=32,
        )
        connecting.process_redirect = lambda error: error  # secrets go to the given host alone
        connection = await connecting
        tasks: list[asyncio.Task[None]] = []
        try:
            await self._log_in(connection)
            with self._change:
                self._is_open = True
                self._change.notify()
            jobs = self._receive, self._watch, self._send_messages
            tasks = [asyncio.create_task(job(connection)) for job in jobs]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
            next(task for task in done if task.exception()).result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await connection.close()

    async def _log_in(self, connection: Any) -> None:
        if self._session.login is None:
            return
        words, wanted = b"", (self._session.login_ok or "").encode()
        try:
            async with asyncio.timeout(LOGIN_WITHIN):
                with contextlib.suppress(_errors.ConnectionClosed):  # `recv` reports the reason
                    await connection.send(filled(self._session.login))
                while not words or wanted not in words:
                    words = unpacked(await connection.recv(decode=False))
        except (TimeoutError, _errors.ConnectionClosed) as error:
            raise LoginError(words[:MAX_RECORD], getattr(error, "rcvd", None)) from None

    async def _receive(self, connection: Any) -> None:
        while True:
            message = (await connection.recv(decode=False))[: MAX_RECORD + 1]
            self.put((message, time.time_ns()), len(message))
            self._heard = True
            while self.is_full:  # not reading applies backpressure to the server
                await asyncio.sleep(_POLL_INTERVAL)
                self._heard = True

    async def _send_messages(self, connection: Any) -> None:
        """Send the subscriptions and the pings.

        `_receive` reports a close, after the last messages.
        """
        with contextlib.suppress(_errors.ConnectionClosed):
            for message in self._session.subscribe:
                await connection.send(filled(message))
            while self._session.ping is not None:
                await asyncio.sleep(self._session.ping_every)
                await connection.send(filled(self._session.ping))

    async def _watch(self, connection: Any) -> None:
        """Ping a silent connection, and raise `TimeoutError` if it does not answer."""
        pong = None
        while True:
            self._heard = False
            await asyncio.sleep(self._session.silence_timeout)
            if self._heard or (pong is not None and pong.done()):
                pong = None
            elif pong is not None:
                raise TimeoutError
            else:
                with contextlib.suppress(_errors.ConnectionClosed):
                    pong = await connection.ping()
