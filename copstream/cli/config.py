"""--config: flags from a TOML file."""

import json
import re
from pathlib import Path
from typing import Any

import click

from copstream.base.system.lazy import load
from copstream.errors import SettingsError

# The settings that are lists of tables, each with the function that checks one.
_TABLES = {
    "alerts": "alerts.registry:parse_rule",
    "mute": "mutes:parse_mute",
    "series": "series_settings:parse_table",
}


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Makes the file's values the command's defaults. One file may serve several commands."""
    if path is None:
        return
    import difflib
    import tomllib

    data = Path(path).read_bytes()
    try:
        table = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeError:
        raise SettingsError(f"{path} is not UTF-8 text; save it as that") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    group = context.find_root().command
    assert isinstance(group, click.Group)
    known = {name for command in group.commands.values() for name in _by_key(command)} - {"config"}
    own = _by_key(context.command)
    context.default_map, context.meta["config"] = {}, path
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in known:
            alike = difflib.get_close_matches(key.lower(), known, 1)
            hint = (
                f"did you mean {alike[0]}?"
                if alike
                else "the keys are the flags' names, with no table"
            )
            raise SettingsError(f"{path}: unknown key {written!r}; {hint}")
        if key in own:
            context.default_map[str(own[key].name)] = _as_flag(
                value, own[key], f"{path}: {written}"
            )


def _by_key(command: click.Command) -> dict[str, click.Parameter]:
    return {
        re.sub("^--", "", max(each.opts, key=len)).replace("-", "_"): each
        for each in command.params
    }


def _as_flag(value: Any, parameter: click.Parameter, place: str) -> Any:
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise SettingsError(f"{place} must be true or false")
        return value
    if parameter.name == "history" and isinstance(value, dict):
        click.get_current_context().meta["history"] = value
        return json.dumps(value, default=str)
    if parameter.name in _TABLES:
        return _table_flags(
            str(parameter.name), value if isinstance(value, list) else [value], place
        )
    many = parameter.multiple or parameter.nargs == -1
    items = value if isinstance(value, list) else [value]
    is_one_prefix = parameter.name == "prefix" and items and not isinstance(items[0], str | list)
    if is_one_prefix or parameter.name in ("emit", "horizon"):
        items = [items]
    if any(isinstance(item, dict | bool) for item in items) or (len(items) != 1 and not many):
        raise SettingsError(f"{place} takes {'texts or numbers' if many else 'one text or number'}")
    texts = [",".join(map(str, item)) if isinstance(item, list) else str(item) for item in items]
    return texts if many else texts[0]


def _table_flags(name: str, tables: list[Any], place: str) -> list[str]:
    """Check tables such as `[[alert]]` here, where an error can name their place."""
    parse, texts = load("copstream.engine", _TABLES[name]), []
    for number, given in enumerate(tables, 1):
        try:
            table = parse(given).argument()
        except SettingsError as error:
            raise SettingsError(f"{place} {number}: {error}") from None
        texts.append(table if isinstance(table, str) else json.dumps(table))
    return texts
