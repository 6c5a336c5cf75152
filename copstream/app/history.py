"""Reads files to their end, for the commands other than `run`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from copstream.base.records import Records
from copstream.base.series import Series, gather
from copstream.cli.options import Flags
from copstream.cli.progress import progress
from copstream.connectors.files.sink import FileSink, refuse_overwriting
from copstream.connectors.files.source import FileSource
from copstream.connectors.registry import is_address
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError
from copstream.formats.options import ReadOptions
from copstream.runtime.intake import Intake, Summary
from copstream.runtime.options import RunOptions, options_from
from copstream.runtime.rejects import Rejects

log = logging.getLogger("copstream")


def admitted(paths: Sequence[str], flags: Flags, settings: Settings) -> Iterator[Records]:
    """The usable records. It keeps the rejects, and ends with the summary."""
    if any(map(is_address, [*paths, flags["rejects"] or ""])):
        raise SettingsError("this command takes files; addresses are for copstream run")
    options, summary = options_from(RunOptions, flags), Summary()
    source = FileSource(paths, options_from(ReadOptions, flags), speed=options.speed)
    refuse_overwriting(source.paths, [flags["rejects"], flags.get("output")])
    intake = Intake(settings, options.policy(live=False), summary)
    with ExitStack() as stack, progress("reading", source.share):
        kept = flags["rejects"] and stack.enter_context(closing(FileSink(flags["rejects"])))
        rejects = Rejects(kept)
        for batch in stack.enter_context(closing(source.read(None))):
            records, error = intake.admit(batch)
            rejects.take(records.rejects)
            yield intake.reorder.push(records) if intake.reorder else records
            if error:
                raise error
        if intake.reorder:
            yield intake.reorder.drain()
        rejects.flush()
    log.info("%s", summary.account())
    if not summary.used:
        hint = "; no record passed --where" if summary.filtered == summary.read else ""
        raise DataError(f"{source.name} holds no usable values{hint}")


def read_history(paths: Sequence[str], flags: Flags, settings: Settings) -> list[Series]:
    return gather(admitted(paths, flags, settings))
