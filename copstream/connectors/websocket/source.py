"""A WebSocket feed."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

from copstream.base.extras import require
from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.files.chunks import IDLE
from copstream.errors import CopstreamError
from copstream.formats.json.documents import Messages
from copstream.formats.json.messages import message_reader
from copstream.formats.options import MAX_RECORD, TOO_LONG, ReadOptions
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_client = require("websockets.sync.client", "websocket")
_errors = require("websockets.exceptions", "websocket")

# The library skips no message; it drops the connection. So it takes some that we then refuse.
_LARGEST_TAKEN = 16 * MAX_RECORD
_TOO_BIG = 1009
_BATCH = 1000
PING_AFTER = 20.0  # seconds
_SETTLE = 2.0  # seconds for which a silent connection must last to count as working


def _is_refusal(error: BaseException) -> bool:
    """A close for a breach of policy, or with a code of the server's own."""
    code: int = getattr(getattr(error, "rcvd", None), "code", 0)
    return code == 1008 or code >= 3000


class _Pulse:
    """Pings a connection that is silent, and gives it up if it stays so."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._pong: Any = None
        self._silent_waits = 0

    def check(self, heard: bool) -> None:
        """Call it after each wait. Waits are counted, so that time spent in sinks is not."""
        if heard or (self._pong and self._pong.is_set()):
            self._pong, self._silent_waits = None, 0
            return
        self._silent_waits += 1
        if self._silent_waits * IDLE > 2 * PING_AFTER:
            raise TimeoutError
        if self._silent_waits * IDLE > PING_AFTER and self._pong is None:
            self._pong = self._connection.ping()


class WebSocketSource(RecordSource):
    """Nothing is sent again after a break, so each break is a gap."""

    is_live = True
    ends_series = False

    def __init__(
        self, endpoint: Endpoint, options: ReadOptions, timed: bool, subscribe: Sequence[str]
    ) -> None:
        self.endpoint = endpoint
        self.timed = timed
        self.subscribe = subscribe
        self._documents = message_reader(f"{endpoint}, message", options)
        self._outage = Outage(endpoint)
        self._count = 0
        self._accepted = False  # whether any connection has been seen to work
        self._open = contextlib.ExitStack()

    def read(self, position: Any) -> Iterator[Records]:
        first, gap = True, position is not None
        while True:
            try:
                with self._open:
                    connection = self._connect()
                    if first:
                        log.info("listening to %s", self.endpoint)
                    first = False
                    yield Records(gap=gap, position=str(self.endpoint))
                    yield from self._receive(connection)
            except (OSError, EOFError, _errors.WebSocketException) as error:
                if first or (_is_refusal(error) and not self._accepted):
                    raise CopstreamError(
                        f"cannot connect to {self.endpoint}: {self._explain(error)}"
                    ) from None
                if getattr(getattr(error, "sent", None), "code", None) == _TOO_BIG:
                    self._count += 1
                    self._documents.builder.reject(self._count, TOO_LONG, "")
                gap, retry_at = True, time.monotonic() + self._outage.failed(self._explain(error))
                while time.monotonic() < retry_at:
                    yield self._documents.builder.take()
                    time.sleep(IDLE)

    def _connect(self) -> Any:
        connecting = _client.connect(
            self.endpoint.url,
            ssl=self.endpoint.tls(),
            additional_headers=self.endpoint.authorization(),
            open_timeout=8,
            close_timeout=1,
            ping_interval=None,  # behind a slow sink, a late pong would cost the connection
            max_size=_LARGEST_TAKEN,
            max_queue=32,
        )
        connection = self._open.enter_context(connecting)
        self._open.callback(connection.close)  # as a normal closure, however the run ends
        for message in self.subscribe:
            connection.send(message)
        return connection

    def _receive(self, connection: Any) -> Iterator[Records]:
        settled_at, pulse = time.monotonic() + _SETTLE, _Pulse(connection)
        while True:
            frames: list[bytes] = []
            size, closed = 0, None
            try:
                while len(frames) < _BATCH and size < MAX_RECORD:
                    frames.append(connection.recv(0 if frames else IDLE, decode=False))
                    size += len(frames[-1])
            except TimeoutError:
                pass
            except _errors.ConnectionClosed as error:
                closed = error
            # Not on connecting: a server that accepts and drops needs the backoff.
            if frames or (not closed and time.monotonic() > settled_at):
                self._outage.over()
                self._accepted = True
            yield self._decode(frames)
            if closed:
                raise closed
            pulse.check(heard=bool(frames))

    def _decode(self, frames: list[bytes]) -> Records:
        if not frames:
            return Records()
        count, now = len(frames), time.time_ns() if self.timed else NO_TIME
        places = range(self._count + 1, self._count + 1 + count)
        self._count += count
        self._documents.add_all(Messages(places, frames, [None] * count, [now] * count))
        return dataclasses.replace(self._documents.builder.take(), live=True)

    def _explain(self, error: Any) -> str:
        if isinstance(error, _errors.InvalidStatus):
            status = error.response.status_code
            hint = f"; see {self.endpoint.variable('TOKEN')}" if status in (401, 403) else ""
            return f"it answered with HTTP status {status}{hint}"
        if _is_refusal(error):  # its reason is left out, for it may quote a key
            hint = f"check --subscribe and {self.endpoint.variable('TOKEN')}"
            return f"it closed the connection with code {error.rcvd.code}; {hint}"
        if isinstance(error, _errors.ConnectionClosed):
            return "the connection is lost"
        if isinstance(error, _errors.InvalidHandshake | EOFError):
            return "it does not speak WebSocket here; it may need wss://"
        return self.endpoint.explain(error)

    def close(self) -> None:
        self._open.close()


def open_source(endpoint: Endpoint, options: Options) -> WebSocketSource:
    subscribe = options.running.subscribe
    return WebSocketSource(endpoint, options.reading, options.needs_times, subscribe)
