"""The command `report`, which writes a page about finished series."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options

if TYPE_CHECKING:
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")


@click.command(cls=Command, short_help="Write one page to look at and pass on.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flag("--output", "OUT.html", "Where the page goes.", "-o", required=True)
@flags_of("report")
@general_flags
@with_options()
def report(
    files: tuple[str, ...],
    options: "Options",
    output: str,
    change: str,
    delay: int,
    cost: str | None,
) -> None:
    """Write a page about FILE that works offline.

    It shows the alerts, what beats chance, what followed each shape, and the forecast.

    \b
    copstream report prices.csv --shape double-top --min-swing auto -o prices.html
    """
    from copstream.analysis.changes import terms_of
    from copstream.app.history import read_history
    from copstream.base.system.extras import require
    from copstream.cli.progress import progress
    from copstream.cli.same_input import same_input
    from copstream.connectors.files.outputs import replacing
    from copstream.engine.alerts.registry import rules_that_need
    from copstream.engine.unmatched import warn_of_idle_rules
    from copstream.views.report import Report

    settings, terms = options.settings, terms_of(change, delay, cost)
    for rule in rules_that_need("clock", settings.alerts):
        log.warning("the alert %s follows the clock, so it fires only in a run", rule.kind)
    require("plotly", "report")
    title = ", ".join("standard input" if file == "-" else Path(file).name for file in files[:3])
    with replacing(output) as file:
        made = Report(settings, terms, same_input(files), options.reading.timezone)
        series = read_history(files, options, progress, output, made.judge)
        warn_of_idle_rules(settings, [each.key for each in series])
        with progress("mining and scoring"):
            file.write(made.page(title, series))
    if output != "-":
        log.info("wrote %s", output)
