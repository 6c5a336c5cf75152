"""confluent-kafka, with the settings under which it neither loses nor repeats."""

import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

import confluent_kafka as kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition, admin

from copstream.connectors.kafka.clients import port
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
from copstream.errors import SettingsError

T = TypeVar("T")

log = logging.getLogger("kafka.librdkafka")

_TIMEOUT_MS = int(1000 * TIMEOUT)
_ISOLATION = "read_uncommitted", "read_committed"
# Where librdkafka's name is not Kafka's own.
_NAMES = {
    "max.request.size": "message.max.bytes",
    "fetch.max.wait.ms": "fetch.wait.max.ms",
    "send.buffer.bytes": "socket.send.buffer.bytes",
    "receive.buffer.bytes": "socket.receive.buffer.bytes",
}
_TRANSIENT = KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN, KafkaError._MAX_POLL_EXCEEDED


def _client_error(error: Any) -> ClientError:
    if error.code() == KafkaError._NOT_IMPLEMENTED:
        return ClientError("codec", error.str())
    return ClientError(error.name(), error.str())


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise _client_error(error.args[0]) from None


class Client(port.Client):
    def _make(self, kind: Any, own: dict[str, Any]) -> Any:
        self._require_token()
        login, endpoint = self.login, self.login.endpoint
        config: dict[str, Any] = {
            "bootstrap.servers": ",".join(self.servers()),
            "client.id": "copstream",
            "security.protocol": login.protocol,
            "sasl.mechanism": login.mechanism,
            "socket.timeout.ms": _TIMEOUT_MS,
            "socket.connection.setup.timeout.ms": _TIMEOUT_MS,
            "socket.nagle.disable": True,
            "reconnect.backoff.max.ms": 1000,
            "topic.metadata.refresh.interval.ms": 5000,
            "metadata.max.age.ms": 900_000,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "logger": log,
            "error_cb": lambda error: log.warning("%s", error.str()),
        }
        if login.mechanism == "OAUTHBEARER":
            config["oauth_cb"] = lambda _: login.token_at_any_rate()
        else:
            config |= {"sasl.username": login.user, "sasl.password": login.password}
        if endpoint.has_tls:
            config |= {
                "ssl.ca.location": endpoint.setting("CA_FILE") or "probe",
                "ssl.certificate.location": endpoint.setting("CERT_FILE"),
                "ssl.key.location": endpoint.setting("KEY_FILE") or endpoint.setting("CERT_FILE"),
                "ssl.key.password": endpoint.secret("KEY_PASSWORD"),
            }
        config |= own | {_NAMES.get(name, name): text for name, text in self.options.items()}
        try:
            return kind({name: value for name, value in config.items() if value is not None})
        except (KafkaException, TypeError, ValueError) as error:
            reason = error.args[0].str() if isinstance(error, KafkaException) else error
            raise SettingsError(f"--kafka-option: {reason}") from None

    def admin(self) -> port.Admin:
        return _Admin(self._make(admin.AdminClient, {}))

    def reader(self, offsets: Mapping[Place, int], stable: bool) -> port.Reader:
        own = {
            "isolation.level": _ISOLATION[stable],
            "group.id": "copstream",  # required by the client, but never joined
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "error",
            "enable.partition.eof": True,
            "check.crcs": True,
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
            "fetch.error.backoff.ms": 100,
            "queued.min.messages": 20_000,
            "queued.max.messages.kbytes": 16_384,
        }
        return _Reader(self._make(kafka.Consumer, own), offsets, self.reads_schema_headers)

    def member(
        self, group: str, topics: list[str], session_ms: int, tell: Callable[[Term | None], None]
    ) -> port.Member:
        own = {
            "group.id": group,
            "enable.auto.commit": False,
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": 1000,
            "partition.assignment.strategy": "range,roundrobin",
        }
        return _Member(self._make(kafka.Consumer, own), topics, tell)

    def writer(self, transactional_id: str | None = None) -> port.Writer:
        own = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "transactional.id": transactional_id,
            "transaction.timeout.ms": 30_000 if transactional_id else None,
            "message.timeout.ms": None if transactional_id else 0,
            "request.timeout.ms": _TIMEOUT_MS,
            "message.max.bytes": 1 << 25,
            "batch.size": self.batch_bytes,
            "linger.ms": 2,
            "retry.backoff.ms": 20,
            "queue.buffering.max.messages": 0,
            "queue.buffering.max.kbytes": 2**31 - 1,
        }
        # A full cops event can pass the broker's 1 MB, and every client reads gzip.
        packed = own | {"compression.type": "gzip", "compression.level": 1}
        if transactional_id is None:
            return _Writer(self._make(kafka.Producer, packed), None)
        return _Writer(self._make(kafka.Producer, own), partial(self._make, kafka.Producer, packed))


