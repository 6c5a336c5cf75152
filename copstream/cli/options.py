"""Makes the commands' flags from the table of settings, and typed options from the flags."""

import functools
import inspect
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import click
from click.core import ParameterSource

from copstream.base.settings.table import (
    COMMON,
    OTHER,
    SETTINGS,
    Setting,
)
from copstream.cli.config import load_config
from copstream.cli.help import Flag, help_of
from copstream.cli.logs import set_up_logs
from copstream.errors import SettingsError

if TYPE_CHECKING:
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")

F = TypeVar("F", bound=Callable[..., Any])


class Decorator(Protocol):
    def __call__(self, command: F, /) -> F: ...


class _Text(click.types.StringParamType):
    envvar_list_splitter = "\n"  # these values may hold blanks


def flag(
    name: str,
    metavar: str | None,
    text: str | Callable[[], str],
    *aliases: str,
    group: str = COMMON,
    **more: Any,
) -> Decorator:
    """Add an option to a command or, with no `metavar`, a switch."""
    if more.get("multiple") and name not in ("--prefix", "--sink", "--alert"):
        more["type"] = _Text()
    return click.option(
        name,
        *aliases,
        metavar=metavar,
        cls=Flag,
        help=text,
        group=group,
        envvar=f"COPSTREAM_{name[2:].replace('-', '_').upper()}",
        is_flag=True if metavar is None else None,  # False would refuse a value such as -200
        show_default="default" in more,
        **more,
    )


def flags_of(command: str) -> Decorator:
    """Add the flags that the table of settings gives to a command."""
    rows = [row for row in SETTINGS.values() if command in row.commands.split()]
    return together(*map(_flag_for, rows))


def _flag_for(row: Setting) -> Decorator:
    more: dict[str, Any] = {"multiple": True} if row.repeated else {}
    if isinstance(row.default, tuple):
        more["default"] = ",".join(map(str, row.default))
    elif row.default is not None:
        more["default"] = row.kind(row.default)
    if row.choices:
        more["type"] = click.Choice(row.choices)
    elif row.least is not None:
        more["type"] = click.IntRange(row.least)
    elif row.metavar:
        more["type"] = row.kind
    text = functools.partial(help_of, row)
    return flag(row.option, row.metavar, text, row.name, group=row.group, **more)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


general_flags = together(
    flag(
        "--config",
        "FILE",
        "A TOML file of flags. COPSTREAM_* variables, and then flags, win over it.",
        is_eager=True,
        expose_value=False,
        callback=load_config,
    ),
    flag(
        "--log-format",
        "STYLE",
        "The style of messages on standard error: text or json.",
        group=OTHER,
        default="text",
        type=click.Choice(["text", "json"]),
        expose_value=False,
        callback=lambda _context, _flag, style: set_up_logs(style),
    ),
)


def with_options(**fixed: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Hands a command the flags that it shares with the library as one typed `options`.

    It gets any other flag, and any shared one that it asks for, as the parameter of that name.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def call(**flags: Any) -> None:
            asked = inspect.signature(command).parameters
            own = {name: value for name, value in flags.items() if name in asked}
            command(options=options_of(flags | fixed), **own)

        return call

    return decorate


def options_of(flags: dict[str, Any]) -> "Options":
    """Says so if the keypoint rule has shortened a prefix."""
    from copstream.base.patterns import format_pattern
    from copstream.engine.arguments import prefix_pattern, split_prefixes
    from copstream.runtime.history_options import table_of
    from copstream.runtime.options import KEYWORDS, make_options

    prefixes = {text: split_prefixes(text)[0] for text in flags.get("prefix", ())}
    keywords = {name: value for name, value in flags.items() if name in KEYWORDS}
    context = click.get_current_context()
    meta = context.meta
    if keywords.get("history") and "history" in meta:  # the flag names the source of the table
        keywords["history"] = table_of(meta["history"]) | table_of(keywords["history"])
    try:
        options = make_options(**keywords | {"prefix": list(prefixes.values()) or None})
    except SettingsError as error:
        is_from_file = context.get_parameter_source("series") == ParameterSource.DEFAULT_MAP
        if is_from_file and str(error).startswith("series "):
            raise SettingsError(f"{meta['config']}: {error}") from None
        raise
    options = options._replace(settings=options.settings.for_command(str(context.command.name)))
    for text, values in prefixes.items():
        pattern = prefix_pattern(values, options.settings.keypoints, options.settings.ties)
        if len(pattern) < len(values):
            log.warning(
                "the prefix %s is shortened to %s, because only its turning points are keypoints; "
                "--keypoints none keeps every value",
                text,
                format_pattern(pattern),
            )
    own = {name: value for name, value in flags.items() if name not in {*KEYWORDS, "stop"}}
    return options._replace(config=meta.get("config"), flags=own)
