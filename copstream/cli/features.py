"""The command `features`, which writes what was known at each row."""

import logging
from typing import TYPE_CHECKING, Any

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options

if TYPE_CHECKING:
    from copstream.runtime.options import Options


@click.command(
    cls=Command, short_help="Write what was known at each row, for a model to learn from."
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flag("--output", "OUT", "A .parquet or .csv file, or - for CSV.", "-o", required=True)
@flags_of("features")
@general_flags
@with_options()
def features(files: tuple[str, ...], options: "Options", output: str) -> None:
    """Write a row for each row of FILE: the pattern, the shapes, the swing and the odds.

    No row depends on a later one. Without --shape or --prefix, every named shape gets a column.
    """
    from contextlib import closing

    from copstream.analysis.features import feature_table, tables_of
    from copstream.app.history import read_records
    from copstream.base.system.jobs import Jobs
    from copstream.cli.progress import progress
    from copstream.connectors.files.outputs import replacing
    from copstream.connectors.files.tables import TableWriter, table_format
    from copstream.engine.selection import for_each_size
    from copstream.engine.unmatched import warn_of_idle_tables

    jobs, kind = Jobs(options.running.jobs), table_format(output)
    with jobs, replacing(output) as file, closing(TableWriter(file, kind)) as writer:
        table = feature_table(options.settings, jobs)
        keys: dict[str | None, None] = {}

        def write(columns: dict[str, Any]) -> None:
            keys.update(dict.fromkeys(columns["key"] if options.settings.series else ()))
            writer.write(columns)

        add, settings = tables_of(table, write), options.settings
        read_records(files, options, lambda r: add(for_each_size(r, settings)), progress, output)
    warn_of_idle_tables(options.settings, list(keys))
    if output != "-":
        logging.getLogger("copstream").info("wrote %s", output)
