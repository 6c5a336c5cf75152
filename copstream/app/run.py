"""Puts a run together from its options."""

import contextlib
import logging
import os
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from copstream.app import fitting
from copstream.app.sinks import AnySinks, has_coroutines, sinks_in
from copstream.app.sources import AnySource, open_any_source, open_history
from copstream.app.supervision import Supervisor
from copstream.app.warmup import AfterHistory
from copstream.connectors.addresses import (
    Address,
    open_sink,
)
from copstream.connectors.files.sink import FileSink, StdoutSink
from copstream.engine.builders import OBJECTS, EventBuilder, JsonBuilder, LineBuilder
from copstream.engine.settings import EVENT_TYPES, Settings
from copstream.ports import Sink, Source
from copstream.results import DataFrameLike, Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.admission.rejects import Rejects
from copstream.runtime.delivery.delivery import Delivery
from copstream.runtime.delivery.numbering import CrashMarker
from copstream.runtime.delivery.reconciler import reconciler_for
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.history_options import History, parse_history
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options, make_options
from copstream.runtime.pipelines.engines_port import WithoutCops
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.source import UserSource
from copstream.runtime.stores.recording import TemporaryStore
from copstream.runtime.stores.store import GroupStore, MemoryStore, StateStore

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

__all__ = ["Summary", "run"]

log = logging.getLogger("copstream")

_MOST_UNCOMMITTED = 200_000  # events that a group's open transactions may keep in memory


def run(
    source: Source | DataFrameLike | Address | Sequence[Address],
    sinks: AnySinks = (),
    *,
    stop: threading.Event | None = None,
    **options: Any,
) -> Summary:
    """Mine a source as its values arrive, and send the events to sinks, as `copstream run` does.

    Args:
        source: A path or a list of paths, an address such as `kafka://host/topic`, a DataFrame
            of pandas or polars, or a `Source`.
        sinks: Paths, addresses, `Sink` objects and coroutine functions, or one of them. A
            coroutine function is awaited with each event, on an event loop that the run starts.
        stop: Set this from another thread to make the run flush, save and return.
        **options: The command's flags, as in `min_swing="0.5%"`, `key="symbol"` and
            `state="folder"`. A flag that may be repeated takes a list, and `--alert` is `alerts`.
            `--sink`, `--live`, `--config` and `--log-format` are the command's alone.
            `check=True` only tries the source, the sinks and the state. It logs what it finds,
            and raises a `CopstreamError` that names each part that fails.

    Returns:
        What became of the records, once the source has ended or `stop` is set.

    Raises:
        SettingsError: An option is unknown or wrong.
        DataError: The input cannot be used.
        StateError: The saved state is damaged or does not fit this run.
        CopstreamError: The source has failed for good, or the run has ended with events that a
            sink has not taken and no `state` holds.

    Examples:
        >>> import copstream
        >>> class Numbers(copstream.Source):
        ...     def read(self, position):
        ...         yield copstream.Batch([1, 3, None, 2])
        >>> run(Numbers(), prefix="1,3,2").account()
        'read 4 = used 3 + missing 1 + filtered 0 + rejected 0'
    """
    options.pop("default_key", None)  # from `Miner.settings`; here the input names the series
    checked = make_options(**options)
    outputs = sinks_in(sinks)
    if checked.running.check:
        check_only(source, outputs, checked)
        return Summary()
    with Run(source, outputs, checked, stop or threading.Event()) as assembled:
        assembled.run()
    return assembled.summary


def check_only(source: AnySource, sinks: Sequence[Sink | Address], options: Options) -> None:
    from copstream.app.check import check, raise_if_failed

    findings = check(source, sinks, options)
    for finding in findings:
        log.log(logging.INFO if finding.is_fine else logging.ERROR, "%s", finding)
    raise_if_failed(findings)


