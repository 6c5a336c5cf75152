"""The command `discover`, which finds the patterns that beat chance."""

from typing import TYPE_CHECKING

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options

if TYPE_CHECKING:
    from copstream.findings import Discovery, Finding
    from copstream.runtime.options import Options


@click.command(
    cls=Command, short_help="Find the patterns that occur more often than chance allows."
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of("discover")
@flag("--json", None, "Print an object for each series.", "as_json")
@general_flags
@with_options()
def discover(
    files: tuple[str, ...],
    options: "Options",
    keypoints: str | None,
    min_swing: str | None,
    top: int | None,
    pool: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Find the patterns in FILE that occur more often than chance allows. It needs no settings.

    It tries swings of 1, 3 and 9 mean steps, unless --min-swing names one.

    \b
    copstream discover prices.csv
    """
    from copstream.analysis.discovery import discoveries, scales_of
    from copstream.analysis.significance import Study
    from copstream.app.history import read_history
    from copstream.base.text import printable
    from copstream.cli.progress import progress, reported_progress
    from copstream.connectors.files.sink import StdoutSink
    from copstream.views.counters import remark_on_counters
    from copstream.views.findings import discovery_lines, discovery_summary
    from copstream.views.text import FEW_SERIES

    every = read_history(files, options, progress)
    scales = scales_of(options.settings, keypoints, min_swing)
    with reported_progress("comparing with chance") as done:
        found = discoveries(
            every, scales, Study(seed, top if as_json else None, pool, options.running.jobs, done)
        )
    fruitful = {each.key for each in found if each.findings}
    if not (pool and fruitful):
        remark_on_counters((each for each in every if each.key not in fruitful), options.settings)
    if as_json:
        StdoutSink().write(found)
        return
    ranked = sorted(found, key=_weakness)
    if len(found) > FEW_SERIES:
        blocks = [discovery_summary(ranked, top)]
    else:
        blocks = [discovery_lines(each, top) for each in found]
    if ranked[0].findings:
        options = options._replace(settings=options.settings.for_key(ranked[0].key))
        line = printable(_run_command(files, options, ranked[0].findings[0]))
        blocks.append(["To watch for the best one:", line])
    print("\n\n".join(map("\n".join, blocks)))


def _weakness(found: "Discovery") -> tuple[float, float]:
    best = next(iter(found.findings), None)
    return (best.p, best.expected / best.support) if best else (1.0, 1.0)


def _run_command(files: tuple[str, ...], options: "Options", best: "Finding") -> str:
    """With every flag that decided what was read and what counted as a turn."""
    import shlex

    import msgspec

    from copstream.base.patterns import format_pattern
    from copstream.base.settings.options import flag_words
    from copstream.runtime.options import Options, make_options

    def flags(of: Options) -> dict[str, object]:
        mining, skips = of.settings.arguments(), of.running.policy(live=False).skip
        return (
            msgspec.structs.asdict(of.reading)
            | {"lateness": of.running.lateness, "on_error": "skip" if skips else None}
            | {
                name: mining.get(name)
                for name in ("rate", "bars", "local", "hours", "ties", "missing")
            }
        )

    words = ["copstream", "run", *files, *flag_words(flags(options), flags(make_options()))]
    rule = ["--keypoints", options.settings.keypoints]
    words += ["--min-swing", best.min_swing] if best.min_swing else rule
    return shlex.join([*words, "--prefix", format_pattern(best.pattern), "--alert", "match"])