class _Admin(port.Admin):
    def __init__(self, client: Any) -> None:
        self._admin = client

    def _answer(self, future: "Future[T]") -> T:
        try:
            with _translated():
                return future.result(TIMEOUT + 1)
        except TimeoutError:
            raise ClientError("timeout") from None
        finally:
            with _translated():
                self._admin.poll(0)  # delivers the client's log messages

    def _only(self, futures: Mapping[Any, "Future[Any]"]) -> Any:
        [future] = futures.values()
        return self._answer(future)

    def cluster_id(self) -> str:
        return str(self._answer(self._admin.describe_cluster()).cluster_id)

    def topic(self, name: str) -> port.Topic | None:
        try:
            found = self._only(self._admin.describe_topics(kafka.TopicCollection([name])))
        except ClientError as error:
            if error.is_of("unknowntopic|topicauthoriz"):
                return None
            raise
        halves = found.topic_id.get_most_significant_bits, found.topic_id.get_least_significant_bits
        digits = "".join(f"{half() % 2**64:016x}" for half in halves).lstrip("0")
        parts = sorted(found.partitions, key=lambda part: part.id)
        in_sync = [len(part.isr) for part in parts]
        return port.Topic(digits, min(len(part.replicas) for part in parts), in_sync)

    def settings(self, topic: str) -> dict[str, str]:
        found = self._only(self._admin.describe_configs([admin.ConfigResource("topic", topic)]))
        return {name: entry.value for name, entry in found.items()}

    def create(self, topic: str, partitions: int, replicas: int, settings: dict[str, str]) -> None:
        wish = admin.NewTopic(topic, partitions, replicas, config=settings)
        self._only(self._admin.create_topics([wish]))

    def offsets(self, places: Collection[Place], at: int, stable: bool) -> dict[Place, int]:
        ends = {port.FIRST: admin.OffsetSpec.earliest(), port.END: admin.OffsetSpec.latest()}
        spec = ends.get(at) or admin.OffsetSpec.for_timestamp(at)
        level = kafka.IsolationLevel[_ISOLATION[stable].upper()]
        asked = {TopicPartition(*place): spec for place in places}
        futures = self._admin.list_offsets(asked, isolation_level=level)
        return {
            Place(each.topic, each.partition): self._answer(future).offset
            for each, future in futures.items()
        }

    def committed(
        self, group: str, places: Collection[Place], stable: bool
    ) -> dict[Place, Committed]:
        asked = kafka.ConsumerGroupTopicPartitions(group, [TopicPartition(*p) for p in places])
        deadline = time.monotonic() + TIMEOUT
        while True:
            try:
                futures = self._admin.list_consumer_group_offsets([asked], require_stable=stable)
                return {
                    Place(each.topic, each.partition): Committed(each.offset, each.metadata or "")
                    for each in _checked(self._only(futures).topic_partitions)
                    if each.offset >= 0
                }
            except ClientError as error:
                if not error.is_of("unstable|coordinator") or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def commit(self, group: str, offsets: Mapping[Place, int]) -> None:
        wish = [TopicPartition(*place, offset) for place, offset in offsets.items()]
        asked = kafka.ConsumerGroupTopicPartitions(group, wish)
        _checked(self._only(self._admin.alter_consumer_group_offsets([asked])).topic_partitions)

    def close(self) -> None:
        held, self._admin = [self._admin], None
        abandon(held.clear)


def _checked(partitions: list[Any]) -> list[Any]:
    for each in partitions:
        if each.error:
            raise _client_error(each.error)
    return partitions


class _Reader(port.Reader):
    def __init__(self, consumer: Any, offsets: Mapping[Place, int], reads_headers: bool) -> None:
        self._reads_headers = reads_headers
        self._consumer, self._positions = consumer, dict(offsets)
        consumer.assign([TopicPartition(*place, offset) for place, offset in offsets.items()])

    def poll(self, seconds: float) -> dict[Place, Fetched]:
        with _translated():  # `consume` would wait for the whole count
            first = self._consumer.poll(seconds)
            messages = [] if first is None else [first, *self._consumer.consume(port.POLL, 0)]
        by_place: defaultdict[tuple[str, int], list[Any]] = defaultdict(list)
        ends = {}
        for message in messages:
            if (error := message.error()) is None:
                by_place[message.topic(), message.partition()].append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                ends[Place(message.topic(), message.partition())] = message.offset()
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                raise ClientError("offset out of range", error.str())
            elif error.code() not in _TRANSIENT:
                raise _client_error(error)
        kind = kafka.Message
        found = {
            Place(*place): Fetched(
                list(map(kind.offset, each)),
                list(map(kind.key, each)),
                list(map(kind.value, each)),
                [message.timestamp()[1] for message in each],
            )
            for place, each in by_place.items()
        }
        if self._reads_headers:
            for each, fetched in zip(by_place.values(), found.values(), strict=True):
                port.with_schema_headers(fetched, list(map(kind.headers, each)))
        self._positions |= ends
        for place, fetched in found.items():
            self._positions[place] = max(self._positions[place], fetched.offsets[-1] + 1)
        return found

    def position(self, place: Place) -> int:
        return self._positions[place]

    def close(self) -> None:
        abandon(self._consumer.close)


