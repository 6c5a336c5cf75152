"""kafka-python, with the settings under which it neither loses nor repeats."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from operator import attrgetter
from typing import Any, TypeVar

import kafka
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.net.sasl.oauth import AbstractTokenProvider

from copstream.connectors.kafka.clients import port, python_internals
from copstream.connectors.kafka.clients.port import (
    TIMEOUT,
    ClientError,
    Committed,
    Fetched,
    Message,
    Place,
    Term,
    abandon,
    within,
)
from copstream.connectors.kafka.login import Login
from copstream.errors import CopstreamError, SettingsError

T = TypeVar("T")

_TIMEOUT_MS = int(1000 * TIMEOUT)
_COLUMNS = [attrgetter(name) for name in ("offset", "key", "value", "timestamp")]
_KINDS = kafka.KafkaConsumer, kafka.KafkaProducer, kafka.KafkaAdminClient
_ISOLATION = "read_uncommitted", "read_committed"


def _client_error(error: BaseException) -> ClientError:
    """Convert an error. The code includes the broker's own error, if the client has wrapped it."""
    return ClientError(
        " ".join([type(error).__name__, *re.findall(r"\w+Error", str(error))]), str(error)
    )


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except errors.KafkaConfigurationError as error:
        raise SettingsError(f"--kafka-option: {error}") from None
    except errors.KafkaError as error:
        raise _client_error(error) from None


def _call(job: Callable[[], T], seconds: float = TIMEOUT + 1) -> T:
    with _translated():
        return within(seconds, job)


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, login: Login) -> None:
        self._login = login

    def token(self) -> str:
        try:
            return self._login.token()[0]
        except CopstreamError as error:  # the client tries a failed connection again
            raise errors.KafkaConnectionError(str(error)) from None


class Client(port.Client):
    def __init__(
        self, servers: Callable[[], list[str]], login: Login, options: Mapping[str, str]
    ) -> None:
        super().__init__(servers, login, options)
        self._given = dict(_option(name, text) for name, text in options.items())

    def _make(self, kind: Any, **own: Any) -> Any:
        self._require_token()
        login = self.login
        config = {
            "bootstrap_servers": self.servers(),
            "client_id": "copstream",
            "security_protocol": login.protocol,
            "ssl_context": login.endpoint.tls(),
            "sasl_mechanism": login.mechanism,
            "sasl_plain_username": login.user,
            "sasl_plain_password": login.password,
            "sasl_oauth_token_provider": _Tokens(login),
            "bootstrap_timeout_ms": _TIMEOUT_MS,
            "request_timeout_ms": _TIMEOUT_MS,
            "reconnect_backoff_max_ms": 1000,
            "metadata_max_age_ms": 5000,
            "allow_auto_create_topics": False,
            "enable_auto_commit": False,
            "metrics_enabled": False,
        }
        config |= own | self._given
        with _translated():
            return kind(**{name: config[name] for name in config.keys() & kind.DEFAULT_CONFIG})

    def admin(self) -> port.Admin:
        return _Admin(self._make)

    def reader(self, offsets: Mapping[Place, int], stable: bool) -> port.Reader:
        consumer = self._make(
            kafka.KafkaConsumer,
            isolation_level=_ISOLATION[stable],
            auto_offset_reset="none",
            max_poll_records=port.POLL,
            fetch_max_wait_ms=100,
        )
        return _Reader(consumer, offsets, self.reads_schema_headers)

    def member(
        self, group: str, topics: list[str], session_ms: int, tell: Callable[[Term | None], None]
    ) -> port.Member:
        consumer = self._make(
            kafka.KafkaConsumer,
            group_id=group,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=1000,
            request_timeout_ms=max(_TIMEOUT_MS, session_ms + 1000),
        )
        member = _Member(consumer, tell)
        consumer.subscribe(topics, listener=member)
        try:  # a leader that does not know the partitions yet would hand out none
            if not _call(lambda: all(map(consumer.partitions_for_topic, topics))):
                raise ClientError("timeout")
        except ClientError:
            member.close()
            raise
        return member

    def writer(self, transactional_id: str | None = None) -> port.Writer:
        producer = self._make(
            kafka.KafkaProducer,
            transactional_id=transactional_id,
            transaction_timeout_ms=30_000,
            delivery_timeout_ms=2**31 - 1,
            max_block_ms=_TIMEOUT_MS,
            batch_size=self.batch_bytes,
            linger_ms=2,
            retry_backoff_ms=20,  # a transaction often has to wait for the last one to settle
            max_request_size=1 << 25,
        )
        if transactional_id is None:
            python_internals.outlive_large_messages(producer)
        return _Writer(producer)


