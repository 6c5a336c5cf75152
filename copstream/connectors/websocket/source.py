"""A WebSocket feed.

It reconnects after a break, after 40 to 60 s without a message or a pong, and after a message over
16 MiB. It waits from 0.2 s up to 30 s between tries, and honours Retry-After. A break is a gap
under --missing. --state does not check that the address is the same feed as before.
"""

import contextlib
import logging
import os
import ssl
import time
from collections.abc import Iterator
from typing import Any

from copstream.base.records import Records
from copstream.base.system.extras import require
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import Endpoint, is_down
from copstream.connectors.files.chunks import IDLE
from copstream.connectors.retry import is_retryable, retry_after
from copstream.connectors.websocket.link import GZIP, Arrival, Link, LoginError, unpacked
from copstream.connectors.websocket.refusals import ErrorReporter
from copstream.connectors.websocket.session import SessionOptions
from copstream.errors import CopstreamError
from copstream.formats.json.documents import Messages
from copstream.formats.messages import MessageReader
from copstream.formats.options import TOO_LONG, ReadOptions
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_errors = require("websockets.exceptions", "websocket")

_TOO_BIG = 1009
PING_AFTER = 20.0  # seconds
_SETTLE = 2.0  # seconds for which a silent connection must last to count as working


def _is_refusal(error: BaseException) -> bool:
    """Return whether the server closed with a policy violation or a code of its own."""
    code: int = getattr(getattr(error, "rcvd", None), "code", 0)
    return code == 1008 or code >= 3000


def _may_pass(error: BaseException) -> bool:
    """Return whether a first connection has failed because the server is down or busy."""
    if isinstance(error, _errors.InvalidStatus):
        return is_retryable(error.response.status_code)
    if isinstance(error, LoginError):
        return False
    if isinstance(error, OSError):
        return is_down(error)
    return isinstance(error, EOFError | _errors.InvalidMessage | _errors.ConnectionClosed)


