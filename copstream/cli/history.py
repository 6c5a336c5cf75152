"""Reads whole files, for the commands that work on finished series."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing

from copstream.cli.options import Flags
from copstream.cli.progress import progress
from copstream.errors import DataError
from copstream.formats.options import ReadOptions
from copstream.runtime.intake import Intake, Summary
from copstream.runtime.options import RunOptions, picked
from copstream.runtime.rejects import Rejects
from copstream.runtime.series import Series, gather
from copstream.settings import Settings
from copstream.sinks.jsonl import FileSink, refuse_overwriting
from copstream.sources.files import FileSource

log = logging.getLogger("copstream")


def read_history(paths: Sequence[str], flags: Flags, settings: Settings) -> list[Series]:
    options, summary = picked(RunOptions, flags), Summary()
    source = FileSource(paths, picked(ReadOptions, flags))
    refuse_overwriting(source.paths, [flags["rejects"], flags.get("output")])
    intake = Intake(settings, options.policy(live=False), summary)
    with ExitStack() as stack, progress("reading", source.share):
        kept = (
            stack.enter_context(closing(FileSink(flags["rejects"]))) if flags["rejects"] else None
        )
        rejects = Rejects(kept)
        series = gather(source.read(None), intake, rejects.take)
        rejects.flush()
    log.info("%s", summary.account())
    if not summary.used:
        hint = "; no record passed --where" if summary.filtered == summary.read else ""
        raise DataError(f"{source.name} holds no usable values{hint}")
    return series
