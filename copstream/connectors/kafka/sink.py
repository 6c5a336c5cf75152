"""Events to a Kafka topic, keyed by their series."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
from kafka import errors

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.client import (
    Cluster,
    checked_name,
    close_producer,
    is_lasting,
    send,
)
from copstream.errors import CopstreamError, SettingsError
from copstream.runtime.outage import Outage
from copstream.runtime.transport import Notes, Receipt, RefusedError, Transport, UnavailableError

_MOST_UNCONFIRMED = 20_000  # the client's own buffer has no bound
_encode = msgspec.json.Encoder().encode


def as_message(item: Any) -> tuple[bytes, bytes]:
    """An event's or a reject's key and value. With no key, the client would scatter a series."""
    if isinstance(item, dict):  # a reject must fit a message; its place leads to the whole record
        return b"", _encode(item | {"record": item["record"][:100_000]})
    return (item.key or "").encode(), _encode(item)


class KafkaSink:
    """Writes messages to a topic, on the caller's thread."""

    def __init__(self, cluster: Cluster, partitions: int = -1) -> None:
        """A missing topic is made, by default with as many partitions as the broker likes."""
        self.cluster = cluster
        cluster.partitions(cluster.topic, create=partitions)
        with cluster.explained():
            self._producer = cluster.producer()
            self._producer.partitions_for(cluster.topic)
        self._unconfirmed: list[Any] = []
        self._outage = Outage(cluster.endpoint)

    def send(self, key: bytes, value: bytes) -> None:
        with self.cluster.explained():
            self._unconfirmed.append(send(self._producer, self.cluster.topic, value, key))
        if len(self._unconfirmed) >= _MOST_UNCONFIRMED:
            self.flush()

    def answers(self) -> list[BaseException | None] | None:
        """The error, if any, of each message since the last answers. None if the broker is slow."""
        while not all(future.is_done for future in self._unconfirmed):
            try:
                self._producer.flush(5)
            except errors.KafkaTimeoutError:
                return None
        futures, self._unconfirmed = self._unconfirmed, []
        return [future.exception if future.failed() else None for future in futures]

    def flush(self) -> None:
        while (answers := self.answers()) is None:
            self._outage.failed("the broker does not answer")
        self._outage.over()
        for error in filter(None, answers):
            raise self.cluster.failure(error)

    def close(self) -> None:
        close_producer(self._producer)


class _Keyed(msgspec.Struct):
    key: str | None = None
    record: str | None = None  # of a reject


class KafkaTransport(Transport):
    """The client keeps what the broker has not confirmed, and sends it again by itself."""

    batch = _MOST_UNCONFIRMED // 2

    def __init__(self, endpoint: Endpoint, reach: Callable[[], Cluster]) -> None:
        self.name = str(endpoint)
        checked_name(endpoint.topic, "a Kafka topic")
        endpoint.tls(), endpoint.credentials()  # a wrong setting is an error at the start
        self._reach = reach
        self._sink: KafkaSink | None = None
        self._sent = 0  # of the oldest events, which await the broker's answers

    def connect(self, notes: Notes) -> None:
        try:
            self._sink = KafkaSink(self._reach())
        except CopstreamError as error:
            raise self._judged(error, error.__context__) from None

    def _judged(self, error: CopstreamError, cause: BaseException | None) -> Exception:
        lasting = isinstance(error, SettingsError) or (cause and is_lasting(cause))
        reason = str(error).rpartition(f"{self.name}: ")[2]
        return RefusedError(reason) if lasting else UnavailableError(reason)

    def send(self, events: Sequence[bytes]) -> Receipt:
        assert self._sink is not None
        try:
            for event in () if self._sent else events:
                item = msgspec.json.decode(event, type=_Keyed)
                if item.record is None:
                    self._sink.send((item.key or "").encode(), event)
                else:
                    self._sink.send(*as_message(msgspec.json.decode(event)))
                self._sent += 1
        except CopstreamError as error:
            if not self._sent:
                if isinstance(error.__context__, errors.MessageSizeTooLargeError):
                    return Receipt([0], [str(self._judged(error, None))])
                raise self._judged(error, error.__context__) from None
        if (answers := self._sink.answers()) is None:
            raise UnavailableError("the broker does not answer")
        self._sent, dropped = 0, []
        for cause in filter(None, answers):
            failure = self._judged(self._sink.cluster.failure(cause), cause)
            if not isinstance(cause, errors.MessageSizeTooLargeError):
                raise failure
            dropped.append(str(failure))
        return Receipt(range(len(answers)), dropped)

    def close(self) -> None:
        if self._sink:
            self._sink.close()