class WebSocketSource(RecordSource):
    """Reads a WebSocket feed. Missed messages are not sent again, so each reconnection is a gap."""

    is_live = True
    ends_series = False
    reader: MessageReader

    def __init__(
        self,
        endpoint: Endpoint,
        options: ReadOptions,
        timed: bool,
        session: SessionOptions,
        waits: bool = False,
    ) -> None:
        self.endpoint = endpoint
        self.timed = timed
        self.session = session
        self.waits = waits  # for a server that is down at the start
        self.reader = MessageReader(f"{endpoint}, message", options, mixed=True)
        self._outage = Outage(endpoint)
        self._count = 0
        self._accepted = False  # whether any connection has been seen to work
        self._last_message = b""  # the newest message, if no record has come with it
        self._reporter = ErrorReporter(endpoint, session)
        self._open = contextlib.ExitStack()

    def read(self, position: Any) -> Iterator[Records]:
        first, gap = True, position is not None
        while True:
            try:
                with self._open:
                    self._last_message = b""
                    self._reporter = ErrorReporter(self.endpoint, self.session)
                    link = Link(self.endpoint, self.session)
                    self._open.callback(link.close)
                    link.start()
                    while not link.opens_within(IDLE):
                        yield Records()
                    if first:
                        log.info("listening to %s", self.endpoint)
                    first = False
                    yield Records(gap=gap, position=str(self.endpoint))
                    yield from self._receive(link)
            except (OSError, EOFError, _errors.WebSocketException) as error:
                gives_up = first and not (self.waits and _may_pass(error))
                if gives_up or (_is_refusal(error) and not self._accepted):
                    raise CopstreamError(
                        f"cannot connect to {self.endpoint}: {self._explain(error)}"
                    ) from None
                if getattr(getattr(error, "sent", None), "code", None) == _TOO_BIG:
                    self._count += 1
                    self.reader.builder.reject(self._count, TOO_LONG, "")
                pause = self._outage.failed(self._explain(error))
                if isinstance(error, _errors.InvalidStatus):
                    asked = error.response.headers.get_all("Retry-After")
                    pause = max([pause, *map(retry_after, asked)])
                gap, retry_at = gap or not first, time.monotonic() + pause
                while time.monotonic() < retry_at:
                    yield self.reader.builder.take()
                    time.sleep(IDLE)

    def check(self, position: Any) -> str:
        link = Link(self.endpoint, self.session._replace(subscribe=(), ping=None))
        with contextlib.closing(link):
            link.start()
            try:
                while not link.opens_within(IDLE):
                    pass
            except (OSError, EOFError, _errors.WebSocketException) as error:
                raise CopstreamError(self._explain(error)) from None
        found = "it accepts the connection" + " and the login" * bool(self.session.login)
        return found + "; --subscribe is not sent" * bool(self.session.subscribe)

    def _receive(self, link: Link) -> Iterator[Records]:
        settled_at = time.monotonic() + _SETTLE
        while True:
            arrivals = link.take(IDLE)
            records = self._decode(arrivals) if arrivals else Records()
            if arrivals:
                self._last_message = b"" if len(records) else unpacked(arrivals[-1][0])
            # A greeting does not count, so that a server that then disconnects gets a backoff.
            if len(records) or time.monotonic() > settled_at:
                self._outage.over()
                self._accepted = True
            yield records

    def _decode(self, arrivals: list[Arrival]) -> Records:
        places = range(self._count + 1, self._count + 1 + len(arrivals))
        self._count += len(arrivals)
        data = [message for message, _ in arrivals]
        times = [at if self.timed else NO_TIME for _, at in arrivals]
        if not any(each.startswith(GZIP) or self._is_pong(each) for each in data):
            self.reader.add_all(Messages(places, data, [None] * len(data), times))
        else:  # one at a time, for each may unpack to the limit
            for place, message, at in zip(places, map(unpacked, data), times, strict=True):
                if self._is_pong(message):
                    self.reader.builder.filtered += 1
                else:
                    self.reader.add_bytes(place, message, None, at)
        records = self.reader.builder.take()
        if records.rejects or records.filtered:
            self._reporter.log_errors(map(unpacked, data))
        records.rejects, records.live = (
            list(map(self._reporter.redact_reject, records.rejects)),
            True,
        )
        return records

    def _is_pong(self, message: bytes) -> bool:
        return self.session.ping is not None and message[:8].strip().lower() == b"pong"

    def hide_secrets(self, text: str) -> str:
        return self._reporter.without_secrets(text)

    def _explain(self, error: Any) -> str:
        """Describe an error, with the server's last message."""
        reason = getattr(getattr(error, "rcvd", None), "reason", "")
        words = [reason, getattr(error, "words", self._last_message).decode(errors="replace")]
        if isinstance(error, _errors.InvalidStatus):
            words.append(bytes(error.response.body or b"").decode(errors="replace"))
        said = self._reporter.redact(" ".join(words))
        return self._cause(error) + (f"; it last said: {said}" if said else "")

    def _cause(self, error: Any) -> str:
        if isinstance(error, _errors.InvalidStatus):
            status = error.response.status_code
            hint = f"; see {self.endpoint.variable('TOKEN')}" if status in (401, 403) else ""
            return f"it answered with HTTP status {status}{hint}"
        if isinstance(error, LoginError):
            return "no answer to the login held the text of --login-ok"
        if _is_refusal(error):
            hint = f"check --subscribe and {self.endpoint.variable('TOKEN')}"
            return f"it closed the connection with code {error.rcvd.code}; {hint}"
        if isinstance(error, _errors.ConnectionClosed):
            return "the connection is lost"
        if isinstance(error, _errors.InvalidHandshake | EOFError):
            return "it does not speak WebSocket here; it may need wss://"
        if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | TimeoutError):
            # asyncio's message names the address rather than the cause.
            if (error.errno or 0) > 0:
                return os.strerror(error.errno or 0)
            return self.endpoint.unreachable() or "the connection is lost"
        return self.endpoint.explain(error)

    def close(self) -> None:
        self._open.close()


def open_source(endpoint: Endpoint, options: Options) -> WebSocketSource:
    running = options.running
    pings = running.ping, running.seconds_between_pings, PING_AFTER
    session = SessionOptions(running.subscribe, *pings, running.login, running.login_ok)
    return WebSocketSource(
        endpoint, options.reading, options.needs_times, session, bool(running.state)
    )
