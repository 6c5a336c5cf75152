"""A member of the group: the loop's source, and the store of its partitions' miners."""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from copstream.base.records import Records
from copstream.connectors.kafka.clients.port import ClientError, Committed, Fetched, Place, Term
from copstream.connectors.kafka.cluster import Cluster, checked_name, settings_of
from copstream.connectors.kafka.membership import Membership
from copstream.connectors.kafka.notes import Notes
from copstream.connectors.kafka.partition import Note, Partition
from copstream.connectors.kafka.sink import as_message
from copstream.connectors.kafka.state_topic import Loaded, StateTopic, Stored, state_topic_of
from copstream.connectors.kafka.topics import PASSING, Extent, TopicSource
from copstream.connectors.kafka.transactions import Transactions
from copstream.engine.settings import Settings
from copstream.errors import StateError
from copstream.ports import Sink
from copstream.runtime.admission.intake import LONGEST_KEY
from copstream.runtime.options import Options
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.saved import settings_in
from copstream.runtime.stores.relearning import to_relearn
from copstream.runtime.stores.store import GroupStore

log = logging.getLogger("copstream")

_COMMIT_WITHIN = 0.1  # seconds
_COMMIT_WITHIN_BEHIND = 2.0  # with a backlog, throughput matters more than latency
_HISTORY = "history/"  # before a partition's name in the note of the start: where it goes live


