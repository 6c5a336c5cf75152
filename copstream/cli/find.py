"""The command `find`, which lists the cases of a shape, a prefix or an example."""

import logging
from typing import TYPE_CHECKING

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options
from copstream.errors import SettingsError

if TYPE_CHECKING:
    from copstream.base.series import Series
    from copstream.findings import Cases
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")


@click.command(cls=Command, short_help="List the cases of a shape, or those like an example.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of("find")
@flag("--json", None, "Print a line of JSON for each case.", "as_json")
@flag("--csv", None, "Print the cases as CSV.", "as_csv")
@flag("--output", "OUT", "Write the cases to a .csv, .jsonl or .parquet file.", "-o")
@general_flags
@with_options(window="all")
def find(
    files: tuple[str, ...],
    options: "Options",
    like: str | None,
    within: float | None,
    any_size: bool,
    save_example: str | None,
    recent: str | None,
    forming: bool,
    horizon: str,
    change: str,
    delay: int,
    cost: str | None,
    top: int | None,
    seed: int,
    as_json: bool,
    as_csv: bool,
    output: str | None,
) -> None:
    """List each case of a shape, a prefix or an example in FILE, and what followed it.

    \b
    copstream find prices.csv --shape double-top --min-swing auto
    copstream find pumps.csv --key pump --like 'p7@2024-03-05T13:00..2024-03-05T14:00'
    """
    from copstream.analysis.likeness import likeness_of
    from copstream.analysis.search import found_cases, search_of
    from copstream.app.history import read_history
    from copstream.cli.progress import progress, reported_progress
    from copstream.connectors.files.outputs import refuse_overwriting
    from copstream.connectors.files.paths import matching
    from copstream.views.cases import case_table, remarks

    kind = _format(as_json, as_csv, output)
    if save_example and not like:
        raise SettingsError("--save-example writes the example of --like, so give that too")
    jobs = options.running.jobs
    search = search_of(horizon, change, delay, top, recent, forming, seed, jobs, cost)
    refuse_both(like)
    search.check(options.settings, like is not None)
    inputs = [path for name in (*files, like) if name for path in matching(name)]
    refuse_overwriting(inputs, [output, save_example], options)
    every = read_history(files, options, progress, output or save_example)
    zone = options.settings.local or options.reading.timezone
    likeness = likeness_of(like, within, any_size, every, zone)
    if likeness and save_example:
        _save(likeness.source, save_example)
    with reported_progress("searching") as done:
        found = found_cases(every, options.settings, search, likeness, done)
    said = remarks(found, every, options.settings, search, likeness, zone)
    if kind is None:
        print("\n".join([*case_table(found, every, search, zone), *said]))
        return
    _write(found, kind, output or "-")
    for line in said:
        log.info("%s", line)


def refuse_both(like: str | None) -> None:
    """An example wins over the shapes of a config file, which may be there for a run."""
    context = click.get_current_context()
    sources = (context.get_parameter_source(name) for name in ("shape", "prefix"))
    if like and click.core.ParameterSource.COMMANDLINE in sources:
        raise SettingsError("give --like, or --shape and --prefix, not both")


def _format(as_json: bool, as_csv: bool, output: str | None) -> str | None:
    from copstream.connectors.files.tables import table_format

    if as_json and as_csv:
        raise SettingsError("give --json or --csv, not both")
    if as_json or (not as_csv and (output or "").lower().endswith((".json", ".jsonl", ".ndjson"))):
        return "json"
    return "csv" if as_csv else table_format(output) if output else None


def _write(found: "Cases", kind: str, path: str) -> None:
    from contextlib import closing

    import msgspec

    from copstream.connectors.files.outputs import replacing
    from copstream.connectors.files.tables import TableWriter

    with replacing(path) as file:
        if kind == "json":
            file.write(msgspec.json.Encoder().encode_lines(found.cases))
        else:
            with closing(TableWriter(file, kind)) as writer:
                writer.write(found._columns())
    if path != "-":
        log.info("wrote %s", path)


def _save(example: "Series", path: str) -> None:
    """With its times, by which a later search knows the example when it meets it."""
    from copstream.base.times import iso
    from copstream.connectors.files.outputs import replacing

    cells = [[repr(value) for value in example.values.tolist()]]
    cells[:0] = [] if example.times is None else [[iso(t) or "" for t in example.times.tolist()]]
    lines = [",".join(["time", "value"][-len(cells) :]), *map(",".join, zip(*cells, strict=True))]
    with replacing(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
    log.info("wrote %s; to watch for it, run with --alert like:%s", path, path)
