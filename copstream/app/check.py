"""--check: tries a run's source, sinks and state, and sends, takes and changes nothing."""

import contextlib
import os
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from copstream.app import fitting
from copstream.app.sources import AnySource, open_any_source, open_history
from copstream.base.settings.changes import added_fields
from copstream.connectors.addresses import Address, open_sink, split_types
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.files.frame import FrameSource
from copstream.connectors.files.sink import StdoutSink
from copstream.connectors.redaction import one_line
from copstream.connectors.registry import APPRISE, SQL, is_address
from copstream.errors import CopstreamError, DataError, SettingsError, StateError
from copstream.ports import Sink, Source
from copstream.results import Summary
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.delivery.transport import RefusedError, UnavailableError
from copstream.runtime.history_options import History, parse_history
from copstream.runtime.options import Options
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.source import RecordSource, UserSource
from copstream.runtime.stores.folder import Checkpoint, load_checkpoint
from copstream.runtime.stores.restoring import restore
from copstream.runtime.stores.store import GroupStore
from copstream.views.text import counted

_SAMPLE = 1000  # records
_MOST_BATCHES = 5  # in which a sample is looked for


class Finding(NamedTuple):
    part: str
    is_fine: bool
    text: str

    def __str__(self) -> str:
        return one_line(f"{'ok' if self.is_fine else 'FAILED':6} {self.part}: {self.text}")


def check(source: AnySource, sinks: Sequence[Sink | Address], options: Options) -> list[Finding]:
    """Try each part of a run, whether or not another has failed."""
    with contextlib.ExitStack() as closers:
        return _Checker(options, closers).check(source, sinks)


def raise_if_failed(findings: Sequence[Finding]) -> None:
    if failed := [each.part for each in findings if not each.is_fine]:
        raise CopstreamError(one_line(f"the check failed for {', '.join(failed)}"))


