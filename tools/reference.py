"""Writes docs/reference.md from the table of settings. `make reference` runs it."""

from pathlib import Path

from copstream.base.settings.table import GROUPS, SETTINGS, Setting
from copstream.cli.help import help_of

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"

OPENING = """\
# Reference of settings

<!-- Written by `make reference` from copstream/base/settings/table.py. Do not edit. -->

Each setting is a flag, a key of the [config file](commands.md#configuration) and, where the
library has it, a keyword: `--min-swing` is `min-swing` and `min_swing`. The keyword for `--alert`
is `alerts`. Three dots mark a flag that may be repeated, and "all" means every command but
`shapes` and `status`. A few flags of single commands, such as `--json`, are only in `--help`.

The last column says what happens if you change the setting for a run that has saved state.

| Change | Meaning |
| --- | --- |
| free | Nothing is lost. A `--series` table follows the rules of the settings in it. |
| restart | A state folder accepts it at a restart. A Kafka group does not. |
| relearn | The series must be mined again, which a state folder does under `--relearn`. |
| refused | The run needs new state. You may, however, add fields to `--value`. |
"""

COMMANDS = {name for row in SETTINGS.values() for name in row.commands.split()}
# Of the settings that are neither about mining nor about reading, saved state holds only these.
ALSO_SAVED = ("lateness", "since", "until")
# These say where the state is or how a run begins, so a change of them has no meaning.
ONLY_AT_THE_START = ("state", "group", "history", "relearn", "check", "from_latest", "from_time")


def commands_of(row: Setting) -> str:
    own = set(row.commands.split())
    if own == COMMANDS:
        return "all"
    if len(others := COMMANDS - own) <= 3:
        return "all but " + ", ".join(sorted(others))
    return ", ".join(sorted(own))


def change_of(row: Setting) -> str:
    if "run" not in row.commands.split() or row.name in ONLY_AT_THE_START:
        return ""
    is_saved = row.part in ("mining", "reading") or row.name in ALSO_SAVED
    return row.change if is_saved and row.change != "direct" else "free"


def line_of(row: Setting) -> str:
    flag = " ".join(filter(None, [row.option, row.metavar])) + "..." * row.repeated
    text = help_of(row._replace(repeated=False)).replace("*", r"\*")
    if row.default is not None:
        parts = row.default if isinstance(row.default, tuple) else [row.default]
        text += f" Default: `{','.join(map(str, parts))}`."
    return f"| `{flag}` | {text} | {commands_of(row)} | {change_of(row)} |"


def page() -> str:
    lines = [OPENING]
    for group in GROUPS:
        lines += [f"## {group}", "", "| Flag | Meaning | Commands | Change |", "|---|---|---|---|"]
        lines += [line_of(row) for row in SETTINGS.values() if row.group == group]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
