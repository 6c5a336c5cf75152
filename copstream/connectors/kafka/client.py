"""kafka-python's clients, with the settings under which they neither lose nor repeat."""

import contextlib
import logging
import re
from collections.abc import Iterator
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.inet import KafkaNetSocket

from copstream.connectors.endpoint import Endpoint
from copstream.errors import CopstreamError, SettingsError

log = logging.getLogger("copstream")

START_MS = 8000
POLL = 1000  # messages: more fall out of the cache, and burden the garbage collector
LARGE = 900_000  # bytes
_GZIP = 1
FOREVER_MS = 2**31 - 1
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_sock_connect = KafkaNetSocket.sock_connect


async def _connect_or_close(factory: Any, net: Any, sock: Any, *more: Any, **named: Any) -> Any:
    """The client leaves refused sockets to the garbage collector, so an outage piles them up."""
    try:
        return await _sock_connect(factory, net, sock, *more, **named)
    except BaseException:
        sock.close()
        raise


KafkaNetSocket.sock_connect = _connect_or_close


class Cluster:
    """Made at the start of a run, when it fails quickly and clearly."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.topic = checked_name(endpoint.topic, "a Kafka topic")
        tls, credentials = endpoint.tls(), endpoint.credentials()
        self._config: dict[str, Any] = {
            "bootstrap_servers": endpoint.servers,
            "client_id": "copstream",
            "security_protocol": "SASL_" * bool(credentials) + ("SSL" if tls else "PLAINTEXT"),
            "ssl_context": tls,
            "bootstrap_timeout_ms": START_MS,
            "reconnect_backoff_max_ms": 1000,
        }
        if credentials:
            mechanism = (endpoint.setting("MECHANISM") or "PLAIN").upper()
            if mechanism not in _MECHANISMS:
                raise SettingsError(
                    f"{endpoint.variable('MECHANISM')} must be one of {', '.join(_MECHANISMS)}"
                )
            names = ("sasl_mechanism", "sasl_plain_username", "sasl_plain_password")
            self._config.update(zip(names, (mechanism, *credentials), strict=True))
        endpoint.probe()  # the client reports a refused connection or certificate as a time-out

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turns the client's errors into ours."""
        try:
            yield
        except errors.KafkaError as error:
            raise self.failure(error) from None

    def failure(self, error: BaseException) -> CopstreamError:
        name, login = type(error).__name__, self.endpoint.variable("USERNAME")
        # At the start the client retries a refused login, and then reports a time-out.
        silent = "bootstrap" in str(error) and "sasl_mechanism" in self._config
        if silent or "Authentication" in name or "Sasl" in name:
            reason = f"the broker refused the login; check {login}, _PASSWORD, _MECHANISM and TLS"
        elif isinstance(error, errors.KafkaTimeoutError | errors.KafkaConnectionError):
            reason = f"the broker does not answer; it may need TLS (kafkas://) or a login ({login})"
        elif isinstance(error, errors.MessageSizeTooLargeError):
            reason = "an event is too large; raise the topic's max.message.bytes or --minsup"
        elif isinstance(error, errors.UnsupportedCodecError):
            reason = 'the topic is compressed; in a clone, run pip install ".[kafka-codecs]"'
        else:
            reason = str(error)
        return CopstreamError(f"{self.endpoint}: {reason}")

    def identity(self) -> str:
        """The cluster's id, by whichever of its addresses it was reached."""
        with self.explained(), contextlib.closing(KafkaAdminClient(**self._config)) as admin:
            return str(admin.describe_cluster()["cluster_id"])

    def partitions(self, topic: str, create: int | None = None, **configs: str) -> int:
        """How many partitions a topic has. A missing one is made if `create` says with how many."""
        with self.explained(), contextlib.closing(KafkaAdminClient(**self._config)) as admin:
            if topic not in admin.list_topics():
                if create is None:
                    raise CopstreamError(
                        f"{self.endpoint}: there is no topic {topic}, or this login may not see "
                        "it; `copstream feed` makes and fills one"
                    )
                with contextlib.suppress(errors.TopicAlreadyExistsError):  # another was first
                    admin.create_topics({topic: {"num_partitions": create, "configs": configs}})
                    log.info("made the topic %s", topic)
                admin.wait_for_topics([topic])
            return len(admin.describe_topics([topic])[0]["partitions"])

    def consumer(self, **more: Any) -> Any:
        config = {
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            "max_poll_records": POLL,
            "fetch_max_wait_ms": 100,
        }
        return KafkaConsumer(**self._config | config | more)

    def producer(self, **more: Any) -> Any:
        config = {
            "allow_auto_create_topics": False,
            "delivery_timeout_ms": FOREVER_MS,
            "max_block_ms": START_MS,
            "metrics_enabled": False,
            "batch_size": 1 << 18,
            "linger_ms": 2,
            "retry_backoff_ms": 20,  # a transaction often has to wait for the last one to settle
            "max_request_size": 1 << 25,
        }
        return KafkaProducer(**self._config | config | more)


def send(
    producer: Any, topic: str, value: bytes | None, key: bytes, partition: int | None = None
) -> Any:
    """Compresses only what could pass the broker's 1 MB, as a full cops event can.

    The client's gzip has no level but the slowest, and no public way to choose for one message.
    A message of this size always starts a batch, and a batch keeps the codec that it started with.
    """
    producer._accumulator.config["compression_attrs"] = _GZIP * (len(value or b"") > LARGE)
    return producer.send(topic, value, key, partition=partition)


def close_producer(producer: Any) -> None:
    """Without waiting long for a broker that may be gone."""
    with contextlib.suppress(errors.KafkaError):
        producer.close(1)
    producer._sender.force_close()  # `close` leaves the thread running if its flush times out


def committed_offset(consumer: Any, partition: Any) -> int | None:
    """The group's offset as it is now.

    The client keeps a question that timed out, and gives its answer to the next like it, however
    much later that comes. So the first answer may be from before another owner's commits.
    """
    consumer.committed(partition, timeout_ms=START_MS)
    offset: int | None = consumer.committed(partition, timeout_ms=START_MS)
    return offset


def finish_rebalance(consumer: Any) -> None:
    """Have later polls carry on with the rebalance that is starting.

    A leader that rejoins because a topic changed forgets why once it has worked out the assignment.
    If the poll times out then, the client has no partitions and sends no heartbeats ever after.
    """
    consumer._coordinator.request_rejoin()


def checked_name(name: str, what: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
        raise SettingsError(f"the name of {what} may hold only letters, digits, '.', '_' and '-'")
    return name


def is_lasting(error: BaseException) -> bool:
    """Whether trying again cannot help."""
    words = (
        "Authoriz",
        "Authentication",
        "TooLarge",
        "Unsupported",
        "Incompatible",
        "InvalidTopic",
    )
    return any(word in f"{type(error).__name__} {error}" for word in words)
