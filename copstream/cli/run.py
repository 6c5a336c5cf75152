"""copstream run"""

import logging
import sys
from typing import Any

import click

from copstream.cli.options import (
    flag,
    mining_flags,
    reading_flags,
    reading_from,
    settings_from,
    stream_flags,
)

log = logging.getLogger("copstream")


@click.command(short_help="Mine as values arrive, and send events to sinks.")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@mining_flags
@stream_flags
@flag("--model", "NAME", "Of the forecasts: adaptive, or cop for the paper's.", default="adaptive")
@flag("--emit", "TYPES", "Which of keypoint, cops and forecast to make.", default="cops,forecast")
@flag("--every", "N", "At most one cops event for so many keypoints.", default=1)
@flag("--full", None, "List all COPs in every cops event.")
@flag(
    "--alert",
    "RULE",
    "match, surprise, above:LEVEL[:P] or below:LEVEL[:P]. May be repeated.",
    "alerts",
    multiple=True,
)
@flag("--sink", "WHERE", "- or a path, for JSON Lines. May be repeated.", multiple=True)
@flag("--live", None, "Show the live view, even with --sink or without a terminal.")
@reading_flags
def run(sources: tuple[str, ...], **flags: Any) -> None:
    """Mine SOURCE as its values arrive. SOURCE is a file, or - for standard input.

    With no --sink, a terminal gets a live view and a pipe gets JSON Lines.
    """
    from copstream.runtime.intake import Intake, Summary
    from copstream.runtime.pipeline import Pipeline
    from copstream.sinks.jsonl import FileSink, StdoutSink
    from copstream.sinks.terminal import TerminalSink
    from copstream.sources.files import FileSource
    from copstream.views.explain import keypoints_in, why_nothing

    settings, summary = settings_from(flags), Summary()
    source = FileSource(sources, reading_from(flags))
    pipeline = Pipeline(Intake(settings, flags["on_error"] == "skip", flags["max_keys"], summary))
    sinks: list[Any] = [StdoutSink() if path == "-" else FileSink(path) for path in flags["sink"]]
    if flags["live"] or (not sinks and sys.stdout.isatty()):
        sinks.append(TerminalSink(summary.account))
        sinks[-1].start()
    sinks = sinks or [StdoutSink()]
    try:
        for records in source.read(None):
            events, _, error = pipeline.process(records)
            for sink in sinks:
                sink.write(events)
            if error:
                raise error
        events = pipeline.finish()
        for sink in sinks:
            sink.write(events)
    finally:
        for sink in sinks:
            sink.close()
    log.info("%s", summary.account())
    for engine in list(pipeline.fleet.engines.values())[:3]:
        for track in engine.tracks:
            if not track.tree.frequent():
                log.info(
                    "no COPs: %s", why_nothing(keypoints_in(engine.window), track.prefix, settings)
                )
