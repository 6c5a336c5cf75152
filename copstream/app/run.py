"""Puts a run together from its options."""

import contextlib
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import msgspec

from copstream.base.times import format_duration
from copstream.connectors.addresses import (
    Address,
    open_sink,
    open_source,
    refuse_foreign_flags,
    split_types,
)
from copstream.connectors.files.sink import FileSink, refuse_overwriting
from copstream.connectors.files.source import FileSource
from copstream.engine.settings import ARGUMENTS, Settings, make_settings
from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions
from copstream.ports import Sink, Source
from copstream.runtime.intake import Summary
from copstream.runtime.loop import Loop
from copstream.runtime.options import RunOptions, options_from
from copstream.runtime.pipeline import Pipeline
from copstream.runtime.rejects import Rejects
from copstream.runtime.store import MemoryStore, StateStore

__all__ = ["Summary", "run"]


def run(
    source: Source | Address | Sequence[Address],
    sinks: Sink | Address | Iterable[Sink | Address] = (),
    *,
    stop: threading.Event | None = None,
    **options: Any,
) -> Summary:
    """What `copstream run` does. Returns when the source ends or `stop` is set.

    `source` and `sinks` are addresses as the command takes them, or your own `Source` and `Sink`.
    `options` are the settings of `Miner` and the command's flags, such as `key="symbol"` and
    `state="folder"`; a flag that may be repeated takes a list.
    """
    known = {*ARGUMENTS, *ReadOptions.__struct_fields__, *RunOptions.__struct_fields__}
    if unknown := options.keys() - known:
        raise SettingsError(f"run has no option {', '.join(sorted(unknown))}")
    settings = make_settings(**{name: options[name] for name in ARGUMENTS if name in options})
    with Run(
        source, _listed(sinks, Sink, "a sink"), settings, options, stop or threading.Event()
    ) as assembled:
        assembled.loop.run()
    return assembled.summary


def _listed(given: Any, own: type, name: str) -> list[Any]:
    kinds = (own, str, os.PathLike)
    items = [given] if isinstance(given, kinds) or not isinstance(given, Iterable) else list(given)
    for item in items:
        if not isinstance(item, kinds):
            wanted = f"an address or a copstream.{own.__name__}"
            raise SettingsError(f"{name} must be {wanted}, not {type(item).__name__}")
    return items


class Run:
    """Internal. Everything that a run has open, closed again in the right order."""

    def __init__(
        self,
        source: Source | Address | Sequence[Address],
        sinks: Sequence[Sink | Address],
        settings: Settings,
        flags: Mapping[str, Any],
        stop: threading.Event,
    ) -> None:
        self.settings = settings
        self.reading, self.options = (
            options_from(ReadOptions, flags),
            options_from(RunOptions, flags),
        )
        self.summary, self.stop = Summary(), stop
        with contextlib.ExitStack() as self._open:
            self.source = self._closing(self._open_source(source))
            inputs = self.source.paths if isinstance(self.source, FileSource) else []
            outputs = [s for s in (*sinks, self.options.rejects) if s and not isinstance(s, Sink)]
            refuse_overwriting(inputs, [split_types(output)[1] for output in outputs])
            self.sinks = list(map(self._open_sink, sinks))
            for sink in self.sinks:
                if unmade := (sink.types or set()) - set(settings.emit):
                    raise SettingsError(
                        f"a sink takes {min(unmade)} events, but none are made; "
                        "see --emit and --alert"
                    )
            kept = self._open_sink(self.options.rejects) if self.options.rejects else None
            self.store = self._closing(self._open_store([*self.sinks, kept]))
            self.loop = Loop(self.source, self.store, self.sinks, Rejects(kept), self.summary, stop)
            if self.options.serve:
                from copstream.views.serve.service import Service

                service = self._closing(
                    Service(
                        str(self.options.serve), self.options.serve_host, bool(settings.prefixes)
                    )
                )
                self.sinks += service.sinks
                service.watch(self.loop)
            self._close = self._open.pop_all()

    def _closing(self, part: Any) -> Any:
        self._open.callback(part.close)
        return part

    def _open_source(self, source: Source | Address | Sequence[Address]) -> Source:
        if isinstance(source, Source):
            refuse_foreign_flags(self.options, "your own")
            if self.reading != ReadOptions():
                raise SettingsError(
                    "a source of your own gives finished values, so it takes no options of "
                    "reading, such as value, where, na or timezone"
                )
            return source
        addresses = _listed(source, Source, "the source")
        if any(isinstance(address, Source) for address in addresses):
            raise SettingsError("give a source of your own by itself, not in a list")
        timed = bool(self.settings.duration or self.options.lateness)
        return open_source(addresses, self.reading, self.options, timed)

    def _open_sink(self, sink: Sink | Address) -> Any:
        return self._closing(
            sink
            if isinstance(sink, Sink)
            else open_sink(sink, self.source, self.options, self.stop)
        )

    def _open_store(self, outputs: list[Sink | None]) -> StateStore:
        policy = self.options.policy(self.source.is_live)
        new_pipeline = partial(Pipeline, self.settings, policy, self.summary)
        fixed = self.settings.arguments() | msgspec.to_builtins(self.reading)
        fixed["lateness"] = format_duration(policy.lateness) if policy.lateness else None
        if self.options.group:
            from copstream.connectors.kafka.worker import Worker

            assert isinstance(self.source, Worker)
            self.source.join(new_pipeline, fixed | {"max_keys": policy.max_keys})
            return self.source
        if not self.options.state:
            return MemoryStore(new_pipeline())
        from copstream.runtime.checkpoint import CheckpointStore

        del fixed["na"]  # a new spelling is the way on from an error, and changes no earlier record
        files = [output for output in outputs if isinstance(output, FileSink) and output._rewinds]
        return CheckpointStore(new_pipeline(), os.fspath(self.options.state), fixed, files)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._close.close()
