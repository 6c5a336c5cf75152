"""Addresses, and the secrets that go with them."""

import base64
import os
import re
import socket
import ssl
import string
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote

from copstream.base.system.secrets import secret
from copstream.connectors.registry import SCHEMES, Connector
from copstream.errors import CopstreamError, SettingsError

_ADDRESS = re.compile(r"([\w+]+)://(?:([^/]*)@)?([^/?]*)(.*)", re.DOTALL)
_HOST = re.compile(r"(\[[0-9a-fA-F:.]+\]|(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)(?::([0-9]{1,5}))?")


class DownError(CopstreamError):
    """A server does not answer at the start. A run with a state folder waits for it."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason or message


def is_down(error: OSError) -> bool:
    """Return whether a failure to connect may pass by itself, as a wrong certificate does not."""
    return isinstance(error, ssl.SSLEOFError) or not isinstance(error, ssl.SSLError)


@dataclass(frozen=True)
class Endpoint:
    """A parsed address.

    Its `str` omits the login, and the path and query of a web address, because they may hold
    tokens.
    """

    connector: Connector
    scheme: str  # without the service before a +
    hosts: tuple[tuple[str, int], ...]
    path: str = field(repr=False)
    login: str = field(repr=False)
    more_topics: tuple[str, ...] = ()
    options: tuple[str, ...] = field(default=(), repr=False)  # those of --kafka-option
    role: str = ""  # replaces `family` in the names of its environment variables

    @classmethod
    def parse(cls, address: str) -> "Endpoint":
        match = _ADDRESS.fullmatch(address)
        if not match or match[1].lower() not in SCHEMES:
            raise SettingsError(
                f"an address must start with one of {'://, '.join(SCHEMES)}://, or for a sink "
                "with event types, as in alert,forecast=https://"
            )
        connector, scheme = SCHEMES[match[1].lower()], match[1].lower().rpartition("+")[2]
        usual_port = connector.ports[match[1].lower() != connector.scheme]
        hosts = [_HOST.fullmatch(host) for host in match[3].split(",")]
        pairs = [(h[1].strip("[]"), int(h[2] or usual_port)) for h in hosts if h]
        wrong = len(pairs) < len(hosts) or not all(0 < port < 65536 for _, port in pairs)
        if wrong or (len(pairs) > 1 and not connector.many_hosts) or not address.isprintable():
            raise SettingsError(
                f"the {scheme} address is malformed; write {scheme}://HOST:PORT/..."
            )
        return cls(connector, scheme, tuple(pairs), match[4], match[2] or "")

    def joined(self, others: Sequence["Endpoint"]) -> "Endpoint":
        """Combine addresses on one server into one endpoint with all their topics."""
        if others and not self.connector.many_topics:
            raise SettingsError("give files, or one address, as the source")
        if any((each.scheme, each.hosts) != (self.scheme, self.hosts) for each in others):
            raise SettingsError("the addresses of one run must be topics on the same server")
        return replace(self, more_topics=tuple(each.topic for each in others))

    @property
    def family(self) -> str:
        """The connector's part of its environment variables' names, such as KAFKA."""
        return self.connector.scheme.rpartition("+")[2].upper()

    @property
    def has_tls(self) -> bool:
        return self.scheme != self.family.lower()

    @property
    def servers(self) -> list[str]:
        return [
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.hosts
        ]

    @property
    def topic(self) -> str:
        if not self.path[1:]:
            raise SettingsError(f"{self} names no topic; write {self.scheme}://HOST:PORT/TOPIC")
        return unquote(self.path[1:])

    @property
    def topics(self) -> list[str]:
        return list(dict.fromkeys([self.topic, *self.more_topics]))

    @property
    def url(self) -> str:
        """The URL without the login, and without the port if that is the default."""
        server = self.servers[0].removesuffix(f":{self.connector.ports[self.has_tls]}")
        return (
            f"{self.scheme}://{server}{quote(self.path.partition('#')[0], safe=string.punctuation)}"
        )

    def or_path(self, usual: str) -> "Endpoint":
        """Return the endpoint with the service's default path, if the address has none."""
        return self if self.path.strip("/") else replace(self, path=usual)

    def __str__(self) -> str:
        path = self.path.partition("?")[0] if self.connector.has_topics else ""
        servers = ",".join(self.servers) if self.connector.is_server else self.hosts[0][0]
        return f"{self.scheme}://{servers}{path}" + "".join(f", {t}" for t in self.more_topics)

    def is_on_server_of(self, other: "Endpoint") -> bool:
        """Return whether both endpoints resolve to the same host and port."""

        def resolved(host: str, port: int) -> set[object]:
            try:
                return {found[4][:2] for found in socket.getaddrinfo(host, port)}
            except OSError:
                return {(host, port)}

        return bool(resolved(*self.hosts[0]) & resolved(*other.hosts[0]))

    def variable(self, name: str) -> str:
        return f"COPSTREAM_{self.role or self.family}_{name}"

    def setting(self, name: str) -> str | None:
        return os.environ.get(self.variable(name)) or None

    def secret(self, name: str) -> str | None:
        return secret(self.variable(name))

    def credentials(self) -> tuple[str, str] | None:
        user, _, password = self.login.partition(":")
        name = unquote(user) or self.secret("USERNAME")
        return (name, unquote(password) or self.secret("PASSWORD") or "") if name else None

    def authorization(self, token_kind: str = "Bearer") -> dict[str, str]:
        """Return the Authorization header. A login in the address takes precedence over a token."""
        if not self.login and (token := self.secret("TOKEN")):
            if not (token.isascii() and token.isprintable()):
                raise SettingsError(f"{self.variable('TOKEN')} holds characters that no token has")
            return {"Authorization": f"{token_kind} {token}"}
        if credentials := self.credentials():
            login = base64.b64encode(":".join(credentials).encode()).decode()
            return {"Authorization": f"Basic {login}"}
        return {}

    def probe(self) -> None:
        """Raise an error with the cause if no host accepts a connection."""
        if error := self._connection_error():
            raise self.cannot_reach(error)

    def cannot_reach(self, error: OSError) -> CopstreamError:
        reason = self.explain(error)
        message = f"cannot reach {self}: {reason}"
        return DownError(message, reason) if is_down(error) else CopstreamError(message)

    def unreachable(self) -> str | None:
        """Return why no host accepts a connection, or None if one does."""
        error = self._connection_error()
        return self.explain(error) if error else None

    def _connection_error(self) -> OSError | None:
        failure, tls = None, self.tls()
        for host, port in self.hosts:
            try:
                with socket.create_connection((host, port), 5 / len(self.hosts)) as connection:
                    if tls:
                        tls.wrap_socket(connection, server_hostname=host).close()
            except OSError as error:
                failure = error
            else:
                return None
        return failure

    def tls(self) -> ssl.SSLContext | None:
        if not self.has_tls:
            return None
        name = "CA_FILE"
        try:
            context = ssl.create_default_context(cafile=self.setting(name))
            if certificate := self.setting(name := "CERT_FILE"):
                password = self.secret("KEY_PASSWORD") or ""
                context.load_cert_chain(certificate, self.setting("KEY_FILE"), password)
        except OSError as error:
            raise SettingsError(
                f"cannot use the file in {self.variable(name)}: {error.strerror}"
            ) from None
        return context

    def explain(self, error: BaseException) -> str:
        """Describe a connection error without quoting the address."""
        if isinstance(error, ssl.SSLCertVerificationError):
            hint = f"see {self.variable('CA_FILE')}"
            return f"its certificate is not trusted ({error.verify_message}); {hint}"
        if isinstance(error, ssl.SSLError):
            return f"TLS failed ({error.reason})"
        if isinstance(error, TimeoutError):
            return "it did not answer in time"
        return getattr(error, "strerror", None) or type(error).__name__
