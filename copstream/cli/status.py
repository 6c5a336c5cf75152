"""The command `status`, which lists the series and incidents of a state folder."""

from typing import TYPE_CHECKING

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, general_flags

if TYPE_CHECKING:
    from copstream.app.status import Status


@click.command(cls=Command, short_help="List the series and incidents of a run's state folder.")
@click.argument("state", metavar="STATE", envvar="COPSTREAM_STATE")
@flag("--top", "N", "Show only so many rows of each table.", type=click.IntRange(1))
@flag("--json", None, "Print one object, with every series, rule and incident.", "as_json")
@general_flags
def status(state: str, top: int | None, as_json: bool) -> None:
    """List each series of the folder STATE and its incidents, the open ones first.

    It says whether each alert rule is learning, watching, silent or muted, and why.
    It shows the run as of its last checkpoint, and works while the run goes on.

    --json prints `running` (null on Windows) and three lists. `series` has key, values, kept, last
    and time. `rules` has key, name, state and reason. `incidents` has incident, key, name,
    severity, message, opened and resolved, which is null while the incident is open.
    """
    from copstream.app.status import read_status
    from copstream.connectors.files.sink import StdoutSink
    from copstream.views.text import SCREENFUL

    found = read_status(state)
    if as_json:
        StdoutSink().write([found])
    else:
        print("\n\n".join("\n".join(lines) for lines in _blocks(found, top or SCREENFUL)))


def _blocks(found: "Status", most: int) -> list[list[str]]:
    from copstream.base.text import format_number
    from copstream.runtime.pipelines.rule_status import STATES
    from copstream.views.text import counted

    troubled = [each.key for each in found.incidents if each.resolved is None]
    heading = f"{len(found.series):,} series, {counted(len(troubled), 'open incident')}."
    if found.running is not None:
        heading = f"{'A run is' if found.running else 'No run is'} using this folder. {heading}"
    keys = set(troubled)
    series = [
        [
            each.key or "",
            "" if each.values is None else f"{each.values:,}",
            f"{each.kept:,}",
            "missing" if each.last is None else format_number(each.last),
            each.time or "",
        ]
        for each in sorted(found.series, key=lambda each: each.key not in keys)
    ]
    incidents = [
        [e.opened or "", e.resolved or "open", e.key or "", e.name, e.severity, e.message]
        for e in found.incidents
    ]
    rules = [
        [each.key or "", each.name, each.state, each.reason]
        for each in sorted(found.rules, key=lambda each: STATES.index(each.state))
    ]
    tables = [
        _table(["series", "values", "kept", "last", "time"], series, "<>>><", most),
        _table(["series", "rule", "state", "why"], rules, "<<<<", most),
        _table(
            ["opened", "resolved", "series", "alert", "severity", "message"],
            incidents,
            "<<<<<<",
            most,
        ),
    ]
    return [[heading], *filter(None, tables)]


def _table(header: list[str], rows: list[list[str]], alignment: str, most: int) -> list[str]:
    from copstream.base.text import printable
    from copstream.views.text import columns

    if not rows:
        return []
    shown = [
        [printable(c if len(c) <= 200 else f"{c[:197]}...") for c in row] for row in rows[:most]
    ]
    more = f"and {len(rows) - most:,} more; --top shows more rows, and --json has all"
    return columns([header, *shown], alignment) + [more] * (len(rows) > most)
