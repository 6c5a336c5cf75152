"""Posts JSON to one address over a kept connection, and says what an answer means."""

import contextlib
import logging
import threading
import urllib.request
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any
from urllib.parse import unquote

import urllib3

from copstream.base.times import SECOND, parse_duration
from copstream.base.version import __version__
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor
from copstream.connectors.retry import is_retryable, retry_after
from copstream.runtime.delivery.sender import THREAD
from copstream.runtime.delivery.transport import Receipt, RefusedError, Transport, UnavailableError

_TOO_LARGE = 413
_LONGEST_ANSWER = 1 << 16  # bytes

# urllib3 logs the address of each request, and with it any token.
for _name in "connection", "connectionpool", "poolmanager", "response":
    logging.getLogger(f"urllib3.{_name}").addFilter(lambda record: record.threadName != THREAD)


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
        timeout = endpoint.setting("TIMEOUT") or "10s"
        self._timeout = parse_duration(timeout, endpoint.variable("TIMEOUT")) / SECOND
        login = endpoint.authorization() if shares_login or endpoint.login else {}
        self._headers = login | {
            "Content-Type": "application/json",
            "User-Agent": f"copstream/{__version__}",
        }
        hidden = [*secrets, *(header.partition(" ")[2] for header in login.values())]
        self._redact = Redactor(endpoint.path, [*hidden, *(endpoint.credentials() or ())[1:]])
        self._proxy = urllib.request.getproxies().get(endpoint.scheme)
        if self._proxy and urllib.request.proxy_bypass(endpoint.hosts[0][0]):
            self._proxy = None
        self._pool = _pool(self._proxy, {"ssl_context": endpoint.tls()} if endpoint.has_tls else {})

    def connect(self, notes: Any) -> None:
        if not self._proxy and (reason := self.endpoint.unreachable()):
            raise UnavailableError(reason)

    def check(self) -> str:
        if self._proxy:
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
            answer.result(self._timeout)
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise UnavailableError(self.endpoint.explain(_cause(error))) from None

    def _request(self, body: bytes) -> None:
        # No redirects: one may be followed with a GET, and the events would be gone.
        response = self._pool.request(
            "POST",
            self.endpoint.url,
            body=body,
            headers=self._headers,
            timeout=self._timeout,
            retries=False,
            redirect=False,
            preload_content=False,
        )
        words = b""
        with contextlib.suppress(urllib3.exceptions.HTTPError):  # the status is what counts
            words = response.read(_LONGEST_ANSWER)
        if not response.closed:
            response.close()
        response.release_conn()
        if 200 <= response.status < 300:
            return
        said = self._redact(words.decode(errors="replace"))
        reason = f"it answered with HTTP status {response.status}" + f" ({said})" * bool(said)
        if is_retryable(response.status):
            wait = retry_after(response.headers.get("Retry-After", "").strip())
            raise UnavailableError(reason, wait)
        kind = TooLargeError if response.status == _TOO_LARGE else StatusError
        raise kind(reason, response.status, words)

    def close(self) -> None:
        for key in self._pool.pools.keys():  # noqa: SIM118
            self._pool.pools[key].close()  # `clear` leaves this to the garbage collector


def _pool(proxy: str | None, options: dict[str, Any]) -> urllib3.PoolManager:
    if not proxy:
        return urllib3.PoolManager(**options)
    url = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=unquote(url.auth)) if url.auth else None
    return urllib3.ProxyManager(url._replace(auth=None).url, proxy_headers=login, **options)


def _cause(error: BaseException) -> BaseException:
    """Return the system error that urllib3 has wrapped."""
    while not isinstance(error, OSError) and (inner := error.__cause__ or error.__context__):
        error = inner
    return error
