"""copstream backtest"""

import logging
from typing import TYPE_CHECKING, Any

import click

from copstream.cli.options import (
    Flags,
    flag,
    general_flags,
    mining_flags,
    reading_flags,
    settings_from,
    stream_flags,
)
from copstream.errors import DataError, SettingsError

if TYPE_CHECKING:
    from copstream.base.series import Series
    from copstream.engine.settings import Settings

log = logging.getLogger("copstream")


@click.command(short_help="Score the forecasts on history.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@mining_flags
@stream_flags
@flag("--paper", None, "Run the paper's prediction test instead. Needs --prefix.")
@flag("--seed", "N", "For the shuffle.", default=0, type=click.IntRange(0))
@flag("--json", None, "Print one object for each series and prefix.")
@reading_flags
@general_flags
def backtest(files: tuple[str, ...], **flags: Any) -> None:
    """Replay FILE, and score each forecast before the miner learns from its outcome.

    Ends with a verdict: do patterns tell anything about this series?
    """
    from copstream.app.history import read_history
    from copstream.base.text import printable
    from copstream.cli.progress import progress
    from copstream.connectors.files.sink import StdoutSink

    if flags["paper"] and not flags["prefix"]:
        raise SettingsError("--paper needs a --prefix")
    settings = settings_from(flags)
    jobs = [(s, p) for s in read_history(files, flags, settings) for p in flags["prefix"] or [None]]
    scored = 0
    for series, prefix in jobs:
        title = ", ".join(filter(None, [series.key, prefix and f"prefix {prefix}"]))
        try:
            with progress("scoring"):
                fields, lines = _score(series, prefix, settings, flags)
        except DataError as error:
            if len(jobs) == 1:
                raise
            log.warning("%s: %s", title, error)
            continue
        if flags["json"]:
            StdoutSink().write([{"key": series.key, **fields}])
        else:
            print(
                "\n" * bool(scored) + "\n".join([printable(title)] * bool(title) + lines),
                flush=True,
            )
        scored += 1
    if not scored:
        raise DataError("no series is long enough to score")


def _score(
    series: "Series", prefix: str | None, settings: "Settings", flags: Flags
) -> tuple[dict[str, Any], list[str]]:
    """The result as JSON and as text."""
    from copstream.analysis.backtest import evaluate
    from copstream.analysis.paper import paper_test
    from copstream.base.patterns import rank
    from copstream.engine.settings import make_settings, split_prefixes
    from copstream.views.scores import backtest_lines, paper_lines

    arguments = settings.arguments()
    arguments["prefix"] = prefix
    settings = make_settings(**arguments)
    if not flags["paper"]:
        result = evaluate(series.values, series.stamps(), settings, flags["seed"])
        return result.to_dict(), backtest_lines(result)
    [pattern], [given] = settings.prefixes, split_prefixes(prefix)
    methods = paper_test(series.values, pattern, rank(given), settings)
    fields = {"prefix": pattern, "recall": methods["cop"].recall, "f1": methods["cop"].f1}
    return fields | {"methods": methods}, paper_lines(methods)
