"""The command `mine`, which finds all COPs of finished series."""

import logging
from typing import TYPE_CHECKING

import click

from copstream.base.text import label, printable
from copstream.cli.options import flag, general_flags, mining_flags, reading_flags, with_options
from copstream.errors import DataError, SettingsError

if TYPE_CHECKING:
    from copstream.base.arrays import Floats
    from copstream.base.patterns import Pattern
    from copstream.base.series import Series
    from copstream.engine.settings import Settings
    from copstream.results import Cops
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")


@click.command(short_help="Find all COPs of a finished series.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@mining_flags
@flag("--latest", "N", "Take the last N keypoints as the prefix.", type=click.IntRange(2, 63))
@flag("--json", None, "Print one full cops event for each series and prefix.", "as_json")
@reading_flags
@general_flags
@with_options(window="all")
def mine(files: tuple[str, ...], options: "Options", latest: int | None, as_json: bool) -> None:
    """Find all COPs in FILE, or in standard input if FILE is -.

    Without a prefix it finds all frequent patterns.

    \b
    copstream mine prices.csv --value close --prefix 1,3,2,4
    """
    from copstream.analysis.mine import keypoints_of, mine_keypoints
    from copstream.app.history import read_history
    from copstream.cli.progress import progress
    from copstream.views.explain import why_nothing

    settings = options.settings
    if latest and settings.prefixes:
        raise SettingsError("give --prefix or --latest, not both")
    if (latest or 0) >= settings.max_length:
        raise SettingsError("--max-length must be more than --latest")
    every = read_history(files, options, progress)
    for series in every:
        name = label(series.key)
        keypoints = keypoints_of(series.values, settings)
        try:
            last = [_latest(keypoints.values, latest, settings)] if latest else []
        except DataError as error:
            if len(every) == 1:
                raise
            log.warning("%s%s", name, error)
            continue
        for seq, prefix in enumerate(last or settings.prefixes or [None]):
            with progress("mining"):
                cops = mine_keypoints(keypoints, prefix, settings)
            if as_json:
                _print_event(series, seq, cops)
            else:
                _print_table(
                    series, cops, last=series is every[-1] and len(settings.prefixes) <= seq + 1
                )
            if not cops:
                log.info("%sno COPs: %s", name, why_nothing(keypoints.values, prefix, settings))
            if cops.truncated:
                log.warning(
                    "%struncated: patterns reach --max-length %d", name, settings.max_length
                )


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


def _print_event(series: "Series", seq: int, cops: "Cops") -> None:
    from copstream.base.times import iso
    from copstream.connectors.files.sink import StdoutSink
    from copstream.events import CopsEvent, CopSupport

    event = CopsEvent(
        key=series.key,
        seq=seq,
        index=len(series.values) - 1,
        time=None if series.times is None else iso(int(series.times[-1])),
        prefix=cops.prefix,
        prefix_support=cops.prefix_support,
        cops=[CopSupport(cop.pattern, cop.support, cop.confidence) for cop in cops],
        removed=[],
        full=True,
        truncated=cops.truncated,
    )
    StdoutSink().write([event])


def _print_table(series: "Series", cops: "Cops", last: bool) -> None:
    from copstream.views.text import cop_table, heading

    lines = [printable(heading(series.key, cops.prefix, cops.prefix_support, len(cops)))]
    if cops:
        lines += cop_table(cops, cops.prefix is not None)
    print("\n".join(lines), end="\n" if last else "\n\n", flush=True)
