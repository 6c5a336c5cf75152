"""The command `backtest`, which scores the forecasts on history."""

import logging
from typing import TYPE_CHECKING, Any

import click

from copstream.base import defaults
from copstream.cli.options import (
    flag,
    general_flags,
    mining_flags,
    reading_flags,
    stream_flags,
    with_options,
)
from copstream.errors import DataError, SettingsError

if TYPE_CHECKING:
    from copstream.base.series import Series
    from copstream.engine.settings import Settings
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")


@click.command(short_help="Score the forecasts on history.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@mining_flags
@stream_flags
@flag("--paper", None, "Run the paper's prediction test instead. Needs --prefix.")
@flag("--seed", "N", "For the shuffle.", default=defaults.SEED, type=click.IntRange(0))
@flag("--json", None, "Print one object for each series and prefix.", "as_json")
@reading_flags
@general_flags
@with_options()
def backtest(
    files: tuple[str, ...],
    options: "Options",
    prefix: tuple[str, ...],
    paper: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Replay FILE, and score each forecast before the miner learns from its outcome.

    Ends with a verdict: do patterns tell anything about this series?
    """
    from copstream.app.history import read_history
    from copstream.base.text import printable
    from copstream.cli.progress import progress
    from copstream.connectors.files.sink import StdoutSink

    if paper and not prefix:
        raise SettingsError("--paper needs a --prefix")
    jobs = [(s, p) for s in read_history(files, options, progress) for p in prefix or [None]]
    scored = 0
    for series, text in jobs:
        title = ", ".join(filter(None, [series.key, text and f"prefix {text}"]))
        try:
            with progress("scoring"):
                fields, lines = _score(series, text, options.settings, paper, seed)
        except DataError as error:
            if len(jobs) == 1:
                raise
            log.warning("%s: %s", title, error)
            continue
        if as_json:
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
    series: "Series", prefix: str | None, settings: "Settings", paper: bool, seed: int
) -> tuple[dict[str, Any], list[str]]:
    """The result as JSON and as text."""
    from copstream.analysis.backtest import evaluate
    from copstream.analysis.paper import paper_test
    from copstream.base.patterns import rank
    from copstream.engine.arguments import make_settings, split_prefixes
    from copstream.views.scores import backtest_lines, paper_lines

    arguments = settings.arguments()
    arguments["prefix"] = prefix
    settings = make_settings(**arguments)
    if not paper:
        result = evaluate(series.values, series.stamps(), settings, seed)
        return result.to_dict(), backtest_lines(result)
    [pattern], [given] = settings.prefixes, split_prefixes(prefix)
    methods = paper_test(series.values, pattern, rank(given), settings)
    fields = {"prefix": pattern, "recall": methods["cop"].recall, "f1": methods["cop"].f1}
    return fields | {"methods": methods}, paper_lines(methods)
