"""A Kafka topic, read by one process."""

import logging
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from kafka import TopicPartition, errors

from copstream.base.records import Records
from copstream.base.times import LIMIT, NO_TIME
from copstream.connectors.kafka.client import POLL, START_MS, Cluster, is_lasting
from copstream.errors import StateError
from copstream.formats.json.documents import Messages
from copstream.formats.messages import MessageReader
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

offset_of, _value_of = attrgetter("offset"), attrgetter("value")

_CHECK_EVERY = 3.0  # seconds of silence after which the broker is asked whether it is there


class KafkaSource(RecordSource):
    """Where the run needs times, a message's timestamp stands in where the record has no time."""

    is_live = True
    ends_series = False

    def __init__(self, cluster: Cluster, options: Options, **client: Any) -> None:
        self.cluster = cluster
        self.topic = cluster.topic
        self.options = options.reading
        self.timed = options.needs_times
        self.latest = options.running.from_latest
        self.outage = Outage(cluster.endpoint)
        self._readers: dict[int, MessageReader] = {}
        self.reader = self._reader(0)
        self._homes: dict[str | None, int] = {}
        self._heard_at = time.monotonic()
        self._behind = False
        self.partitions = [
            TopicPartition(self.topic, n) for n in range(cluster.partitions(self.topic))
        ]
        with cluster.explained():
            self.consumer = cluster.consumer(**client)
            self.ends = (
                self.consumer.end_offsets(self.partitions, START_MS)
                if options.running.stop_at_end
                else None
            )

    def read(self, position: Any) -> Iterator[Records]:
        saved = position or {"topic": self.topic, "offsets": {}}
        if not isinstance(saved, dict) or saved.get("topic") != self.topic:
            raise StateError(f"the state was saved from another source than the topic {self.topic}")
        offsets: dict[str, int] = dict(saved["offsets"])
        placed = False
        while not (placed and self.at_end(self.partitions)):
            try:
                if not placed:
                    self._place(offsets)
                placed = True
                batches = self.poll(100)
                count = len(self.consumer.partitions_for_topic(self.topic))
                if count > len(self.partitions) and self.ends is None:
                    offsets |= {str(n): 0 for n in range(len(self.partitions), count)}
                    self.partitions = [TopicPartition(self.topic, n) for n in range(count)]
                    placed = False
            except errors.KafkaError as error:
                self.wait_out(error)
                batches, placed = {}, False
            for partition, messages in batches.items():
                records = self.decode(partition, messages)
                self.note_keys(records.keys if len(records) else (), partition)
                offsets[str(partition)] = messages[-1].offset + 1
                records.position = {"topic": self.topic, "offsets": dict(offsets)}
                yield records
            yield Records()

    def _place(self, offsets: dict[str, int]) -> None:
        self.consumer.assign(self.partitions)
        for partition in self.partitions:
            name = str(partition.partition)
            offsets[name] = self.usable_offset(partition, offsets.get(name))
            self.consumer.seek(partition, offsets[name])

    def usable_offset(self, partition: Any, wanted: int | None) -> int:
        """Where to read from, given what the broker still holds."""
        first: int = self.consumer.beginning_offsets([partition], START_MS)[partition]
        end: int = self.consumer.end_offsets([partition], START_MS)[partition]
        if wanted is None:
            return end if self.latest else first
        place = f"{self.topic}, partition {partition.partition}"
        if wanted > end:
            raise StateError(
                f"{place} ends at offset {end}, before the {wanted} that was read: the topic has "
                "been replaced; start afresh with a new --state or --group"
            )
        if wanted < first:
            log.warning("%s: the broker deleted offsets %d to %d unread", place, wanted, first - 1)
        return max(wanted, first)

    def poll(self, milliseconds: int) -> dict[int, Sequence[Any]]:
        """Each partition's new messages. The client hides an outage, so silence is looked into."""
        batches = self.consumer.poll(milliseconds)
        self._behind = sum(map(len, batches.values())) >= POLL
        if batches or time.monotonic() - self._heard_at > _CHECK_EVERY:
            try:
                if not batches:
                    self.consumer.end_offsets(self.partitions[:1], 2000)
                self.outage.over()
            except errors.KafkaTimeoutError:
                self.outage.failed("the broker does not answer")
            self._heard_at = time.monotonic()
        if ends := self.ends:
            batches = {
                p: each[: bisect_left(each, ends.get(p, 0), key=offset_of)]
                for p, each in batches.items()
            }
        return {
            partition.partition: messages for partition, messages in batches.items() if messages
        }

    def keeps_up(self) -> bool:
        """What waits in the topic is not late, however long it takes to get to it."""
        return not (self._behind or self.outage.failures or self.ends is not None)

    def wait_out(self, error: BaseException) -> None:
        if is_lasting(error):
            raise self.cluster.failure(error) from None
        if not isinstance(error, errors.OffsetOutOfRangeError):
            time.sleep(min(self.outage.failed(type(error).__name__), 1.0))

    def at_end(self, partitions: Iterable[Any]) -> bool:
        """By the client's position, for the last offsets may be marks of transactions."""
        ends = self.ends
        try:
            return ends is not None and all(
                (self.consumer.position(p, 100) or 0) >= ends.get(p, 0) for p in partitions
            )
        except errors.KafkaError:
            return False

    def _reader(self, partition: int) -> MessageReader:
        if partition not in self._readers:
            origin = f"{self.topic}, partition {partition}, offset"
            self._readers[partition] = MessageReader(origin, self.options)
        return self._readers[partition]

    def decode(self, partition: int, messages: Sequence[Any]) -> Records:
        documents = self._reader(partition)
        documents.seen = self.reader.seen
        kept, values = messages, list(map(_value_of, messages))
        if None in values:  # tombstones
            kept = [message for message in messages if message.value is not None]
            values = list(map(_value_of, kept))
            documents.builder.filtered += len(messages) - len(kept)
        times = [NO_TIME] * len(kept)
        if self.timed:
            times = [
                t if 0 <= (t := message.timestamp * 10**6) < LIMIT else NO_TIME for message in kept
            ]
        keys = [m.key.decode(errors="backslashreplace") if m.key else None for m in kept]
        documents.add_all(Messages(list(map(offset_of, kept)), values, keys, times))
        records = documents.builder.take()
        records.partition = partition
        if len(records):
            sent = np.array([message.timestamp for message in kept], np.int64)
            sent = np.where((sent >= 0) & (sent < LIMIT // 10**6), sent * 10**6, int(NO_TIME))
            records.received = sent[np.searchsorted(list(map(offset_of, kept)), records.places)]
        return records

    def note_keys(self, keys: Iterable[str | None], partition: int) -> None:
        """Warn, once for each key, if it has been seen on another partition."""
        for key in keys:
            home = self._homes.get(key, partition)
            if home not in (partition, -1):
                log.warning(
                    "%s: %s comes on two partitions, %d and %d, so its values have no one order; "
                    "give each series' messages one key",
                    self.topic,
                    "the series with no key" if key is None else f"the key {key!r}",
                    home,
                    partition,
                )
            if key in self._homes or len(self._homes) < 1_000_000:
                self._homes[key] = partition if home == partition else -1

    def close(self) -> None:
        self.consumer.close(timeout_ms=2000)
