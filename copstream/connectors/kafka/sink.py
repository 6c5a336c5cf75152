"""Events to a Kafka topic, keyed by their series.

A topic's `max.message.bytes` limits whole batches. If the login may not read it and a batch is
refused, the events are sent again in smaller lots, perhaps after later ones, and a group may be
unable to commit.
"""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.clients.port import ClientError, Message
from copstream.connectors.kafka.cluster import Cluster, topics_of
from copstream.connectors.kafka.tuning import client_options
from copstream.errors import CopstreamError, SettingsError
from copstream.runtime.delivery.transport import (
    Notes,
    Receipt,
    RefusedError,
    Transport,
    UnavailableError,
)
from copstream.runtime.outage import Outage

_MOST_UNCONFIRMED = 20_000  # the client's own buffer has no bound
_SLOW = 5.0  # seconds
_encode = msgspec.json.Encoder().encode


def as_message(topic: str, item: Any) -> Message:
    """Encode an event or a reject.

    Events always get a key, so that a series stays on one partition.
    """
    if isinstance(item, dict):  # a reject must fit a message; its place leads to the whole record
        return Message(topic, _encode(item | {"record": item["record"][:100_000]}), b"")
    return _of_event(topic, _encode(item), item)


def _of_event(topic: str, body: bytes, event: Any) -> Message:
    labels = getattr(event, "labels", None)
    headers = [(name, text.encode()) for name, text in labels.items()] if labels else None
    return Message(topic, body, (event.key or "").encode(), headers=headers)


def topic_of(endpoint: Endpoint) -> str:
    topic, *more = topics_of(endpoint)
    if more:
        raise SettingsError(f"{endpoint} must name one topic to write to")
    return topic


class KafkaSink:
    """Writes messages to a topic, on the caller's thread."""

    def __init__(self, cluster: Cluster, partitions: int = -1, like: str | None = None) -> None:
        """Connect, and create the topic if it is missing. A count of -1 is the broker's default."""
        self.cluster, self.topic = cluster, topic_of(cluster.endpoint)
        cluster.ensure(self.topic, partitions, like)
        with cluster.explained():
            self.writer = cluster.client.writer()
        self._unconfirmed = 0
        self._outage = Outage(cluster.endpoint)

    def send(self, key: bytes, value: bytes) -> None:
        with self.cluster.explained():
            self.writer.send(Message(self.topic, value, key))
        self._unconfirmed += 1
        if self._unconfirmed >= _MOST_UNCONFIRMED:
            self.flush()

    def why_slow(self) -> str:
        return self.cluster.reason(ClientError("timeout"), [self.topic])

    def flush(self) -> None:
        with self.cluster.explained():
            while (answers := self.writer.answers(_SLOW)) is None:
                self._outage.failed(self.why_slow())
            self._outage.over()
            self._unconfirmed = 0
            for error in filter(None, answers):
                raise error

    def close(self) -> None:
        self.writer.close()


class _Keyed(msgspec.Struct):
    key: str | None = None
    record: str | None = None  # of a reject
    labels: dict[str, str] | None = None


class KafkaTransport(Transport):
    """Sends events to a topic. The client keeps unacknowledged messages and retries them itself."""

    batch = _MOST_UNCONFIRMED // 2

    def __init__(self, endpoint: Endpoint, reach: Callable[[], KafkaSink]) -> None:
        self._endpoint, self.name = endpoint, str(endpoint)
        # A wrong setting is an error at the start.
        topic_of(endpoint), endpoint.tls(), endpoint.credentials(), client_options(endpoint.options)
        self._reach = reach
        self._sink: KafkaSink | None = None
        self._sent = 0  # of the oldest events, which await the broker's answers

    def label_problem(self, name: str, value: str) -> str | None:
        return "a header's name cannot hold a null character" if "\0" in name else None

    def check(self) -> str:
        with Cluster(self._endpoint).starting() as admin:
            exists = admin.topic(topic_of(self._endpoint)) is not None
        found = "the topic exists" if exists else "the topic is missing, and the run will make it"
        return f"{found}; the right to write cannot be checked without sending"

    def connect(self, notes: Notes) -> None:
        self._connected()

    def _connected(self) -> KafkaSink:
        try:
            self._sink = self._sink or self._reach()
        except CopstreamError as error:
            cause, reason = error.__context__, str(error).rpartition(f"{self.name}: ")[2]
            is_permanent = isinstance(cause, ClientError) and cause.is_permanent
            if is_permanent or isinstance(error, SettingsError):
                raise RefusedError(reason) from None
            raise UnavailableError(reason) from None
        return self._sink

    def send(self, events: Sequence[bytes]) -> Receipt:
        sink = self._connected()
        try:
            answers = self._answers(sink, events)
        except ClientError as error:
            answers = [error]
        if answers is None:
            raise UnavailableError(sink.why_slow())
        self._sent, failures = 0, list(filter(None, answers))
        for failure in failures:
            if not failure.is_too_large:
                self.close()  # a writer that has failed may never send again
                reason = sink.cluster.reason(failure, [sink.topic])
                raise RefusedError(reason) if failure.is_permanent else UnavailableError(reason)
        return Receipt(range(len(answers)), list(map(sink.cluster.reason, failures)))

    def _answers(self, sink: KafkaSink, events: Sequence[bytes]) -> list[ClientError | None] | None:
        try:
            for event in () if self._sent else events:
                item = msgspec.json.decode(event, type=_Keyed)
                if item.record is None:
                    sink.writer.send(_of_event(sink.topic, event, item))
                else:
                    sink.writer.send(as_message(sink.topic, msgspec.json.decode(event)))
                self._sent += 1
        except ClientError:
            if not self._sent:  # else it comes first in the next batch
                raise
        return sink.writer.answers(_SLOW)

    def close(self) -> None:
        if self._sink:
            sink, self._sink = self._sink, None
            sink.close()
