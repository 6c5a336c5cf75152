"""Reads files or a state folder to their end, for the commands other than `run`."""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from typing import TYPE_CHECKING

from copstream.analysis.inputs import as_mined
from copstream.base.records import Records
from copstream.base.series import Series, SeriesBuilder
from copstream.connectors.files.outputs import refuse_overwriting
from copstream.connectors.files.sink import FileSink
from copstream.connectors.files.source import FileSource
from copstream.connectors.files.state_folder import FolderSource, state_folder_in
from copstream.connectors.registry import has_past, is_address
from copstream.engine.unmatched import warn_of_idle_tables
from copstream.errors import DataError, SettingsError
from copstream.results import Summary
from copstream.runtime.admission.rejects import Rejects
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.runtime.pipelines.pipeline import ForwardingPipeline
from copstream.runtime.stores.store import MemoryStore

if TYPE_CHECKING:
    from copstream.connectors.databases.polling import PollingSource

log = logging.getLogger("copstream")

# Takes a label, and a function that tells the share of the work that is done.
Progress = Callable[[str, Callable[[], float | None]], AbstractContextManager[None]]


def open_finished(
    paths: Sequence[str], options: Options, speed: float | None = None
) -> "FileSource | FolderSource | PollingSource":
    if any(map(is_address, paths)):
        from copstream.connectors.addresses import open_database

        if not all(map(has_past, paths)):
            raise SettingsError(
                "this command takes files and databases; feeds are for copstream run"
            )
        return open_database(paths, options)
    for name in "query", "step":
        if getattr(options.reading, name) is not None and not options.config:
            raise SettingsError(f"--{name} is for databases only")
    if folder := state_folder_in(paths):
        return FolderSource(folder, options.reading, options.time_range, speed)
    return FileSource(paths, options.reading, speed=speed)


def nothing_passed(options: Options) -> str:
    """Name the flags that have filtered every record."""
    flags = ["--where"] * bool(options.reading.where) + [str(options.time_range)]
    flags.append(options.settings.hours_flags)
    return f"no record passed {' and '.join(filter(None, flags)) or '--where'}"


def read_records(
    paths: Sequence[str],
    options: Options,
    use: Callable[[Records], None],
    progress: Progress,
    output: str | None = None,
) -> None:
    """Hand the usable records to `use`. `output` is a file that the caller will write.

    From a state folder, the first batch has only `first_indexes`.
    """
    running, summary = options.running, Summary()
    rejects = os.fspath(running.rejects or "")
    if is_address(rejects):
        raise SettingsError("this command takes files for --rejects; addresses are for run")
    source = open_finished(paths, options, running.speed)
    pipeline = ForwardingPipeline(options.settings, options.policy(live=False), summary, use)
    with ExitStack() as stack, closing(source), progress("reading", source.share):
        refuse_overwriting(source.paths, [rejects, output], options)
        kept = stack.enter_context(closing(FileSink(rejects))) if rejects else None
        Loop(source, MemoryStore(pipeline), [], Rejects(kept), summary, threading.Event()).run()
    log.info("%s", summary.account())
    if not summary.used:
        hint = f"; {nothing_passed(options)}" if summary.filtered == summary.read else ""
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
    every = builder.series()
    warn_of_idle_tables(options.settings, [series.key for series in every])
    return as_mined(every, options.settings)
