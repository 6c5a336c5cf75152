"""Reads files to their end, for the commands other than `run`."""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing

from copstream.analysis.inputs import in_bars
from copstream.base.records import Records
from copstream.base.series import Series, SeriesBuilder
from copstream.connectors.files.outputs import refuse_overwriting
from copstream.connectors.files.sink import FileSink
from copstream.connectors.files.source import FileSource
from copstream.connectors.registry import is_address
from copstream.errors import DataError, SettingsError
from copstream.results import Summary
from copstream.runtime.admission.rejects import Rejects
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.runtime.pipelines.pipeline import ForwardingPipeline
from copstream.runtime.stores.store import MemoryStore

log = logging.getLogger("copstream")

# Takes a label, and a function that tells the share of the work that is done.
Progress = Callable[[str, Callable[[], float | None]], AbstractContextManager[None]]


def read_records(
    paths: Sequence[str],
    options: Options,
    use: Callable[[Records], None],
    progress: Progress,
    output: str | None = None,
) -> None:
    """Hand the usable records to `use`. `output` is a file that the caller will write."""
    running, summary = options.running, Summary()
    rejects = os.fspath(running.rejects or "")
    if any(map(is_address, [*paths, rejects])):
        raise SettingsError("this command takes files; addresses are for copstream run")
    source = FileSource(paths, options.reading, speed=running.speed)
    refuse_overwriting(source.paths, [rejects, output], options)
    pipeline = ForwardingPipeline(options.settings, running.policy(live=False), summary, use)
    with ExitStack() as stack, progress("reading", source.share):
        kept = stack.enter_context(closing(FileSink(rejects))) if rejects else None
        Loop(source, MemoryStore(pipeline), [], Rejects(kept), summary, threading.Event()).run()
    log.info("%s", summary.account())
    if not summary.used:
        hint = "; no record passed --where" if summary.filtered == summary.read else ""
        raise DataError(f"{source.name} holds no usable values{hint}")


def read_history(
    paths: Sequence[str],
    options: Options,
    progress: Progress,
    output: str | None = None,
    also: Callable[[Records], None] | None = None,
) -> list[Series]:
    """`also` gets each batch of records too."""
    builder = SeriesBuilder()

    def use(records: Records) -> None:
        builder.add(records)
        if also:
            also(records)

    read_records(paths, options, use, progress, output)
    return [in_bars(series, options.settings) for series in builder.series()]
