"""A connection to a Kafka cluster: creates clients and topics, and explains errors."""

import contextlib
import logging
import queue
import re
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from typing import TypeVar

from copstream.base.system.extras import require
from copstream.base.system.lazy import load
from copstream.connectors.endpoint import DownError, Endpoint
from copstream.connectors.kafka.clients.port import (
    TIMEOUT,
    Admin,
    Client,
    ClientError,
    Topic,
    within,
)
from copstream.connectors.kafka.login import Login
from copstream.connectors.kafka.tuning import client_options
from copstream.errors import CopstreamError, SettingsError

T = TypeVar("T")

log = logging.getLogger("copstream")

_CLIENTS = {"kafka-python": "clients.python:Client", "confluent-kafka": "clients.confluent:Client"}
_ASK_FOR_VERSIONS = bytes.fromhex("0000000a 0012 0000 00000001 ffff")  # which needs no login
_SILENT = "the broker does not answer"


class _LastWarning(logging.Handler):
    """Keeps the client's last warning, because its errors often report only a timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.text, self.at = "", 0.0

    def emit(self, record: logging.LogRecord) -> None:
        text = re.sub(r".*\[thrd:.*?\]: ", "", record.getMessage())
        is_telling = re.search("(?i)authenticat|sasl|replicas", text)
        if is_telling or (not self.recent() and "CONFWARN" not in text):
            self.text, self.at = text, time.monotonic()

    def recent(self) -> str:
        return self.text if time.monotonic() - self.at < 2 * TIMEOUT else ""


_last_warning = _LastWarning()
logging.getLogger("kafka").addHandler(_last_warning)


class Cluster:
    """A Kafka cluster. Creating one fails at once, with the cause, if it cannot be reached."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.topics = topics_of(endpoint)
        self.options = client_options(endpoint.options)
        self.login = Login(endpoint)
        self.client: Client = load(__package__, _client_of(endpoint))(
            self._live_servers, self.login, self.options
        )
        endpoint.probe()  # a client reports a refused connection or certificate as a time-out

    def _live_servers(self) -> list[str]:
        """Return the first server that answers, because a frozen one would use up the timeout."""
        endpoint, answered = self.endpoint, queue.SimpleQueue[str]()

        def ask(host: str, port: int, server: str) -> None:
            with contextlib.suppress(OSError), socket.create_connection((host, port), 2) as plain:
                tls = endpoint.tls()
                with tls.wrap_socket(plain, server_hostname=host) if tls else plain as link:
                    link.sendall(_ASK_FOR_VERSIONS)
                    if link.recv(4096):
                        answered.put(server)

        if len(endpoint.hosts) > 1:
            for host, server in zip(endpoint.hosts, endpoint.servers, strict=True):
                threading.Thread(target=ask, args=(*host, server), daemon=True).start()
            with contextlib.suppress(queue.Empty):
                return [answered.get(timeout=2)]
        return endpoint.servers

    def admin(self) -> contextlib.closing[Admin]:
        return contextlib.closing(self.client.admin())

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Convert a `ClientError` into a `CopstreamError` with its explanation."""
        try:
            yield
        except ClientError as error:
            raise self.failure(error) from None

    def failure(self, error: ClientError) -> CopstreamError:
        reason = self.reason(error)
        message = f"{self.endpoint}: {reason}"
        return DownError(message, reason) if reason.startswith(_SILENT) else CopstreamError(message)

    def reason(self, error: ClientError, written: Iterable[str] = ()) -> str:
        """Explain an error. `written` are the topics that the failed call was writing to."""
        remark, variable = _last_warning.recent(), self.endpoint.variable
        if error.is_of("authenticat|sasl") or (
            error.is_unreachable
            and self.login.mechanism
            and re.search("(?i)authenticat|sasl", remark)
        ):
            reason = f"the broker refused the login; check {variable('USERNAME')}, _PASSWORD, "
            reason += f"_MECHANISM and TLS ({remark or error})"
        elif error.is_too_large:
            reason = "an event is too large; raise the topic's max.message.bytes or --minsup"
        elif error.is_of("codec"):
            reason = 'the topic is compressed; in a clone, run pip install ".[kafka-codecs]"'
        elif not error.is_permanent and (short := self._short_of_replicas(written)):
            reason = short
        elif error.is_unreachable:
            reason = _SILENT + f" ({remark})" * bool(remark)
        else:
            reason = str(error)
        return self.login.hide(reason)

    def _short_of_replicas(self, topics: Iterable[str]) -> str | None:
        """Name a topic with too few in-sync replicas. Clients retry that error silently."""

        def look() -> str | None:
            with self.admin() as admin:
                for name in topics:
                    needed = int(settings_of(admin, name).get("min.insync.replicas", 1))
                    topic = admin.topic(name)
                    if topic and (has := min(topic.in_sync)) < min(needed, topic.replicas):
                        return f"{name} has too few in-sync replicas: {has}, and it needs {needed}"
            return None

        with contextlib.suppress(ClientError):
            return within(2.0, look) if topics else None
        return None

    @contextlib.contextmanager
    def starting(self) -> Iterator[Admin]:
        """Yield an admin client for start-up requests, whose failure ends the run."""
        try:
            with self.admin() as admin:
                yield admin
        except ClientError as error:
            reason = self.reason(error)
            if reason.startswith(_SILENT):
                login = self.endpoint.variable("USERNAME")
                reason += f"; it may need TLS (kafkas://) or a login ({login})"
                raise DownError(f"{self.endpoint}: {reason}", reason) from None
            raise CopstreamError(f"{self.endpoint}: {reason}") from None

    def patiently(self, job: Callable[[], T]) -> T:
        """Retry a start-up request, because a new topic may not have its leaders yet."""
        deadline = time.monotonic() + TIMEOUT
        with self.explained():
            while True:
                try:
                    return job()
                except ClientError as error:
                    if error.is_permanent or time.monotonic() > deadline:
                        raise
                    time.sleep(0.1)

    def identity(self) -> str:
        """Return the cluster's id, which is the same at all of its addresses."""
        with self.starting() as admin:
            return admin.cluster_id()

    def ensure(self, name: str, partitions: int, like: str | None = None, **settings: str) -> Topic:
        """Create a topic if it is missing, with the replication settings of the topic `like`.

        Writers that are made afterwards send batches that fit the topic.
        """
        with self.starting() as admin:
            model = admin.topic(like) if like else None
            if (topic := admin.topic(name)) is None:
                if like and (needed := settings_of(admin, like).get("min.insync.replicas")):
                    settings["min.insync.replicas"] = needed
                topic = _made(admin, name, partitions, model.replicas if model else -1, settings)
            if limit := settings_of(admin, name).get("max.message.bytes"):
                self.client.fit_batches(int(limit))
        if model and topic.replicas < model.replicas:
            log.warning(
                "%s has fewer replicas (%d) than the input (%d), so the loss of a broker can lose "
                "it; give it more with kafka-reassign-partitions",
                *(name, topic.replicas, model.replicas),
            )
        return topic