class Worker(TopicSource, GroupStore):
    def __init__(self, cluster: Cluster, options: Options, group: str) -> None:
        self.group = checked_name(group, "a --group")
        super().__init__(cluster, options)
        self.held: dict[Place, Partition] = {}
        self.current: Partition | None = None  # whose events are on their way to the sinks
        self.written: list[str] = []  # the topics of its transactions
        self._first = Place(cluster.topics[0], 0)  # whose owner judges `no-data`
        self._term: Term | None = None  # in which the partitions were adopted
        self._told: Term | None = None
        self._transactions = Transactions(cluster, group)
        self._notes_at = 0.0
        self._other_ends: dict[Place, int] = {}

    def join(self, new_pipeline: Callable[[], MiningPipeline], settings: dict[str, Any]) -> None:
        cluster = self.cluster
        self._new_pipeline = new_pipeline
        self._wanted = new_pipeline()  # with this worker's own settings
        self._warn_of_compaction()
        self._state = StateTopic(cluster, self.group, len(self.lookout.ends))
        self.written.append(self._state.name)
        settings = settings | {"topic": ",".join(cluster.topics)}
        notes = self._notes = cluster.patiently(
            partial(Notes, cluster, self._state.name, self.group, settings)
        )
        self.closers.callback(notes.close)
        self._starts = cluster.patiently(partial(notes.start, self._wanted_start))
        if self.past and not any(name.startswith(_HISTORY) for name in self._starts):
            log.info("the group has begun without history, so history is not read")
        self._membership = Membership(cluster, self.group)
        self.closers.callback(self._membership.close)
        self.closers.callback(self._transactions.close)

    def check_group(self, settings: dict[str, Any]) -> str:
        cluster, name = self.cluster, state_topic_of(self.group)
        with cluster.starting() as admin:
            if admin.topic(name) is None:
                return f"the group {self.group} is new"
        StateTopic(cluster, self.group, len(self.lookout.ends))  # which refuses one that is unfit
        settings = settings | {"topic": ",".join(cluster.topics)}
        cluster.patiently(partial(Notes, cluster, name, self.group, settings)).close()
        return f"the settings fit the group {self.group}"

    def _wanted_start(self) -> dict[str, int]:
        """One note holds both ends of history, so that all workers go by the same."""
        return self.starts() | {_HISTORY + name: at for name, at in self.history_ends().items()}

    def _warn_of_compaction(self) -> None:
        with self.cluster.starting() as admin:
            for topic in self.cluster.topics:
                if "compact" in settings_of(admin, topic).get("cleanup.policy", ""):
                    log.warning(
                        "%s is compacted. After a crash the group reads its last messages again, "
                        "and stops if some are gone; set cleanup.policy=delete, or "
                        "min.compaction.lag.ms to some hours, or give --accept-loss",
                        topic,
                    )

    def read(self, position: Any) -> Iterator[Records]:
        while not self._is_done():
            try:
                if not self.is_resting():
                    yield from self._fetch()
            except PASSING as error:
                self.wait_out(error)
            yield Records()

    def _is_steady(self) -> bool:
        return self._term is not None and self._term is self._membership.term()

    def keeps_up(self) -> bool:
        return super().keeps_up() and self._is_steady()

    def _is_done(self) -> bool:
        is_read = not self.held or (self.is_placed and self.at_end())
        return self.ends is not None and self._is_steady() and is_read and not self.has_work()

    def _fetch(self) -> Iterator[Records]:
        if (term := self._membership.term()) and term is not self._term:
            self._adopt(term)
        if not self._is_steady() or not self.held:
            time.sleep(0.02)
            return
        if not self.is_placed:
            for place, extent in self.extents(self.held).items():
                self._fit(self.held[place], extent)
            self.place({place: held.offset for place, held in self.held.items()})
        batches = self.poll()
        for place, fetched in batches.items():
            yield from self._take_all(self.held[place], fetched)
        yield from self._end_histories()
        if not batches and not self.has_work() and not any(self.lags().values()):
            self.outage.over()
        if time.monotonic() > self._notes_at:
            self._notes_at = time.monotonic() + 1
            for key, partition in self._notes.new_claims():
                self.note_keys([key], partition)
            self._hear_other_partitions()

    def _take_all(self, held: Partition, fetched: Fetched) -> Iterator[Records]:
        if past := bisect_left(fetched.offsets, held.history_end):
            yield self._take(held, fetched.part(0, past))
        if past < len(fetched.offsets):
            if held.pipeline.in_history:
                yield self._end_of_history(held)
            yield self._take(held, fetched.part(past) if past else fetched)

    def _end_histories(self) -> Iterator[Records]:
        """Go live on each partition whose history has been read, though no message has followed."""
        unread = 0
        for place, held in self.held.items():
            if held.pipeline.in_history and self.is_placed:
                unread += (left := self.unread_before(place, held.history_end))
                if not left:
                    yield self._end_of_history(held)
        self.tell_of_history(unread)

    def _end_of_history(self, held: Partition) -> Records:
        """The pipeline then asks for a snapshot, so no replay ever crosses this point."""
        self._taking = held
        return Records(ends_history=True)

    def _take(self, held: Partition, fetched: Fetched) -> Records:
        if fresh := bisect_left(fetched.offsets, held.replay_end):
            # These were committed before, and so were their events.
            held.pipeline.mine_quietly(self._decoded(held, fetched.part(0, fresh)))
            fetched = fetched.part(fresh)
        if held.to_replay is not None and (fetched.offsets or not held.is_replaying()):
            if held.taken != held.to_replay:
                self._lose_track(
                    held, f"compaction has removed messages of {held.place} that the state needs"
                )
            held.to_replay = None
        if fetched.offsets:
            self._bring_up_to_date(held.pipeline)
        records = self._decoded(held, fetched)
        if held.has_gap and len(records):
            records.gap, held.has_gap = True, False
            held.pipeline.require_snapshot()
        self._claim_keys(held, records)
        if (first := self.held.get(self._first)) and np.isfinite(records.values).any():
            first.pipeline.hear_source()
        self._taking = held
        return records

    def _decoded(self, held: Partition, fetched: Fetched) -> Records:
        if not fetched.offsets:
            return Records()
        records = self.decoder.decode(held.place, fetched)
        records.is_history = fetched.offsets[0] < held.history_end
        held.offset = fetched.offsets[-1] + 1
        held.taken += len(fetched.offsets)
        held.taken_bytes += sum(map(len, filter(None, fetched.values + fetched.keys)))
        return records

    def _claim_keys(self, held: Partition, records: Records) -> None:
        new = {key for key in set(records.keys) - held.claimed if len(key or "") <= LONGEST_KEY}
        if len(records) and new:
            self.note_keys(new, held.place.number)
            if len(held.claimed) < held.pipeline.intake.max_keys:
                held.claimed |= new
                held.outbox += [self._notes.claim(key, held.place.number) for key in new]

    def _adopt(self, term: Term) -> None:
        """What is in memory stays, unless another worker has gone on with it meanwhile."""
        self._term = None
        self.drop_reader()
        self.held = {place: held for place, held in self.held.items() if place in term.places}
        names = {self.name_of(place): place for place in term.places}
        if term is not self._told:
            self._told = term
            self.forget_positions()
            log.info("this worker has the partitions %s", ", ".join(names) or "none")
        if names:
            committed = self._fence(names)
            for place, held in list(self.held.items()):
                if not held.is_still(committed.get(place)):
                    del self.held[place]
            new = {name: place for name, place in names.items() if place not in self.held}
            loaded, extents = (
                (self._state.load(new), self.extents(new.values())) if new else ({}, {})
            )
            for name, place in new.items():
                state, extent = loaded.pop(name, None), extents[place]
                held = self.held[place] = self._restored(place, state, committed.get(place), extent)
                if held.pipeline.in_history or held.pipeline.is_blank():
                    held.history_end = min(self._starts.get(_HISTORY + name, 0), extent.end)
        self._term = term

    def _fence(self, names: dict[str, Place]) -> dict[Place, Committed]:
        """End what former owners left open, and only then look at what they committed."""
        with self.cluster.admin() as admin:
            former = set()
            for place, each in admin.committed(self.group, names.values(), False).items():
                if place not in self.held or self.held[place].committed != each:
                    # Workers of format 1 leave no note, and have an id for each partition.
                    note = Note.of(each)
                    former.add(note.writer if note else self.name_of(place))
            self._transactions.open(next(iter(names)), former & names.keys())
            return admin.committed(self.group, names.values(), True)

    def _restored(
        self, place: Place, loaded: Loaded | None, committed: Committed | None, extent: Extent
    ) -> Partition:
        name, pipeline = self.name_of(place), self._new_pipeline()
        if place != self._first:
            pipeline.leave_source_to_another()
        if loaded is None:
            start = committed.offset if committed else self._starts.get(name, extent.first)
            held = Partition(place, name, pipeline, Stored(start), committed, extent.topic_id)
            if committed and (Note.of(committed) or self._state.has_expired(name)):
                self._lose_track(held, f"{self._state.name} has lost the state of {place}")
            return held
        snapshot = loaded.snapshot
        if self._notes.is_bound or snapshot.pipeline.keys:
            self._notes.check(snapshot.settings)
            # What is replayed must make the very events that were sent, so by the saved settings.
            saved = settings_in(snapshot.settings)
            max_keys = snapshot.settings.get("max_keys", pipeline.intake.max_keys)
            pipeline.change_limits(max_keys, snapshot.settings.get("idle") or 0)
        else:
            saved = pipeline.settings
        pipeline.restore(snapshot.pipeline, saved)
        for patch in loaded.patches:
            pipeline.apply(patch.changes)
        if committed and committed.offset < loaded.stored.offset:
            log.warning(
                "%s: the group's offset was set back to %d, but its miners have read up to %d and "
                "go on from there; to read it again, use a new --group",
                *(place, committed.offset, loaded.stored.offset),
            )
        topic_id = snapshot.topic_id or extent.topic_id
        return Partition(place, name, pipeline, loaded.stored, committed, topic_id)

    def _fit(self, held: Partition, extent: Extent) -> None:
        """Move it to where the broker has messages."""
        if extent.is_another(held.topic_id, max(held.offset, held.replay_end)):
            self.accept_replacement(held.place)
            held.pipeline.skip_numbers()
            held.start_again(extent.first, extent.topic_id)
        elif held.offset < extent.first:
            if held.is_replaying():
                gone = f"offsets {held.offset} to {extent.first - 1}, which the broker has deleted"
                self._lose_track(held, f"{held.place}: the state needs {gone}")
            if (unread := max(held.offset, held.replay_end)) < extent.first:
                self.tell_of_deleted(held.place, unread, extent.first)
            held.skip_to(extent.first)

    def _lose_track(self, held: Partition, loss: str) -> None:
        """Events have been committed whose `seq` can no longer be worked out."""
        self.accept_loss(loss)
        held.pipeline.skip_numbers()
        held.skip_to(held.offset)

    def commit_within(self) -> float:
        return _COMMIT_WITHIN_BEHIND if self.is_behind else _COMMIT_WITHIN

    def pipeline_for(self, records: Records) -> MiningPipeline:
        self.current = self._taking
        return self.current.pipeline

    def pipelines(self) -> Iterator[MiningPipeline]:
        for self.current in self.held.values():  # noqa: B020
            if not self.current.is_replaying():
                self._bring_up_to_date(self.current.pipeline)
                yield self.current.pipeline

    def change(self, settings: Settings) -> None:
        self._wanted.change(settings)

    def _bring_up_to_date(self, pipeline: MiningPipeline) -> None:
        if pipeline.settings is not self._wanted.settings:
            for key, changed in to_relearn(pipeline, self._wanted.settings).items():
                raise StateError(
                    f"the group runs {key!r} with other settings: {changed}; "
                    "give the same, or use a new --group"
                )
            pipeline.change(self._wanted.settings)
        pipeline.change_limits(*self._wanted.intake.limits)

    def _hear_other_partitions(self) -> None:
        """For `no-data`. Any message of another worker's partition counts."""
        ends = {place: end for place, end in self.lookout.ends.items() if place not in self.held}
        moved = any(end > self._other_ends.get(place, end) for place, end in ends.items())
        if moved and (first := self.held.get(self._first)):
            first.pipeline.hear_source()
        self._other_ends = ends

    def _may_advance(self) -> bool:
        """Not past a start at which nothing was usable, for a flag may be wrong."""
        summary = self._wanted.intake.summary
        return self._notes.is_bound or bool(summary.used or summary.missing or summary.series)

    def has_work(self) -> bool:
        may_advance = self._may_advance()
        return any(held.has_work(may_advance) for held in self.held.values())

    def save(self, position: Any, closing: bool = False) -> None:
        """During a rebalance nothing is committed. A partition that comes back keeps its work."""
        if self._term is None or not self._is_steady() or not self.held:
            return
        may_advance, writer = self._may_advance(), self._transactions.name
        plans = (
            (held, plan)
            for held in self.held.values()
            if (plan := held.plan(self._state, self._notes.settings, writer, may_advance, closing))
        )
        try:
            if may_advance:
                self._notes.bind()
            self._transactions.commit(plans, self._term)
        except ClientError as error:
            self._term = None
            if error.is_of("generation|member|rebalance|commitfailed|fenced|epoch"):
                log.info("a commit met a rebalance, and will be made again if it is still due")
                self.rest(1.0)
            else:
                self.wait_out(error, self.written)
        else:
            self.outage.over()


class TransactionalSink(Sink):
    """A topic on the group's cluster. Its messages are committed with their partition's offset."""

    _only_encodes = True

    def __init__(self, worker: Worker, topic: str) -> None:
        self.worker = worker
        self.topic = topic
        worker.cluster.ensure(topic, len(worker.lookout.ends), worker.cluster.topics[0])
        worker.written.append(topic)

    def write(self, events: Sequence[Any]) -> None:
        assert self.worker.current is not None
        self.worker.current.outbox += [as_message(self.topic, event) for event in events]