def _option(name: str, text: str) -> tuple[str, Any]:
    own = name.replace(".", "_")
    usual = [kind.DEFAULT_CONFIG[own] for kind in _KINDS if own in kind.DEFAULT_CONFIG]
    if not usual or not isinstance(usual[0], str | int | float | None) or "serializer" in own:
        raise SettingsError(f"--kafka-option: kafka-python has no setting {name}")
    if isinstance(usual[0], bool):
        if text.lower() not in ("true", "false"):
            raise SettingsError(f"--kafka-option: {name} takes true or false")
        return own, text.lower() == "true"
    if isinstance(usual[0], int | float) or own.endswith("_bytes"):
        if not text.isdecimal():
            raise SettingsError(f"--kafka-option: {name} takes a whole number")
        return own, int(text)
    return own, None if (own, text) == ("compression_type", "none") else text


class _Admin(port.Admin):
    def __init__(self, make: Callable[..., Any]) -> None:
        self._make, self._admin = make, make(kafka.KafkaAdminClient)

    def cluster_id(self) -> str:
        return str(_call(self._admin.describe_cluster)["cluster_id"])

    def topic(self, name: str) -> port.Topic | None:
        [found] = _call(lambda: self._admin.describe_topics([name]))
        error = errors.for_code(found["error_code"])
        if error in (errors.UnknownTopicOrPartitionError, errors.TopicAuthorizationFailedError):
            return None
        if error is not errors.NoError:
            raise _client_error(error())
        parts = sorted(found["partitions"], key=lambda part: part["partition_index"])
        digits = str(found.get("topic_id") or "").replace("-", "").lstrip("0")
        in_sync = [len(part["isr_nodes"]) for part in parts]
        return port.Topic(digits, min(len(part["replica_nodes"]) for part in parts), in_sync)

    def settings(self, topic: str) -> dict[str, str]:
        asked = [ConfigResource("TOPIC", topic)]
        found = _call(lambda: self._admin.describe_configs(asked, config_filter="all"))
        return {name: each["value"] for name, each in found["topic"][topic].items()}

    def create(self, topic: str, partitions: int, replicas: int, settings: dict[str, str]) -> None:
        wish = {"num_partitions": partitions, "replication_factor": replicas, "configs": settings}
        _call(lambda: self._admin.create_topics({topic: wish}))

    def offsets(self, places: Collection[Place], at: int, stable: bool) -> dict[Place, int]:
        asked = {TopicPartition(*place): at for place in places}
        found = _call(lambda: self._admin.list_partition_offsets(asked, _ISOLATION[stable]))
        return {Place(*partition): each.offset for partition, each in found.items()}

    def committed(
        self, group: str, places: Collection[Place], stable: bool
    ) -> dict[Place, Committed]:
        """Fetch the offsets with a new consumer.

        One that has timed out would give its late answer to the next call.
        """
        consumer = self._make(
            kafka.KafkaConsumer, group_id=group, isolation_level=_ISOLATION[stable]
        )

        def ask(place: Place) -> Any:
            return consumer.committed(TopicPartition(*place), True, _TIMEOUT_MS)

        try:
            with _translated():
                found = {place: ask(place) for place in places}
        finally:
            abandon(lambda: consumer.close(timeout_ms=0))
        return {p: Committed(each.offset, each.metadata or "") for p, each in found.items() if each}

    def commit(self, group: str, offsets: Mapping[Place, int]) -> None:
        wish = {TopicPartition(*p): OffsetAndMetadata(at, "", -1) for p, at in offsets.items()}
        for error in _call(lambda: self._admin.alter_group_offsets(group, wish)).values():
            if error is not errors.NoError:
                raise _client_error(error())

    def close(self) -> None:
        abandon(self._admin.close)


