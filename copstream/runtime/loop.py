"""The one loop: source, pipeline, sinks, and now and then a commit."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from copstream.base.records import Records
from copstream.engine.unmatched import warn_of_bars_in_utc
from copstream.errors import CopstreamError
from copstream.events import Event
from copstream.ports import Sink
from copstream.results import Summary
from copstream.runtime.admission.rejects import Rejects
from copstream.runtime.delivery.delivery import Delivery
from copstream.runtime.delivery.numbering import CrashMarker
from copstream.runtime.delivery.reconciler import Reconciler
from copstream.runtime.delivery.transport import ClosedError
from copstream.runtime.pipelines.pipeline import Pipeline, StepResults
from copstream.runtime.source import RecordSource
from copstream.runtime.stores.store import StateStore

log = logging.getLogger("copstream")

_TURN = 0.05  # seconds between two looks at the clock
_LONGEST_WAIT = 1.0  # seconds, for the last events of a live source that has gone quiet
_WORK_TO_COMMIT = 5  # a commit may take a sixth of the time at most


class Loop:
    def __init__(
        self,
        source: RecordSource,
        store: StateStore,
        sinks: Sequence[Sink],
        rejects: Rejects,
        summary: Summary,
        stop: threading.Event,
        delivery: Delivery | None = None,
    ) -> None:
        self.delivery = delivery or Delivery([], stop)
        self.withheld: frozenset[str] = frozenset()  # types made only for the sinks that name them
        self.reconciler, self.crash_marker = Reconciler(), CrashMarker()
        self.may_commit: Callable[[], bool] = lambda: True  # asked after the sinks are flushed
        self.source = source
        self.store = store
        self.sinks = sinks
        self.rejects = rejects
        self.summary = summary
        self.stop = stop
        self._position: Any = None
        self._uncommitted = self._has_met_zone = False
        self._commit_took = 0.0
        self._events_committed = 0
        self._put_off_at = 0.0  # when a commit last had to wait for delivery
        self._held_up = 0.0  # seconds, in sinks, since the last turn
        # For those who watch the run:
        self.committed_at = self.heard_at = self.turned_at = time.monotonic()
        self.sink_seconds = 0.0
        # These get the events, but are no reason to go on.
        self.onlookers: list[Sink] = [store.recorder] if store.recorder else []
        self.watchers: list[Callable[[Loop], None]] = []  # called between batches
        self.at_start: list[Callable[[], None]] = []  # called once the state is restored
        self.at_end: list[Callable[[], None]] = []  # called unless the run fails

    def run(self) -> None:
        self._position = self.store.resume()
        try:
            for call in self.at_start:
                call()
            self._recover()
            self._read()
        except Exception:
            self._deliver_what_is_left()
            raise
        self.delivery.account()
        if not self.stop.is_set():
            self.rejects.refuse_if_all(self.summary)
        for call in self.at_end:
            call()

    def _recover(self) -> None:
        if has_lost_input := self.crash_marker.recover(self.store, self._position):
            self._end_orphans()
        self.reconciler.resume(has_lost_input)

    def _end_orphans(self) -> None:
        """A rule that is gone ends its incidents."""
        for pipeline in self.store.pipelines():
            self._deliver(pipeline.wait(0.0))

    def _deliver_what_is_left(self) -> None:
        """The error that ends the run stays the one that is raised."""
        self.delivery.drain(patient=False)
        try:
            self.delivery.account()
        except CopstreamError as error:
            log.error("%s", error)

    def _read(self) -> None:
        for records in self.source.read(self._position):
            if records.unfinished:
                self._end_with_unfinished(records)
                self.delivery.drain()
                return
            self._take_batch(records)
            if self.stop.is_set():
                break
        self._end_orphans()
        if not self.stop.is_set():
            self.reconciler.finish()
        for pipeline in self.store.pipelines():
            pipeline.intake.ranges.warn()
        if not self.store.durable:
            for pipeline in self.store.pipelines():
                self._use(pipeline.drain())
                if self.source.ends_series and not self.stop.is_set():
                    self._use(pipeline.finish())
        # The checkpoint comes first if it can, for the wait may be long and end in a kill.
        if self.delivery.guards_commits:
            self.delivery.drain()
            self._commit(closing=True)
        else:
            self._commit(closing=True)
            self.delivery.drain()

    def _take_batch(self, records: Records) -> None:
        has_news = records.gap or records.ends_history or records.position is not None
        if records.is_empty() and not has_news and not records.first_indexes:
            self._pause(idle=self.source.is_live)
            return
        pipeline = self.store.pipeline_for(records)
        if records.zone and not self._has_met_zone:
            self._has_met_zone = True
            warn_of_bars_in_utc(pipeline.intake.settings, records.zone)
        for number, part in enumerate(pipeline.slicer.slices(records)):
            if number and self.source.is_divisible:
                self._pause(idle=False)
                if self.stop.is_set():
                    return
            self._step(pipeline, part)
        self._pause(idle=records.is_empty() and self.source.is_live)

    def _pause(self, idle: bool) -> None:
        """Between batches, and between the slices of one where the source allows it."""
        self._turn()
        self._make_room()
        if not self.stop.is_set() and self._commit_is_due(idle):
            self._commit()

    def _make_room(self) -> None:
        started = time.monotonic()
        self.delivery.make_room()
        self._count_sink_time(started)

    def _step(self, pipeline: Pipeline, part: Records) -> None:
        if len(part):
            self.heard_at = time.monotonic()
        self._use(pipeline.process(part))
        if (position := self.source.position_after(part)) is not None:
            self._position = position

    def _use(self, results: StepResults) -> None:
        for events, rejects, error, forgotten in results:
            self._uncommitted = True
            self.rejects.take(rejects)
            if events:
                self._deliver(events)
                self._make_room()
            for sink in (*self.sinks, *self.onlookers) if forgotten else ():
                sink._forget(forgotten)
            if error:
                self._flush()
                raise error

    def _turn(self) -> None:
        waited = time.monotonic() - self.turned_at
        if waited > _TURN:
            self.turned_at += waited
            # While the loop itself is held up, a series cannot be called silent.
            listened, self._held_up = min(max(waited - self._held_up, 0.0), 1.0), 0.0
            keeps_up = self.source.keeps_up()
            for pipeline in self.store.pipelines():
                if keeps_up:
                    self._use(pipeline.listen(listened))
                self._deliver(pipeline.wait(listened))
            self.reconciler.turn(listened * keeps_up)
            self._count_series()
            for watcher in self.watchers:
                watcher(self)

    def _count_series(self) -> None:
        self.summary.series = sum(len(each.series()) for each in self.store.pipelines())

    def _deliver(self, events: list[Event]) -> None:
        if not events:
            return
        self.summary.events += len(events)
        self._uncommitted = True
        started = time.monotonic()
        if not self.source.replays and not all(sink._rewinds for sink in self.sinks):
            self.crash_marker.set()
        for sink in *self.sinks, *self.onlookers:
            if wanted := self._wanted(events, sink.types):
                try:
                    sink.write(wanted)
                except ClosedError as error:
                    self._go_on_without(sink, error)
        self._count_sink_time(started)

    def _go_on_without(self, closed: Sink, error: ClosedError) -> None:
        """With no other sink the run has done its job, as when its output is piped to `head`."""
        self.sinks = [sink for sink in self.sinks if sink is not closed]
        if not self.sinks:
            raise error
        log.warning("%s has been closed; the other sinks go on", error.filename)

    def _wanted(self, events: list[Event], types: frozenset[str] | None) -> list[Event]:
        if types is not None:
            return [event for event in events if event.type in types]
        return [e for e in events if e.type not in self.withheld] if self.withheld else events

    def _count_sink_time(self, started: float) -> None:
        seconds = time.monotonic() - started
        self.sink_seconds += seconds
        self._held_up += seconds

    def _commit_is_due(self, idle: bool) -> bool:
        waited = time.monotonic() - max(self.committed_at, self._put_off_at)
        patience = max(self.source.commit_within(), _WORK_TO_COMMIT * self._commit_took)
        return min(patience, _LONGEST_WAIT if idle else patience) <= waited and (
            self._uncommitted or self.store.has_work()
        )

    def _flush(self) -> None:
        started = time.monotonic()
        self.rejects.flush()
        for sink in self.sinks:
            sink.flush()
        self._count_sink_time(started)

    def _commit(self, closing: bool = False) -> None:
        self._flush()
        self._count_series()
        if not (self.source.may_commit() and self.may_commit()):
            self._put_off_at = time.monotonic()
            return
        started = time.monotonic()
        allowed = self.delivery.allows_commit(self.summary.events - self._events_committed)
        self._count_sink_time(started)
        if not allowed:
            self._put_off_at = time.monotonic()
            return
        self._events_committed = self.summary.events
        started, busy = time.monotonic(), time.process_time()
        self.store.save(self._position, closing)
        if closing:
            self.crash_marker.clear()
        self.source.commit()
        self._uncommitted = False
        self.committed_at = time.monotonic()
        # Processor time, so that a commit that sat out an outage does not put off the next.
        self._commit_took = min(self.committed_at - started, time.process_time() - busy + 0.01)

    def _end_with_unfinished(self, records: Records) -> None:
        """A last line with no line end may be half written, so no checkpoint holds it.

        File sinks get its events all the same, because the next run cuts them back.
        """
        self._end_orphans()
        self.reconciler.finish()
        self._commit(closing=True)
        if records.rejects or not all(sink._rewinds for sink in self.sinks):
            log.warning("the last line has no line end, so it waits for the next run")
        else:
            self._use(self.store.pipeline_for(records).process(records))
            self._flush()