class _Member(port.Member):
    def __init__(
        self, consumer: Any, topics: list[str], tell: Callable[[Term | None], None]
    ) -> None:
        def assigned(consumer: Any, partitions: list[Any]) -> None:
            consumer.assign([])
            places = sorted(Place(each.topic, each.partition) for each in partitions)
            tell(Term(places, consumer.consumer_group_metadata()))

        self._consumer = consumer
        consumer.subscribe(topics, on_assign=assigned, on_revoke=lambda *_: tell(None))

    def poll(self) -> None:
        with _translated():
            message = self._consumer.poll(0.1)
        if message is not None and (error := message.error()) and error.code() not in _TRANSIENT:
            # A refusal to join arrives here, with the broker's error only in its text.
            raise ClientError(f"{error.name()} {error.str()}", error.str())

    def close(self) -> None:
        abandon(self._consumer.close)


class _Writer(port.Writer):
    """A producer that turns compression on only for the first large message.

    Compression applies to all messages, and snapshots are compressed already.
    """

    def __init__(self, producer: Any, make_packing: Callable[[], Any] | None) -> None:
        self._producer, self._make_packing = producer, make_packing
        self._answers: list[ClientError | None] = []
        # librdkafka never splits a batch that is too large, so its messages are sent again alone.
        self._refused: deque[tuple[int, Message]] = deque()

    def send(self, message: Message) -> None:
        self._send(len(self._answers), message, is_alone=False)
        self._answers.append(None)

    def _send(self, number: int, message: Message, is_alone: bool) -> None:
        answers, refused = self._answers, self._refused

        def note(error: Any, _: Any) -> None:
            if error and error.code() == KafkaError.MSG_SIZE_TOO_LARGE and not is_alone:
                refused.append((number, message))
            elif error:
                answers[number] = _client_error(error)

        with _translated():
            self._produce(message, on_delivery=note)

    def _produce(self, message: Message, **more: Any) -> None:
        topic, value, key, partition, headers = message
        if headers:
            more["headers"] = headers
        self._producer.produce(topic, value, key, -1 if partition is None else partition, **more)

    def answers(self, seconds: float) -> list[ClientError | None] | None:
        deadline = time.monotonic() + seconds
        while True:
            with _translated():
                if self._producer.flush(max(deadline - time.monotonic(), 0)):
                    return None
            if not self._refused:
                break
            self._send(*self._refused.popleft(), is_alone=True)
        answers, self._answers = self._answers, []
        return answers

    def fence(self) -> None:
        within(2 * TIMEOUT, self._fence)

    def _fence(self) -> None:
        with _translated():
            self._producer.list_topics("copstream", TIMEOUT)  # saves a wait of half a second
            self._producer.init_transactions(TIMEOUT)

    def transact(
        self,
        messages: list[Message],
        offsets: Mapping[Place, Committed],
        term: Term,
        seconds: float,
    ) -> None:
        if self._make_packing and any(len(each.value or b"") > port.LARGE for each in messages):
            packing, self._make_packing = self._make_packing(), None
            self.close()
            self._producer = packing
            self.fence()

        def work() -> None:
            wish = [TopicPartition(*place, *each) for place, each in offsets.items()]
            with _translated():
                self._producer.begin_transaction()
                for message in messages:
                    self._produce(message)
                self._producer.send_offsets_to_transaction(wish, term.proof, seconds)
                self._producer.commit_transaction(seconds)
                self._producer.poll(0)

        within(seconds + 1, work)  # some of these calls take no time-out

    def close(self) -> None:
        """Release the producer on another thread, because freeing it joins its threads.

        confluent-kafka inverts `blocking`. With False, `purge` waits for every broker's thread
        and holds the GIL meanwhile, so that no time-out on another thread can end the wait.
        """
        held, self._producer = [self._producer], None
        abandon(lambda: held.pop().purge(blocking=True))
