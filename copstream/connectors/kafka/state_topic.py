"""The group's compacted state topic.

Its partition 0 holds the group's settings, and which input partition each key was seen on. The
others hold the snapshots, compressed and cut into chunks that fit a message.
"""

import contextlib
import time
import zlib
from collections.abc import Iterator
from typing import Any

import msgspec
from kafka import TopicPartition, errors

from copstream.base.envelope import seal, unseal
from copstream.connectors.kafka.client import LARGE, START_MS, Cluster
from copstream.engine.settings import differences
from copstream.errors import StateError
from copstream.runtime.saved import PipelineState

MARK = b"COPG"
VERSION = 2
_SETTINGS = b"settings"
_CLAIM = b"key/"

Message = tuple[str, bytes | None, bytes, int | None]  # topic, value, key, partition


class Snapshot(msgspec.Struct):
    offset: int  # of the first input message that it does not hold
    settings: dict[str, Any]
    pipeline: PipelineState


def pack(snapshot: Snapshot) -> bytes:
    return zlib.compress(seal(MARK, VERSION, snapshot), 1)


def unpack(data: bytes, name: str) -> Snapshot:
    try:
        return unseal(zlib.decompress(data), MARK, VERSION, Snapshot, name)
    except zlib.error:
        raise StateError(f"{name} is damaged; start afresh with a new --group") from None


class StateTopic:
    def __init__(self, cluster: Cluster, group: str, inputs: int, settings: dict[str, Any]) -> None:
        self.cluster = cluster
        self.group = group
        self.topic = f"copstream-state-{group}"
        self.settings = settings
        compaction = {"cleanup.policy": "compact", "segment.bytes": str(1 << 26)}
        self._lanes = cluster.partitions(self.topic, inputs + 1, **compaction) - 1
        if self._lanes < 1:
            raise StateError(f"{self.topic} needs 2 partitions or more; delete it and start again")
        with cluster.explained():
            self._reader = cluster.consumer(auto_offset_reset="earliest")
            # What a worker has seen is true whether or not its transaction commits.
            self._notes = cluster.consumer(
                auto_offset_reset="earliest", isolation_level="read_uncommitted"
            )
            self._notes.assign([TopicPartition(self.topic, 0)])
            self._agree()

    def _agree(self) -> None:
        """The first worker's settings are the group's."""
        if (found := self._first_settings()) is None:
            with contextlib.closing(self.cluster.producer()) as producer:
                producer.send(
                    self.topic, msgspec.json.encode(self.settings), _SETTINGS, partition=0
                ).get(10)
            found = self._first_settings()
        try:
            self.check(msgspec.json.decode(found or b"", type=dict[str, Any]))
        except msgspec.DecodeError:
            raise StateError(
                f"the settings in {self.topic} are damaged; use a new --group"
            ) from None
        self._notes.seek_to_beginning()

    def _first_settings(self) -> bytes | None:
        return next((m.value for m in self._all(self._notes, 0) if m.key == _SETTINGS), None)

    def check(self, settings: dict[str, Any]) -> None:
        if changed := differences(settings, self.settings):
            raise StateError(
                f"the group {self.group} runs with other settings: {changed}; "
                "give the same, or use a new --group"
            )

    def _all(self, consumer: Any, number: int) -> Iterator[Any]:
        partition = TopicPartition(self.topic, number)
        consumer.assign([partition])
        consumer.seek(partition, consumer.beginning_offsets([partition], START_MS)[partition])
        end, heard_at = consumer.end_offsets([partition], START_MS)[partition], time.monotonic()
        while (consumer.position(partition, START_MS) or 0) < end:
            if messages := consumer.poll(100).get(partition):
                heard_at = time.monotonic()
                yield from messages
            elif time.monotonic() - heard_at > START_MS / 1000:
                raise errors.KafkaTimeoutError("reading the state")

    def _lane(self, partition: int) -> int:
        return 1 + partition % self._lanes

    def load(self, partition: int) -> tuple[Snapshot | None, int]:
        """The partition's last snapshot and its size. Its former owner must have been fenced."""
        own = f"{partition}/".encode()
        chunks = {
            m.key: m.value
            for m in self._all(self._reader, self._lane(partition))
            if (m.key or b"").startswith(own)
        }
        data = b"".join(chunks[key] or b"" for key in sorted(chunks))
        if not data:
            return None, 0
        snapshot = unpack(data, f"the snapshot of partition {partition} in {self.topic}")
        self.check(snapshot.settings)
        return snapshot, len(data)

    def chunks(self, partition: int, data: bytes, replaced_size: int) -> list[Message]:
        """With tombstones for the chunks by which the replaced snapshot was longer."""
        return [
            (
                self.topic,
                data[at : at + LARGE] or None,
                f"{partition}/{n:06}".encode(),
                self._lane(partition),
            )
            for n, at in enumerate(range(0, max(len(data), replaced_size), LARGE))
        ]

    def claim(self, key: str | None, partition: int) -> Message:
        return self.topic, b"", _CLAIM + msgspec.json.encode([key, partition]), 0

    def new_claims(self) -> Iterator[tuple[str | None, int]]:
        """The keys that any worker has seen since the last call, each with its partition."""
        for messages in self._notes.poll(0).values():
            for message in messages:
                if (message.key or b"").startswith(_CLAIM):
                    with contextlib.suppress(msgspec.DecodeError):
                        yield msgspec.json.decode(
                            message.key[len(_CLAIM) :], type=tuple[str | None, int]
                        )

    def close(self) -> None:
        self._reader.close(timeout_ms=1000)
        self._notes.close(timeout_ms=1000)
