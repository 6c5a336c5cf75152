"""The command `inspect`, which shows how a file or a feed would be read."""

from typing import TYPE_CHECKING

import click

from copstream.base.settings.table import OTHER
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options

if TYPE_CHECKING:
    from copstream.app.inspection import Inspection
    from copstream.runtime.options import Options


@click.command(cls=Command, short_help="Show how a file or a feed would be read, and any doubts.")
@click.argument("source", metavar="SOURCE...", nargs=-1, required=True)
@flags_of("inspect")
@flag("--json", None, "Print one object.", "as_json")
@flag("--wait", "DURATION", "How long to listen to a feed at most.", default="10s", group=OTHER)
@general_flags
@with_options()
def inspect(source: tuple[str, ...], options: "Options", as_json: bool, wait: str) -> None:
    """Show the fields of SOURCE, its first records as read, doubts, and the flags that pin it.

    SOURCE is files, a state folder, or an address as for `run`.
    """
    from copstream.app.inspection import inspect_feed, inspect_files
    from copstream.base.text import printable
    from copstream.base.times import SECOND, parse_duration
    from copstream.connectors.files.sink import StdoutSink
    from copstream.connectors.registry import has_past, is_address, is_database

    has_start = options.time_range.since is not None
    if any(map(is_address, source)) and not any(
        map(has_past if has_start else is_database, source)
    ):
        found, error = inspect_feed(source, options, parse_duration(wait, "--wait") / SECOND)
    else:
        found, error = inspect_files(source, options)
    if as_json:
        StdoutSink().write([found])
    elif blocks := _blocks(found, error is None):
        print("\n\n".join("\n".join(map(printable, lines)) for lines in blocks), flush=True)
    if error:
        raise error


def _blocks(found: "Inspection", is_read: bool) -> list[list[str]]:
    import shlex

    from copstream.base.text import format_number
    from copstream.views.text import columns, counted

    blocks = []
    if found.reading:
        extent = "in all" if found.whole and is_read else "were looked at"
        counts = f"{counted(found.read, 'record')} {extent}, {found.rejected:,} of them malformed"
        blocks.append([f"Read as {found.reading}", counts])
    if found.fields:
        rows = [["field", "type", "read as", "missing", "from", "to (in the first records)"]]
        for each in found.fields[:60]:
            ends = [(text or "")[:30] for text in (each.low, each.high)]
            rows.append(
                [each.name[:60], each.type, each.role or "", str(each.missing or ""), *ends]
            )
        more = [f"and {len(found.fields) - 60:,} more fields"] * (len(found.fields) > 60)
        blocks.append(columns(rows, "<<<><<") + more)
    if found.records:
        names = list(dict.fromkeys(name for each in found.records for name in each["values"]))[:8]
        rows = [["key", "time", *names]]
        for record in found.records:
            values = (record["values"].get(name) for name in names)
            texts = ["missing" if value is None else format_number(value) for value in values]
            rows.append([record["key"] or "", record["time"] or "", *texts])
        blocks.append(columns(rows, "<<" + ">" * len(names)))
    if found.doubts or is_read:
        blocks.append([f"Doubt: {doubt}" for doubt in found.doubts] or ["No doubts."])
    if found.flags:
        blocks.append(["To pin this reading, give:", shlex.join(found.flags)])
    return blocks
