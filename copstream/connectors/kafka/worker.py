"""A member of the group: the loop's source, and the store of its partitions' miners."""

import contextlib
import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from kafka import ConsumerRebalanceListener, errors

from copstream.base.records import Records
from copstream.connectors.kafka.client import (
    Cluster,
    checked_name,
    close_producer,
    committed_offset,
    finish_rebalance,
    is_lasting,
)
from copstream.connectors.kafka.partition import Partition
from copstream.connectors.kafka.sink import as_message
from copstream.connectors.kafka.source import KafkaSource, offset_of
from copstream.connectors.kafka.state_topic import StateTopic
from copstream.engine.settings import Settings
from copstream.errors import StateError
from copstream.ports import Sink
from copstream.runtime import saving
from copstream.runtime.intake import LONGEST_KEY
from copstream.runtime.mining import MiningPipeline
from copstream.runtime.options import Options
from copstream.runtime.store import GroupStore

log = logging.getLogger("copstream")

_key_size, _value_size = attrgetter("serialized_key_size"), attrgetter("serialized_value_size")

SESSION_MS = 6000  # the least that brokers allow by default
_HEARTBEAT = 1.0  # seconds
_COMMIT_PATIENCE = 8.0
_COMMIT_WITHIN = 0.1
_COMMIT_WITHIN_BEHIND = 2.0  # with a backlog, throughput matters more than latency


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, so it only sets flags."""

    def __init__(self, consumer: Any) -> None:
        self.consumer = consumer
        self.settled = False
        self.rounds = 0

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.settled = False
        finish_rebalance(self.consumer)

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.rounds += 1
        self.settled = True


class Worker(KafkaSource, GroupStore):
    def __init__(self, cluster: Cluster, options: Options, group: str) -> None:
        self.group = checked_name(group, "a --group")
        super().__init__(
            cluster,
            options,
            group_id=group,
            session_timeout_ms=SESSION_MS,
            heartbeat_interval_ms=int(1000 * _HEARTBEAT),
            auto_offset_reset="earliest",  # every partition is then placed by hand
        )
        self.held_partitions: dict[int, Partition] = {}
        self.current: Partition | None = None  # whose events are on their way to the sinks
        self._listener = _Listener(self.consumer)
        self._round = 0
        self._adopt_at = 0.0
        self._claims_at = 0.0
        self._other_ends: dict[Any, int] = {}
        self._closers = contextlib.ExitStack()
        self._closers.callback(super().close)

    def join(self, new_pipeline: Callable[[], MiningPipeline], settings: dict[str, Any]) -> None:
        self._new_pipeline = new_pipeline
        self._wanted = new_pipeline()  # with this worker's own settings
        self.state_topic = StateTopic(
            self.cluster, self.group, len(self.partitions), settings | {"topic": self.topic}
        )
        self._closers.callback(self.state_topic.close)
        self.consumer.subscribe([self.topic], listener=self._listener)

    def read(self, position: Any) -> Iterator[Records]:
        while not self._is_done():
            try:
                self._follow_assignment()
                # The client starts a rebalance afresh if it ends between two polls.
                batches = self.poll(50 if self._listener.settled else 1000)
                for partition, messages in batches.items():
                    if self._holds(partition):
                        yield from self._take(self.held_partitions[partition], messages)
                self._hear_claims()
            except errors.KafkaError as error:
                self.wait_out(error)
                self._round = -1  # so that every partition is placed again
            yield Records()

    def _holds(self, partition: int) -> bool:
        """Messages fetched before a partition was adopted are dropped, and fetched again."""
        held = self.held_partitions.get(partition)
        return held is not None and held.producer is not None and self._is_steady()

    def _is_steady(self) -> bool:
        return self._listener.settled and self._round == self._listener.rounds

    def keeps_up(self) -> bool:
        return super().keeps_up() and self._is_steady()

    def _is_done(self) -> bool:
        if self.ends is None or not self._is_steady():
            return False
        assigned = self.consumer.assignment()
        held = all(
            self._holds(p.partition) and not self.held_partitions[p.partition].is_ahead()
            for p in assigned
        )
        return held and self.at_end(assigned)

    def _take(self, held: Partition, messages: Sequence[Any]) -> Iterator[Records]:
        number = held.partition.partition
        if messages[0].offset > held.offset:  # marks of transactions, or deleted messages
            self._check_retained(held.partition, held.offset, held.committed)
        held.unsaved_bytes += sum(map(_value_size, messages)) + sum(map(_key_size, messages))
        fresh = bisect_left(messages, held.committed or 0, key=offset_of)
        if fresh:
            held.replay(self.decode(number, messages[:fresh]))
        if fresh < len(messages):
            self._bring_up_to_date(held.pipeline)
        records = self.decode(number, messages[fresh:])
        new = {key for key in set(records.keys) - held.claimed if len(key or "") <= LONGEST_KEY}
        if len(records) and new:
            self.note_keys(new, number)
            if len(held.claimed) < held.pipeline.intake.max_keys:
                held.claimed |= new
                held.outbox += [self.state_topic.claim(key, number) for key in new]
        held.offset = messages[-1].offset + 1
        if (first := self.held_partitions.get(0)) and np.isfinite(records.values).any():
            first.pipeline.source_was_heard = True
        yield records

    def _check_retained(self, partition: Any, offset: int, committed: int | None) -> None:
        if offset < (committed or 0):
            first = self.consumer.beginning_offsets([partition])[partition]
            if first > offset:
                raise StateError(
                    f"{self.topic}, partition {partition.partition}: the state needs offsets "
                    f"{offset} to {first - 1}, which the broker has deleted; keep the input for "
                    "longer, and start afresh with a new --group"
                )

    def _hear_claims(self) -> None:
        if time.monotonic() > self._claims_at:
            self._claims_at = time.monotonic() + 1
            for key, partition in self.state_topic.new_claims():
                self.note_keys([key], partition)
            self._hear_other_partitions()

    def _follow_assignment(self) -> None:
        if not self._listener.settled:
            return
        rounds, assigned = (
            self._listener.rounds,
            {p.partition: p for p in self.consumer.assignment()},
        )
        if self._round != rounds:
            self._round, self._adopt_at = rounds, 0.0
            for number, held in list(self.held_partitions.items()):
                held.release()
                if number not in assigned:
                    del self.held_partitions[number]
            log.info(
                "this worker has the partitions %s", ", ".join(map(str, sorted(assigned))) or "none"
            )
        if time.monotonic() >= self._adopt_at:
            for number, partition in assigned.items():
                if self._is_steady() and not self._holds(number):
                    self._adopt(partition)

    def _adopt(self, partition: Any) -> None:
        """Fence the former owner, and only then look at what it left."""
        number = partition.partition
        producer = self.cluster.producer(transactional_id=f"copstream-{self.group}-{number}")
        with contextlib.ExitStack() as failing:
            failing.callback(close_producer, producer)
            producer.init_transactions()
            committed = committed_offset(self.consumer, partition)
            held = self.held_partitions.get(number)
            if held is None or held.committed != committed or held.error:
                held = self._restore(partition, committed)
            if not self._is_steady():
                return
            self.consumer.seek(partition, held.offset)
            self.consumer.resume(partition)
            self.held_partitions[number], held.producer = held, producer
            failing.pop_all()

    def _restore(self, partition: Any, committed: int | None) -> Partition:
        snapshot, size = self.state_topic.load(partition.partition)
        pipeline, offset = self._new_pipeline(), committed
        if snapshot:
            # What is replayed must make the very events that were sent, so by the saved settings.
            pipeline.forget_after(snapshot.settings.get("idle") or 0)
            saving.restore(pipeline, snapshot.pipeline, saving.settings_in(snapshot.settings))
            pipeline.intake.max_keys = snapshot.settings.get("max_keys", pipeline.intake.max_keys)
            offset = snapshot.offset
            self._check_retained(partition, offset, committed)
        held = Partition(partition, pipeline, self.usable_offset(partition, offset), committed)
        held.snapshot_size, pipeline.judges_source = size, partition.partition == 0
        if committed is not None and committed < held.offset:
            held.committed = None  # the group's offsets were reset; the snapshot decides
        return held

    def commit_within(self) -> float:
        return _COMMIT_WITHIN_BEHIND if self._behind else _COMMIT_WITHIN

    def pipeline_for(self, records: Records) -> MiningPipeline:
        self.current = self.held_partitions[records.partition]
        return self.current.pipeline

    def pipelines(self) -> Iterator[MiningPipeline]:
        for self.current in self.held_partitions.values():  # noqa: B020
            if not self.current.is_replaying():
                self._bring_up_to_date(self.current.pipeline)
                yield self.current.pipeline

    def change(self, settings: Settings) -> None:
        self._wanted.change(settings)

    def _bring_up_to_date(self, pipeline: MiningPipeline) -> None:
        wanted = self._wanted
        if pipeline.settings is not wanted.settings:
            pipeline.change(wanted.settings)
        pipeline.needs_saving |= pipeline.intake.max_keys != wanted.intake.max_keys
        pipeline.intake.max_keys = wanted.intake.max_keys
        if pipeline.intake.idle_after != wanted.intake.idle_after:
            pipeline.forget_after(wanted.intake.idle_after)
            pipeline.needs_saving = True

    def _hear_other_partitions(self) -> None:
        """For `no-data`, which the first partition's owner judges. Another's any message counts."""
        first = self.held_partitions.get(0)
        if first is None or not first.pipeline.source.alerter.watches:
            return
        others = [p for p in self.partitions if p.partition not in self.held_partitions]
        ends = self.consumer.end_offsets(others, 2000) if others else {}
        moved = any(end > self._other_ends.get(p, end) for p, end in ends.items())
        first.pipeline.source_was_heard |= moved
        self._other_ends = ends

    def has_work(self) -> bool:
        return any(
            held.is_ahead() or held.snapshot_is_old() or held.pipeline.needs_saving
            for held in self.held_partitions.values()
        )

    def save(self, position: Any, closing: bool = False) -> None:
        """During a rebalance nothing is committed. A partition that comes back keeps its work."""
        member, threads = self.consumer.group_metadata(), {}
        deadline = time.monotonic() + _COMMIT_PATIENCE
        for number, held in self.held_partitions.items():
            if self._holds(number):
                snapshot = held.snapshot(self.state_topic, closing)
                if snapshot or held.is_ahead():
                    deadline += len(held.outbox) / 1000 + len(snapshot or b"") / 1e6
                    threads[held] = held.start_commit(self.state_topic, snapshot, member)
        for held, thread in threads.items():
            thread.join(max(deadline - time.monotonic(), 0))
            # The client can wait for ever once it has lost its coordinator. Giving up is safe:
            # the next producer's fence settles the transaction one way or the other.
            if thread.is_alive():
                self.outage.failed("a commit gets no answer")
                held.error = TimeoutError()
            if held.error:
                self._lose(held, held.error)

    def _lose(self, held: Partition, error: BaseException) -> None:
        """Perhaps another worker has the partition by now. The next heartbeats will tell."""
        if is_lasting(error):
            raise self.cluster.failure(error)
        log.warning(
            "partition %d: a commit failed (%s); it goes back to its last commit",
            held.partition.partition,
            type(error).__name__,
        )
        held.release()
        self._adopt_at = time.monotonic() + 2 * _HEARTBEAT
        with contextlib.suppress(errors.KafkaError, KeyError):
            self.consumer.pause(held.partition)

    def close(self) -> None:
        for held in self.held_partitions.values():
            held.release()
        self._closers.close()


class TransactionalSink(Sink):
    """A topic on the group's cluster. Its messages are committed with their partition's offset."""

    def __init__(self, worker: Worker, topic: str) -> None:
        self.worker = worker
        self.topic = topic
        worker.cluster.partitions(topic, create=len(worker.partitions))

    def write(self, events: Sequence[Any]) -> None:
        assert self.worker.current is not None
        messages = map(as_message, events)
        self.worker.current.outbox += [(self.topic, value, key, None) for key, value in messages]
