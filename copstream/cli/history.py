"""Reads whole files, for the commands that work on finished series."""

import logging
from collections.abc import Sequence
from contextlib import closing

from copstream.cli.options import Flags, reading_from
from copstream.cli.progress import progress
from copstream.errors import DataError
from copstream.runtime.intake import Intake, Summary
from copstream.runtime.rejects import Rejects, skips
from copstream.runtime.series import Series, gather
from copstream.settings import Settings
from copstream.sinks.jsonl import FileSink, refuse_overwriting
from copstream.sources.files import FileSource

log = logging.getLogger("copstream")


def read_history(paths: Sequence[str], flags: Flags, settings: Settings) -> list[Series]:
    source, summary = FileSource(paths, reading_from(flags)), Summary()
    refuse_overwriting(source.paths, [flags["rejects"], flags.get("output")])
    skip = skips(flags["on_error"], flags["rejects"], live=False)
    intake = Intake(settings, skip, flags["max_keys"], summary)
    rejects = Rejects(FileSink(flags["rejects"]) if flags["rejects"] else None)
    with closing(rejects), progress("reading", source.share):
        series = gather(source.read(None), intake, rejects.take)
        rejects.flush()
    log.info("%s", summary.account())
    if not summary.used:
        hint = "; no record passed --where" if summary.filtered == summary.read else ""
        raise DataError(f"{source.name} holds no usable values{hint}")
    return series
