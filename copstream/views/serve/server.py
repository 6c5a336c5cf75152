"""A small HTTP server on threads of its own. It only reads, and never holds up the loop."""

import contextlib
import hmac
import ipaddress
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterable, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from copstream.errors import CopstreamError, SettingsError

_MOST_CONNECTIONS = 64


class Response(NamedTuple):
    body: bytes | Iterable[bytes]
    kind: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = {}


class Route(NamedTuple):
    """A `private` route shows data, so off loopback it needs the token."""

    answer: Callable[[Mapping[str, str]], Response]
    private: bool = False


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    block_on_close = False
    allow_reuse_address = True
    request_queue_size = 64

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
        self.address_family = socket.AF_INET6 if match[1] else socket.AF_INET
        self._room = threading.Semaphore(_MOST_CONNECTIONS)
        try:
            super().__init__((host, int(match[3])), _Handler)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", "no such host")
            raise CopstreamError(
                f"cannot serve on {address}: {reason}; give --serve another"
            ) from None
        self.is_local = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self.url = f"http://{f'[{host}]' if match[1] else host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def respond(self, target: str, headers: Any) -> Response:
        path, _, query = target.partition("?")
        route, arguments = self.routes.get(path), dict(parse_qsl(query, keep_blank_values=True))
        if route is None:
            return Response(b"There is no such page.\n", status=404)
        # A page on another site can point a name of its own at this address, but not an IP number.
        host = re.sub(r":\d*$", "", headers.get("Host", "")).strip("[]").lower()
        if (route.private or self.is_local) and host not in self.names and not _ip(host):
            return Response(b"This host name is not allowed; see --serve-host.\n", status=403)
        if route.private and (self.token or not self.is_local):
            if not self.token:
                return Response(
                    b"Off loopback the dashboard needs COPSTREAM_SERVE_TOKEN set.\n", status=403
                )
            given = arguments.get("token") or headers.get("Authorization", "").removeprefix(
                "Bearer "
            )
            if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
                return Response(b"Add ?token= and the token to the address.\n", status=401)
        return route.answer(arguments)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # the client has gone, or stalled
                super().finish_request(request, client_address)
        finally:
            self._room.release()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 20

    def do_GET(self) -> None:
        response = self.server.respond(self.path, self.headers)
        self.send_response(response.status)
        headers = {
            "Content-Type": response.kind,
            "Cache-Control": "no-store",
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
            **response.headers,
        }
        if isinstance(response.body, bytes):
            headers["Content-Length"] = str(len(response.body))
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if not isinstance(response.body, bytes):  # so that a reader that stalls is soon felt
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        if self.command == "GET":
            for part in [response.body] if isinstance(response.body, bytes) else response.body:
                self.wfile.write(part)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "copstream"

    def log_message(self, format: str, *args: Any) -> None:
        """A request's address may hold the token."""
