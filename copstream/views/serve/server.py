"""The HTTP server, on a thread of its own. It only reads, and never holds up the loop.

It is asynchronous, so an open dashboard holds no thread, and their number has a limit that no other
route counts toward.
"""

import asyncio
import contextlib
import hmac
import ipaddress
import re
import socket
import threading
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

from copstream.base.system.extras import require
from copstream.errors import CopstreamError, SettingsError

_uvicorn = require("uvicorn", "serve")
_requests = require("starlette.requests", "serve")
_responses = require("starlette.responses", "serve")

MOST_STREAMS = 64
_STALLED_AFTER = 20.0  # seconds
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Accel-Buffering": "no",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Response(NamedTuple):
    body: bytes | Callable[[], AsyncIterator[bytes]]
    kind: str = "text/plain; charset=utf-8"
    status: int = 200


class Route(NamedTuple):
    """A handler for a path. A `private` one shows data, so off loopback it needs the token.

    `trusted` answers in place of `answer` for a caller who may see data.
    """

    answer: Callable[[Mapping[str, str]], Response]
    private: bool = False
    trusted: Callable[[Mapping[str, str]], Response] | None = None


def _is_ip(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host) is not None
    return False


class Server:
    def __init__(
        self, address: str, routes: Mapping[str, Route], token: str | None, names: Iterable[str]
    ) -> None:
        match = re.fullmatch(
            r"(?:\[([0-9a-fA-F:]+)\]:|([A-Za-z0-9.-]{0,63}):)?([0-9]{1,5})", address
        )
        if not match or int(match[3]) > 65535:
            raise SettingsError(f"--serve takes HOST:PORT, or PORT for loopback, not {address!r}")
        host = match[1] or match[2] or "127.0.0.1"
        self.routes, self.token = routes, token
        self.names = {name.lower() for name in ("localhost", host, *names)}
        family = socket.AF_INET6 if match[1] else socket.AF_INET
        try:
            self._socket = socket.create_server((host, int(match[3])), family=family)
        except (OSError, UnicodeError, TypeError) as error:
            reason = getattr(error, "strerror", "no such host").partition(" (while")[0]
            raise CopstreamError(
                f"cannot serve on {address}: {reason}; give --serve another"
            ) from None
        # A small buffer reveals a stalled reader sooner.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        bound, port = self._socket.getsockname()[:2]
        self.is_local = ipaddress.ip_address(bound).is_loopback
        self.url = f"http://{f'[{host}]' if match[1] else host}:{port}"
        self._streams = 0
        config = _uvicorn.Config(
            self._serve,
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="critical",
            access_log=False,  # a request's address may hold the token
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        self._server = _uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), daemon=True
        )
        self._thread.start()

    async def _serve(self, scope: Any, receive: Any, send: Any) -> None:
        request = _requests.Request(scope)
        body, kind, status = self._respond(request)
        if isinstance(body, bytes) or request.method == "HEAD":
            content = body if isinstance(body, bytes) else b""
            await _responses.Response(content, status, _HEADERS, kind)(scope, receive, send)
            return

        async def send_in_time(message: Any) -> None:
            await asyncio.wait_for(send(message), _STALLED_AFTER)

        self._streams += 1
        try:
            stream = _responses.StreamingResponse(body(), status, _HEADERS, kind)
            await stream(scope, receive, send_in_time)
        finally:
            self._streams -= 1

    def _respond(self, request: Any) -> Response:
        route, arguments = self.routes.get(request.scope["path"]), request.query_params
        if route is None:
            return Response(b"There is no such page.\n", status=404)
        if request.method not in ("GET", "HEAD"):
            return Response(b"This server only reads.\n", status=405)
        # A page on another site can point a name of its own at this address, but not an IP number.
        host = re.sub(r":\d*$", "", request.headers.get("Host", "")).strip("[]").lower()
        if (route.private or self.is_local) and host not in self.names and not _is_ip(host):
            return Response(b"This host name is not allowed; see --serve-host.\n", status=403)
        is_trusted = self._is_trusted(request)
        if route.private and not is_trusted:
            if not self.token:
                return Response(
                    b"Off loopback the dashboard needs COPSTREAM_SERVE_TOKEN set.\n", status=403
                )
            return Response(b"Add ?token= and the token to the address.\n", status=401)
        if route.private and self._streams >= MOST_STREAMS:
            return Response(b"Too many dashboards are open.\n", status=503)
        return (route.trusted if is_trusted and route.trusted else route.answer)(arguments)

    def _is_trusted(self, request: Any) -> bool:
        if not self.token:
            return self.is_local
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        # People paste a token into the address as it is, where a + would stand for a space.
        typed = re.search(rb"(?:^|&)token=([^&]*)", request.scope["query_string"])
        readings = [request.query_params.get("token") or bearer]
        readings += [typed[1].decode("latin-1"), unquote(typed[1])] if typed else []
        token = self.token.encode()
        return any(hmac.compare_digest(each.encode(errors="replace"), token) for each in readings)

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(3)
        self._socket.close()