def _made(admin: Admin, name: str, partitions: int, replicas: int, more: dict[str, str]) -> Topic:
    try:
        admin.create(name, partitions, replicas, more)
        log.info("made the topic %s", name)
    except ClientError as error:
        if not error.is_of("alreadyexists"):  # another worker was first
            raise
    deadline = time.monotonic() + TIMEOUT
    while (topic := admin.topic(name)) is None:
        if time.monotonic() > deadline:
            raise ClientError("authorization", f"this login may not see the topic {name}")
        time.sleep(0.05)
    return topic


def settings_of(admin: Admin, topic: str) -> dict[str, str]:
    """Return a topic's configuration, which is empty if the login may not see it."""
    try:
        return admin.settings(topic)
    except ClientError as error:
        if error.is_permanent or error.is_of("unknowntopic"):
            return {}
        raise


def _client_of(endpoint: Endpoint) -> str:
    usual = "confluent-kafka" if find_spec("confluent_kafka") else "kafka-python"
    name = endpoint.setting("CLIENT") or usual
    if name not in _CLIENTS:
        raise SettingsError(f"{endpoint.variable('CLIENT')} must be {' or '.join(_CLIENTS)}")
    if name == "confluent-kafka":
        require("confluent_kafka", "fast-kafka")
    return _CLIENTS[name]


def topics_of(endpoint: Endpoint) -> list[str]:
    names = {name for each in endpoint.topics for name in each.split(",")}
    return [checked_name(name, "a Kafka topic") for name in sorted(names)]


def checked_name(name: str, what: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
        raise SettingsError(f"the name of {what} may hold only letters, digits, '.', '_' and '-'")
    return name
