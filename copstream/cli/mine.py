"""The command `mine`, which finds all COPs of finished series."""

from collections import deque
from typing import TYPE_CHECKING

import click

from copstream.base.settings.table import PATTERNS
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options
from copstream.errors import DataError, SettingsError

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from copstream.base.arrays import Floats
    from copstream.base.patterns import Pattern
    from copstream.base.series import Series
    from copstream.base.shapes import Target
    from copstream.engine.settings import Settings
    from copstream.mining.batch.keypoints import Keypoints
    from copstream.runtime.options import Options


@click.command(cls=Command, short_help="Find all COPs of a finished series.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of("mine")
@flag(
    "--latest",
    "N",
    "Take the last N keypoints as the prefix.",
    type=click.IntRange(2, 63),
    group=PATTERNS,
)
@flag("--json", None, "Print one full cops event for each series and prefix.", "as_json")
@flag("--csv", None, "Print a row of CSV for each COP.", "as_csv")
@general_flags
@with_options(window="all")
def mine(
    files: tuple[str, ...],
    options: "Options",
    latest: int | None,
    top: int | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Find all COPs in FILE, or in standard input if FILE is -.

    Without a prefix or a shape it finds all frequent patterns, most of which any series has;
    `copstream discover` finds those that beat chance.

    \b
    copstream mine prices.csv --value close --shape double-top --min-swing auto
    """
    from copstream.analysis.inputs import each_usable
    from copstream.analysis.mine import keypoints_of, mine_task
    from copstream.app.history import read_history
    from copstream.base.system.jobs import spread
    from copstream.cli.progress import each_with_progress, progress
    from copstream.views.cops import CopsPrinter
    from copstream.views.counters import remark_on_counters
    from copstream.views.text import FEW_SERIES

    settings = options.settings
    if latest and settings.targets:
        raise SettingsError(
            f"give --{'prefix' if settings.prefixes else 'shape'} or --latest, not both"
        )
    if (latest or 0) >= min(each.max_length for each in settings.variants()):
        raise SettingsError("--max-length must be more than --latest")
    if as_json and as_csv:
        raise SettingsError("give --json or --csv, not both")
    every = read_history(files, options, progress)

    def prepare(series: "Series") -> "tuple[Keypoints, Sequence[Target | None]]":
        own = settings.for_key(series.key)
        keypoints = keypoints_of(series.values, own, series.first, series.ranges)
        last = [_latest(keypoints.values, latest, own)] if latest else []
        return keypoints, last or own.targets or [None]

    text = "summary" if len(every) > FEW_SERIES else "tables"
    printer = CopsPrinter("json" if as_json else "csv" if as_csv else text, top, settings)
    under_way: deque[tuple[Series, int, Keypoints, Target | None]] = deque()

    def tasks() -> "Iterator[tuple[str | None, tuple[Keypoints, Target | None, Settings]]]":
        for series, (keypoints, targets) in each_usable(every, prepare):
            for seq, target in enumerate(targets):
                under_way.append((series, seq, keypoints, target))
                yield series.key, (keypoints, target, settings.for_key(series.key))

    results = spread(mine_task, tasks(), min(options.running.jobs, len(every)))
    fruitful: set[str | None] = set()
    for cops in each_with_progress("mining", results):
        series, seq, keypoints, target = under_way.popleft()
        printer.settings = settings.for_key(series.key)
        printer.add(series, seq, cops)
        printer.explain(series.key, cops, keypoints.values, target)
        fruitful.update([series.key] if cops else [])
    printer.close()
    remark_on_counters((each for each in every if each.key not in fruitful), settings)


def _latest(keypoints: "Floats", count: int, settings: "Settings") -> "Pattern":
    import numpy as np

    from copstream.base.patterns import format_pattern, has_ties, rank

    end = len(keypoints) - 1 - (len(keypoints) > 1 and np.isnan(keypoints[-2]))
    last = keypoints[max(0, end - count) : end]
    if np.isfinite(last).sum() < count:
        raise DataError(f"--latest: the series does not end in {count} keypoints without a gap")
    pattern = rank(last.tolist())
    if has_ties(pattern) and not settings.keep_ties:
        raise DataError(
            f"--latest: the last keypoints, {format_pattern(pattern)}, have ties; try --ties equal"
        )
    return pattern
