"""Events to a Kafka topic, keyed by their series."""

from collections.abc import Sequence
from typing import Any

import msgspec
from kafka import errors

from copstream.connectors.kafka.client import Cluster, close_producer, send
from copstream.ports import Sink
from copstream.runtime.outage import Outage

_MOST_UNCONFIRMED = 20_000  # the client's own buffer has no bound
_encode = msgspec.json.Encoder().encode


def as_message(item: Any) -> tuple[bytes, bytes]:
    """An event's or a reject's key and value. With no key, the client would scatter a series."""
    if isinstance(item, dict):  # a reject must fit a message; its place leads to the whole record
        return b"", _encode(item | {"record": item["record"][:100_000]})
    return (item.key or "").encode(), _encode(item)


class KafkaSink(Sink):
    def __init__(self, cluster: Cluster, partitions: int = -1) -> None:
        """A missing topic is made, by default with as many partitions as the broker likes."""
        self.cluster = cluster
        cluster.partitions(cluster.topic, create=partitions)
        with cluster.explained():
            self._producer = cluster.producer()
            self._producer.partitions_for(cluster.topic)
        self._unconfirmed: list[Any] = []
        self._outage = Outage(cluster.endpoint)

    def write(self, events: Sequence[Any]) -> None:
        for event in events:
            self.send(*as_message(event))

    def send(self, key: bytes, value: bytes) -> None:
        with self.cluster.explained():
            self._unconfirmed.append(send(self._producer, self.cluster.topic, value, key))
        if len(self._unconfirmed) >= _MOST_UNCONFIRMED:
            self.flush()

    def flush(self) -> None:
        while not all(future.is_done for future in self._unconfirmed):
            try:
                self._producer.flush(5)
            except errors.KafkaTimeoutError:
                self._outage.failed("the broker does not answer")
        self._outage.over()
        for future in self._unconfirmed:
            if future.failed():
                raise self.cluster.failure(future.exception)
        self._unconfirmed.clear()

    def close(self) -> None:
        close_producer(self._producer)
