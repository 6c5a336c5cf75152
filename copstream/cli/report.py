"""copstream report"""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from copstream.cli.options import (
    alert_flag,
    flag,
    general_flags,
    mining_flags,
    reading_flags,
    settings_from,
    stream_flags,
)
from copstream.errors import SettingsError

log = logging.getLogger("copstream")


@click.command(short_help="Write one page to look at and pass on.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flag("--output", "OUT.html", "Where the page goes.", "-o", required=True)
@mining_flags
@stream_flags
@alert_flag
@reading_flags
@general_flags
def report(files: tuple[str, ...], **flags: Any) -> None:
    """Write a page about FILE that works offline.

    Its COPs are those of the whole series. --window is for its forecast, alerts and backtest.
    """
    from copstream.app.history import read_history
    from copstream.base.extras import require
    from copstream.cli.progress import progress
    from copstream.views import report as view

    settings, output = settings_from(flags), Path(flags["output"])
    if not output.parent.is_dir():
        raise SettingsError(f"there is no folder {output.parent} to write {output.name} into")
    if any(rule.name == "stale" for rule in settings.alerts):
        log.warning("the alert stale follows the clock, so it fires only in a run")
    require("plotly", "report")
    series = read_history(files, flags, settings)
    title = ", ".join("standard input" if file == "-" else Path(file).name for file in files[:3])
    with progress("mining and scoring"):
        page = view.report(title, series, settings)
    if flags["output"] == "-":
        sys.stdout.buffer.write(page)
    else:
        output.write_bytes(page)
        log.info("wrote %s", output)