class _Reader(port.Reader):
    def __init__(self, consumer: Any, offsets: Mapping[Place, int], reads_headers: bool) -> None:
        self._consumer, self._reads_headers = consumer, reads_headers
        consumer.assign([TopicPartition(*place) for place in offsets])
        for place, offset in offsets.items():
            consumer.seek(TopicPartition(*place), offset)

    def poll(self, seconds: float) -> dict[Place, Fetched]:
        with _translated():
            batches = self._consumer.poll(1000 * seconds)
        return {
            Place(*partition): self._fetched(messages)
            for partition, messages in batches.items()
            if messages
        }

    def _fetched(self, messages: list[Any]) -> Fetched:
        fetched = Fetched._make(list(map(column, messages)) for column in _COLUMNS)
        if self._reads_headers:
            return port.with_schema_headers(fetched, [each.headers for each in messages])
        return fetched

    def position(self, place: Place) -> int:
        with _translated():
            return int(self._consumer.position(TopicPartition(*place), 0) or 0)

    def close(self) -> None:
        abandon(lambda: self._consumer.close(timeout_ms=1000))


class _Member(port.Member, kafka.ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: Any, tell: Callable[[Term | None], None]) -> None:
        self._consumer, self._tell = consumer, tell

    def on_partitions_revoked(self, revoked: Any) -> None:
        self._tell(None)
        python_internals.finish_rebalance(self._consumer)

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        self._tell(Term(sorted(Place(*each) for each in assigned), self._consumer.group_metadata()))

    def poll(self) -> None:
        with _translated():
            self._consumer.poll(250)

    def close(self) -> None:
        abandon(lambda: self._consumer.close(timeout_ms=1500))


class _Writer(port.Writer):
    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self._chooses_codec = not producer.config["compression_type"]
        self._unanswered: list[Any] = []

    def _send(self, message: Message) -> Any:
        """Send a message, compressed only if it could exceed the broker's 1 MB limit."""
        topic, value, key, partition, headers = message
        if self._chooses_codec:
            python_internals.compress_next(self._producer, len(value or b"") > port.LARGE)
        return self._producer.send(topic, value, key, headers, partition=partition)

    def send(self, message: Message) -> None:
        with _translated():
            self._unanswered.append(self._send(message))

    def answers(self, seconds: float) -> list[ClientError | None] | None:
        while not all(future.is_done for future in self._unanswered):
            try:
                self._producer.flush(seconds)
            except errors.KafkaTimeoutError:
                return None
            except errors.UnknownError:  # a batch that it waited for has been split in two
                continue
        futures, self._unanswered = self._unanswered, []
        return [_client_error(future.exception) if future.failed() else None for future in futures]

    def fence(self) -> None:
        _call(self._producer.init_transactions)

    def transact(
        self,
        messages: list[Message],
        offsets: Mapping[Place, Committed],
        term: Term,
        seconds: float,
    ) -> None:
        def work() -> None:
            self._producer.begin_transaction()
            for message in messages:
                self._send(message)
            wish = {TopicPartition(*p): OffsetAndMetadata(*each, -1) for p, each in offsets.items()}
            self._producer.send_offsets_to_transaction(wish, term.proof)
            self._producer.commit_transaction()

        _call(work, seconds)

    def close(self) -> None:
        abandon(lambda: self._producer.close(1))
        python_internals.stop_sending(self._producer)
