"""Posts JSON to one address over a kept connection, and says what an answer means."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any

import urllib3

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.http_client import FAILURES, HttpClient, cause_of
from copstream.connectors.retry import is_retryable, retry_after
from copstream.runtime.delivery.sender import THREAD
from copstream.runtime.delivery.transport import Receipt, RefusedError, Transport, UnavailableError

_TOO_LARGE = 413
_LONGEST_ANSWER = 1 << 16  # bytes


class StatusError(RefusedError):
    """A refusal with its HTTP status. `answer` may hold secrets, so it is not for the log."""

    def __init__(self, reason: str, status: int, answer: bytes) -> None:
        super().__init__(reason)
        self.status, self.answer = status, answer


class TooLargeError(StatusError):
    pass


def send_halving(events: Sequence[bytes], send_some: Callable[[Sequence[bytes]], int]) -> Receipt:
    """Send as many of the oldest events as fit. One that is too large by itself is dropped."""
    while True:
        try:
            return Receipt(range(send_some(events)))
        except TooLargeError as error:
            if len(events) == 1:
                return Receipt([0], [str(error)])
            events = events[: len(events) // 2]


class HttpTransport(Transport):
    def __init__(self, endpoint: Endpoint, shares_login: bool, secrets: Iterable[str] = ()) -> None:
        """Set up the connection pool.

        The environment's login or token is sent only with `shares_login`.
        """
        self.endpoint = endpoint
        service, plus, _ = endpoint.connector.scheme.rpartition("+")
        self.name = f"{service}{plus}{endpoint}"
        login = endpoint.authorization() if shares_login or endpoint.login else {}
        self._client = HttpClient(endpoint, login, "10s", secrets)

    def connect(self, notes: Any) -> None:
        if not self._client.proxy and (reason := self.endpoint.unreachable()):
            raise UnavailableError(reason)

    def check(self) -> str:
        if self._client.proxy:
            return "it is behind a proxy, and cannot be checked without sending"
        if reason := self.endpoint.unreachable():
            raise UnavailableError(reason)
        return "it takes connections; its path and login cannot be checked without sending"

    def post(self, body: bytes) -> None:
        """Post the body within the timeout.

        It uses a thread, because a socket timeout does not end a slow response.
        """
        answer: Future[None] = Future()

        def ask() -> None:
            try:
                self._request(body)
                answer.set_result(None)
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask, name=THREAD, daemon=True).start()
        try:
            answer.result(self._client.timeout)
        except FAILURES as error:
            raise UnavailableError(self.endpoint.explain(cause_of(error))) from None

    def _request(self, body: bytes) -> None:
        words = b""
        with (
            self._client.request(self.endpoint.url, body) as response,
            contextlib.suppress(urllib3.exceptions.HTTPError),  # the status is what counts
        ):
            words = response.read(_LONGEST_ANSWER)
        if 200 <= response.status < 300:
            return
        said = self._client.redact(words.decode(errors="replace"))
        reason = f"it answered with HTTP status {response.status}" + f" ({said})" * bool(said)
        if is_retryable(response.status):
            wait = retry_after(response.headers.get("Retry-After", "").strip())
            raise UnavailableError(reason, wait)
        kind = TooLargeError if response.status == _TOO_LARGE else StatusError
        raise kind(reason, response.status, words)

    def close(self) -> None:
        self._client.close()
