"""The HTTP client of webhooks and databases: logins, TLS, proxies and kept connections."""

import contextlib
import logging
import threading
import urllib.request
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

import urllib3

from copstream.base.times import SECOND, parse_duration
from copstream.base.version import __version__
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor

FAILURES = (OSError, urllib3.exceptions.HTTPError)

_own = threading.local()  # `is_asking` is true during a request of this client

# urllib3 logs the address of each request, and with it any token.
for _name in "connection", "connectionpool", "poolmanager", "response":
    logging.getLogger(f"urllib3.{_name}").addFilter(lambda _: not getattr(_own, "is_asking", False))


class HttpClient:
    def __init__(
        self, endpoint: Endpoint, login: dict[str, str], timeout: str, secrets: Iterable[str] = ()
    ) -> None:
        """`login` holds headers. `timeout` applies unless the endpoint's variable gives one."""
        timeout = endpoint.setting("TIMEOUT") or timeout
        self.timeout = parse_duration(timeout, endpoint.variable("TIMEOUT")) / SECOND
        self._headers = login | {"User-Agent": f"copstream/{__version__}"}
        hidden = [*secrets, *(header.partition(" ")[2] for header in login.values())]
        self.redact = Redactor(endpoint.path, [*hidden, *(endpoint.credentials() or ())[1:]])
        self.proxy = urllib.request.getproxies().get(endpoint.scheme)
        if self.proxy and urllib.request.proxy_bypass(endpoint.hosts[0][0]):
            self.proxy = None
        self._pool = _pool(self.proxy, {"ssl_context": endpoint.tls()} if endpoint.has_tls else {})

    @contextlib.contextmanager
    def request(self, url: str, json: bytes | None = None) -> Iterator[urllib3.BaseHTTPResponse]:
        """Post the JSON, or get the URL, and give the unread response. Raises one of `FAILURES`.

        It follows no redirect, because a post may become a GET, and its events would be gone.
        """
        _own.is_asking = True
        try:
            response = self._pool.request(
                "GET" if json is None else "POST",
                url,
                body=json,
                headers=self._headers | ({"Content-Type": "application/json"} if json else {}),
                timeout=self.timeout,
                retries=False,
                redirect=False,
                preload_content=False,
            )
            try:
                yield response
            finally:
                if not response.closed:
                    response.close()
                response.release_conn()
        finally:
            _own.is_asking = False

    def close(self) -> None:
        for key in self._pool.pools.keys():  # noqa: SIM118
            self._pool.pools[key].close()  # `clear` leaves this to the garbage collector
        self._pool.clear()


def _pool(proxy: str | None, options: dict[str, Any]) -> urllib3.PoolManager:
    if not proxy:
        return urllib3.PoolManager(**options)
    url = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=unquote(url.auth)) if url.auth else None
    return urllib3.ProxyManager(url._replace(auth=None).url, proxy_headers=login, **options)


def cause_of(error: BaseException) -> BaseException:
    """Return the system error that urllib3 has wrapped."""
    while not isinstance(error, OSError) and (inner := error.__cause__ or error.__context__):
        error = inner
    return error
