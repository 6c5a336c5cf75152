"""The command `after`, which measures what followed a shape."""

from typing import TYPE_CHECKING

import click

from copstream.cli.find import refuse_both
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options

if TYPE_CHECKING:
    from copstream.runtime.options import Options


@click.command(cls=Command, short_help="Show what followed a shape, beside what chance gives.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of("after")
@flag("--json", None, "Print an object for each series.", "as_json")
@general_flags
@with_options(window="all")
def after(
    files: tuple[str, ...],
    options: "Options",
    horizon: str,
    like: str | None,
    within: float | None,
    any_size: bool,
    change: str,
    delay: int,
    cost: str | None,
    top: int | None,
    pool: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Show what the series in FILE did after a shape, a prefix, an example or each short pattern.

    Changes count from the value that confirmed the last turn, when the shape could first be known.

    \b
    copstream after prices.csv --shape head-and-shoulders --min-swing auto
    """
    from copstream.analysis.changes import parse_horizons, terms_of
    from copstream.analysis.likeness import likeness_of
    from copstream.analysis.outcomes import outcomes
    from copstream.analysis.significance import Study
    from copstream.app.history import read_history
    from copstream.cli.progress import progress, reported_progress
    from copstream.connectors.files.sink import StdoutSink
    from copstream.views.findings import outcome_lines, outcome_summary
    from copstream.views.text import FEW_SERIES, SCREENFUL

    horizons, settings = parse_horizons(horizon), options.settings
    terms = terms_of(change, delay, cost)
    refuse_both(like)
    every = read_history(files, options, progress)
    likeness = likeness_of(
        like, within, any_size, every, settings.local or options.reading.timezone
    )
    is_summary = not as_json and not pool and len(every) > FEW_SERIES
    with reported_progress("comparing with chance") as done:
        study = Study(seed, None if is_summary else top, pool, options.running.jobs, done)
        found = outcomes(every, settings, horizons, study, terms, likeness)
    if as_json:
        StdoutSink().write(found)
    elif is_summary:
        print("\n".join(outcome_summary(found, top, terms)))
    else:
        rows = [top or (None if settings.for_key(e.key).targets else SCREENFUL) for e in found]
        tables = [outcome_lines(*each, terms) for each in zip(found, rows, strict=True)]
        print("\n\n".join(map("\n".join, tables)))
