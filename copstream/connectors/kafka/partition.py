"""One input partition in the hands of a worker."""

import threading
import time
from collections import deque
from typing import Any

from kafka import OffsetAndMetadata

from copstream.base.records import Records
from copstream.connectors.kafka.client import close_producer, send
from copstream.connectors.kafka.state_topic import Message, Snapshot, StateTopic, pack
from copstream.results import Summary
from copstream.runtime import saving
from copstream.runtime.mining import MiningPipeline

_INPUT_A_SNAPSHOT = 3  # a snapshot is written once the input since the last is so many times it
_LEAST_INPUT = 4_000_000  # bytes: about a second of replay
SNAPSHOT_EVERY = 3600.0  # seconds at most, so that what must be replayed is still retained


class Partition:
    """`offset` is the pipeline's next message. Below `committed`, it is replayed."""

    def __init__(
        self, partition: Any, pipeline: MiningPipeline, offset: int, committed: int | None
    ) -> None:
        self.partition = partition
        self.pipeline = pipeline
        self.offset = offset
        self.committed = committed
        self.producer: Any = None  # None while this worker does not hold the partition's fence
        self.outbox: list[Message] = []
        self.claimed = set(pipeline.intake.keys)
        self.snapshot_offset = offset
        self.snapshot_size = 0  # 0: the store has none
        self.snapshot_time = time.monotonic()
        self.unsaved_bytes = 0
        self._worth_trying = _LEAST_INPUT
        self.error: BaseException | None = None

    def replay(self, records: Records) -> None:
        """Their events were committed before, so they are neither sent nor counted."""
        intake = self.pipeline.intake
        summary, intake.summary = intake.summary, Summary()
        for part in self.pipeline.slicer.slices(records):
            deque(self.pipeline.process(part), maxlen=0)
        intake.summary = summary

    def is_replaying(self) -> bool:
        return self.offset < (self.committed or 0)

    def is_ahead(self) -> bool:
        return self.offset > (self.snapshot_offset if self.committed is None else self.committed)

    def snapshot_is_old(self) -> bool:
        return (
            self.offset > self.snapshot_offset
            and time.monotonic() - self.snapshot_time > SNAPSHOT_EVERY
        )

    def snapshot(self, state_topic: StateTopic, closing: bool) -> bytes | None:
        """The snapshot to commit now, if one is due."""
        if self.is_replaying():
            return None
        needed = (
            (not self.snapshot_size and self.is_ahead())
            or self.snapshot_is_old()
            or self.pipeline.needs_saving
            or (closing and self.offset > self.snapshot_offset)
        )
        if not needed and self.unsaved_bytes < max(
            self._worth_trying, _INPUT_A_SNAPSHOT * self.snapshot_size
        ):
            return None
        settings = state_topic.settings | self.pipeline.settings.arguments()
        settings["max_keys"] = self.pipeline.intake.max_keys
        settings["idle"] = self.pipeline.intake.idle_after or None
        data = pack(Snapshot(self.offset, settings, saving.whole(self.pipeline)))
        if needed or _INPUT_A_SNAPSHOT * len(data) <= self.unsaved_bytes:
            return data
        self._worth_trying = max(2 * self.unsaved_bytes, 2 * _INPUT_A_SNAPSHOT * len(data))
        return None

    def start_commit(
        self, state_topic: StateTopic, snapshot: bytes | None, member: Any
    ) -> threading.Thread:
        """On a thread, so that the partitions commit side by side. A failure is left in `error`."""
        thread = threading.Thread(
            target=self._commit, args=(state_topic, snapshot, member), daemon=True
        )
        thread.start()
        return thread

    def _commit(self, state_topic: StateTopic, snapshot: bytes | None, member: Any) -> None:
        chunks = (
            state_topic.chunks(self.partition.partition, snapshot, self.snapshot_size)
            if snapshot
            else []
        )
        try:
            self.producer.begin_transaction()
            for topic, value, key, partition in self.outbox + chunks:
                send(self.producer, topic, value, key, partition)
            offsets = {self.partition: OffsetAndMetadata(self.offset, "", -1)}
            self.producer.send_offsets_to_transaction(offsets, member)
            self.producer.commit_transaction()
        except Exception as error:  # whatever it was, the next owner's fence aborts the rest
            self.error = error
            return
        self.outbox, self.committed = [], self.offset
        if snapshot:
            self.snapshot_offset, self.snapshot_size = self.offset, len(snapshot)
            self.snapshot_time, self.unsaved_bytes = time.monotonic(), 0
            self._worth_trying, self.pipeline.needs_saving = _LEAST_INPUT, False

    def release(self) -> None:
        if self.producer is not None:
            producer, self.producer = self.producer, None
            close_producer(producer)