class _Checker:
    """Each method that tries a part returns what it found, or raises the reason why it fails."""

    def __init__(self, options: Options, closers: contextlib.ExitStack) -> None:
        self._options, self._running, self._closers = options, options.running, closers
        self._findings: list[Finding] = []
        self._source: RecordSource = UserSource(_Absent())  # until the real one is open
        self._is_open = False
        self._sinks: list[Sink] = []
        self._written: set[str] | None = None  # the names of the files that a saved run wrote to
        self._position: Any = None

    def check(self, source: AnySource, sinks: Sequence[Sink | Address]) -> list[Finding]:
        running, history = self._running, parse_history(self._running.history)
        if running.state:
            self._try(f"state {running.state}", partial(self._state, Path(running.state)))
        self._try(f"source {_name(source)}", partial(self._open_source, source))
        if history and not history.duration:
            self._try(f"history {_name(history.source)}", partial(self._history, history))
        for number, sink in enumerate(sinks, 1):
            self._try(f"sink {number} {_name(sink)}", partial(self._sink, sink))
        if running.rejects:
            self._try(
                f"rejects {_name(running.rejects)}", partial(self._sink, running.rejects, True)
            )
        self._try("settings", partial(self._settings, sinks))
        return self._findings

    def _try(self, part: str, job: Callable[[], str]) -> None:
        try:
            is_fine, text = True, job()
        except (CopstreamError, RefusedError, UnavailableError) as error:
            is_fine, text = False, self._source.hide_secrets(str(error))
        except OSError as error:
            is_fine, text = False, error.strerror or type(error).__name__
        self._findings.append(Finding(part.strip(), is_fine, text))

    def _new_pipeline(self, is_live: bool, summary: Summary) -> MiningPipeline:
        return MiningPipeline(self._options.settings, self._options.policy(is_live), summary)

    def _saved_settings(self) -> dict[str, Any]:
        return fitting.saved_settings(self._options, self._options.policy(True))

    def _settings(self, sinks: Sequence[Sink | Address]) -> str:
        if self._is_open:
            fitting.refuse_misfits(self._source, sinks, self._options)
        settings = fitting.settings_for(self._sinks, self._options.config, self._options.settings)
        fitting.refuse_unmade_events(self._sinks, settings)
        untried = "; the port of --serve is not tried" * bool(self._running.serve)
        return counted(len(settings.alerts), "alert rule") + untried

    def _state(self, folder: Path) -> str:
        _refuse_unwritable(next(path for path in (folder, *folder.parents) if path.exists()))
        if (found := load_checkpoint(folder, Checkpoint)) is None or found[0].pipeline.is_blank():
            return "it holds no series yet, so the run starts afresh"
        saved, now, pipeline = found[0], self._saved_settings(), self._new_pipeline(True, Summary())
        self._written = {Path(name).name for name in saved.outputs}
        restored = restore(pipeline, folder, saved, now, self._running.relearn)
        self._position = None if added_fields(saved.settings, now) else restored.last.position
        again = f", of which {restored.relearning:,} learn again" * bool(restored.relearning)
        return f"the run resumes {len(pipeline.series()):,} series{again}"

    def _open_source(self, given: AnySource) -> str:
        source = self._source = open_any_source(given, self._options, threading.Event())
        self._is_open = True
        if not isinstance(source, UserSource):
            self._closers.callback(source.close)
        found = source.check(self._position) or self._sample(source, self._position)
        if isinstance(source, GroupStore):
            found += f"; {source.check_group(self._saved_settings())}"
        return found

    def _history(self, history: History) -> str:
        if self._written is not None:
            return "it is not read, because the run goes on from its state"
        source = open_history(history, self._options)
        if not isinstance(source, UserSource):
            self._closers.callback(source.close)
        return source.check(None) or self._sample(source, None)

    def _sample(self, source: RecordSource, position: Any) -> str:
        """Mine the first records of a source that will give them again."""
        if not (source.replays or isinstance(source, FrameSource)):
            return "it is not tried, because that would take its records"
        pipeline = self._new_pipeline(source.is_live, summary := Summary())
        batches = islice(source.read(position), _MOST_BATCHES)
        if (records := next((each for each in batches if not each.is_empty()), None)) is None:
            return "it has no new records"
        reason = records.rejects[0].reason if records.rejects else None
        for result in pipeline.process(
            records.split(_SAMPLE)[0] if len(records) > _SAMPLE else records
        ):
            if result.error:
                raise result.error
        if reason and not len(records):
            raise DataError(f"none of its first records can be used: {reason}")
        return f"of its first records, {summary.account()}"

    def _sink(self, given: Sink | Address, keeps_rejects: bool = False) -> str:
        sink = self._stand_in(given)
        if keeps_rejects:
            fitting.refuse_pager_for_rejects(sink)
        else:
            self._sinks.append(sink)
        if isinstance(given, Sink):
            return "it is not tried, because that would send an event"
        if isinstance(sink, Sender):
            with contextlib.closing(sink.transport):
                return sink.transport.check()
        return self._file(split_types(given)[1])

    def _stand_in(self, given: Sink | Address) -> Sink:
        """Return a sink that takes the same events. A file is not opened, for that creates it."""
        if isinstance(given, Sink):
            return given
        types, where = split_types(given)
        if is_address(where):
            return open_sink(given, self._options, self._source)
        sink = StdoutSink()
        sink.types = types
        return sink

    def _file(self, name: str) -> str:
        if name == "-":
            return "it is standard output"
        path, state = Path(name), self._running.state
        if not path.exists():
            if not (state and path.parent.resolve() == Path(state).resolve()):  # which is made
                _refuse_unwritable(path.parent)
            return "it can be created"
        if path.is_dir() or not os.access(path, os.W_OK):
            raise CopstreamError("it is a folder" if path.is_dir() else "it may not be written to")
        if not (path.is_file() and path.stat().st_size) or self._running.group:
            return "it can be written to"
        if self._written is None:
            return "it can be written to, and the run will overwrite what it holds"
        if path.name not in self._written:
            raise StateError("it is not empty, and the saved run did not write to it")
        return "the run goes on in it"


class _Absent(Source):
    """Stands for a source that could not be opened, so that the sinks can still be tried."""

    def read(self, position: Any) -> Any:
        return iter(())


def _refuse_unwritable(folder: Path) -> None:
    if not folder.is_dir():
        raise CopstreamError(f"there is no folder {folder}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise CopstreamError(f"the folder {folder} may not be written to")


def _name(given: object) -> str:
    """Name a source or a sink without the parts of its address that may be secret."""
    if isinstance(given, list | tuple):
        return ", ".join(map(_name, given))
    if not isinstance(given, str | os.PathLike):
        return type(given).__name__
    text = os.fspath(given)
    with contextlib.suppress(SettingsError):
        text = split_types(text)[1]
    if not is_address(text):
        return str(text)
    with contextlib.suppress(SettingsError):
        return str(Endpoint.parse(text))
    return next((each[:-1] for each in (APPRISE, SQL) if text.lower().startswith(each)), "")