class Run:
    """Everything that a run has open, closed again in the right order."""

    def __init__(
        self,
        source: Source | DataFrameLike | Address | Sequence[Address],
        sinks: Sequence[Sink | Address],
        options: Options,
        stop: threading.Event,
        event_loop: "AbstractEventLoop | None" = None,
    ) -> None:
        self.options, self._event_loop = options, event_loop
        settings, running = options.settings, options.running
        has_ranges = options.reading.range_fields or settings.has_range_bars
        if has_ranges and all(each.keypoints != "swing" for each in settings.variants()):
            settings.check_for_ranges()
        self.summary, self.stop = Summary(), stop
        with contextlib.ExitStack() as self._open:
            self.source = self._closing(open_any_source(source, options, stop))
            fitting.refuse_misfits(self.source, sinks, options)
            history = parse_history(running.history)
            self.sinks = list(map(self._open_sink, sinks))
            self.for_sinks = partial(fitting.settings_for, self.sinks, options.config)
            made = self.for_sinks(settings)
            fitting.refuse_unmade_events(self.sinks, made)
            kept = self._open_sink(running.rejects) if running.rejects else None
            fitting.refuse_pager_for_rejects(kept)
            self.store = self._closing(self._open_store(made, [*self.sinks, kept]))
            delivery = self._start_delivery([*self.sinks, kept])
            self.warm_up = self._warm_up(history) if history else None
            self.loop = Loop(
                self.warm_up or self.source,
                self.store,
                self.sinks,
                Rejects(kept),
                self.summary,
                stop,
                delivery,
            )
            self.loop.withheld = frozenset(made.emit) - set(settings.emit)
            senders = [sink for sink in self.sinks if isinstance(sink, Sender)]
            self.loop.reconciler = reconciler_for(self.store, senders, lambda: self.loop.withheld)
            self.loop.crash_marker = CrashMarker(Path(running.state) if running.state else None)
            self.supervisor = Supervisor(self.store, options, self.for_sinks)
            self.loop.watchers.append(self.supervisor.turn)
            if running.serve:
                from copstream.views.serve.service import Service

                service = self._closing(Service(options))
                self.loop.onlookers += service.sinks
                service.watch(self.loop)
            self._close = self._open.pop_all()

    def run(self) -> None:
        self.loop.run()
        self.supervisor.check_patterns()
        self.supervisor.log_statuses(again=True)
        flags = list(
            filter(None, [str(self.options.time_range), self.options.settings.hours_flags])
        )
        if flags and 0 < self.summary.filtered == self.summary.read:
            log.warning("no record passed %s", " and ".join(flags))

    def without_cops(self, most: int) -> list[WithoutCops]:
        """The first few targets that have no COPs in their series' window, if COPs are wanted."""
        if "cops" not in self.options.settings.emit:
            return []
        return [each for one in self.store.pipelines() for each in one.without_cops(most)][:most]

    def _closing(self, part: Any) -> Any:
        self._open.callback(part.close)
        return part

    def _warm_up(self, history: History) -> AfterHistory | None:
        if history.duration:  # which the source reads by itself
            return None
        assert isinstance(self.store, MemoryStore)
        assert isinstance(self.store.pipeline, MiningPipeline)
        opener = partial(open_history, history, self.options)
        warm_up = AfterHistory(
            opener, history.rename, self.source, self.store.pipeline, self.store.durable
        )
        self._closing(warm_up)
        return warm_up

    def _open_sink(self, sink: Sink | Address) -> Any:
        opened = sink if isinstance(sink, Sink) else open_sink(sink, self.options, self.source)
        if has_coroutines(opened):
            from copstream.app.coroutines import Awaited, OwnLoop

            self._event_loop = self._event_loop or self._closing(OwnLoop()).loop
            opened = Awaited(opened, self._event_loop)
        # A sender holds nothing until it is started, and its `Delivery` then closes it.
        return opened if isinstance(opened, Sender) else self._closing(opened)

    def _start_delivery(self, outputs: list[Sink | None]) -> Delivery:
        senders = [output for output in outputs if isinstance(output, Sender)]
        delivery: Delivery = self._closing(Delivery(senders, self.stop))
        state = self.options.running.state
        # These sources never give again what they have committed, and their outboxes are in memory.
        delivery.guards_commits = not state and isinstance(self.source, GroupStore | UserSource)
        if isinstance(self.source, GroupStore):
            from copstream.connectors.kafka.worker import TransactionalSink

            if any(isinstance(output, TransactionalSink) for output in outputs):
                delivery.most_uncommitted = _MOST_UNCOMMITTED
        delivery.start(Path(state) if state else None)
        return delivery

    def _writes_all_as_lines(self) -> bool:
        return all(isinstance(s, FileSink | StdoutSink) and s.types is None for s in self.sinks)

    def _saves_state(self) -> bool:
        return bool(self.options.running.state) or isinstance(self.source, GroupStore)

    def _builder(self) -> EventBuilder:
        """The quickest that gives all who see the events what they read of them."""
        running = self.options.running
        if running.serve or not all(sink._only_encodes for sink in self.sinks):
            return OBJECTS
        has_lines = self._writes_all_as_lines() and not self._saves_state()
        return LineBuilder() if has_lines else JsonBuilder()

    def _open_store(self, settings: Settings, outputs: list[Sink | None]) -> StateStore:
        policy = self.options.policy(self.source.is_live)
        builder = self._builder()
        if not (builder.is_for_people or self._saves_state() or self.options.config):
            settings = fitting.without_idle_window(settings)
        new_pipeline = partial(MiningPipeline, settings, policy, self.summary, builder)
        fixed = fitting.saved_settings(self.options, policy)
        if self.options.running.jobs > 1:
            return MemoryStore(self._spread(settings, policy))
        if isinstance(self.source, GroupStore):
            self.source.join(new_pipeline, fixed)
            return self.source
        running = self.options.running
        if not running.state and running.serve:
            return TemporaryStore(new_pipeline(), running.keeping())
        if not running.state:
            return MemoryStore(new_pipeline())
        from copstream.runtime.stores.checkpoint import CheckpointStore

        files = [output for output in outputs if isinstance(output, FileSink) and output._rewinds]
        folder, keeping = os.fspath(running.state), running.keeping()
        store = CheckpointStore(new_pipeline(), folder, fixed, files, keeping, running.relearn)
        store.with_more_fields = self.source.with_more_fields
        return store

    def _spread(self, settings: Settings, policy: Policy) -> MiningPipeline:
        from copstream.base.system.jobs import Jobs
        from copstream.runtime.pipelines.in_jobs import EnginesInJobs

        running = self.options.running
        wanted = frozenset(kind for sink in self.sinks for kind in sink.types or EVENT_TYPES)
        jobs = self._closing(Jobs(running.jobs))
        engines = EnginesInJobs(jobs, settings, wanted, self._writes_all_as_lines(), self.summary)
        return MiningPipeline(settings, policy, self.summary, elsewhere=engines)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._close.close()
