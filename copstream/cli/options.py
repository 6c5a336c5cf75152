"""The flags that the commands share."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import click

from copstream.cli.config import load_config
from copstream.cli.logs import set_up_logs

if TYPE_CHECKING:
    from copstream.engine.settings import Settings

log = logging.getLogger("copstream")

F = TypeVar("F", bound=Callable[..., Any])
Flags = dict[str, Any]


class Decorator(Protocol):
    def __call__(self, command: F, /) -> F: ...


class _Text(click.types.StringParamType):
    envvar_list_splitter = "\n"  # these values may hold blanks


def flag(name: str, metavar: str | None, text: str, *aliases: str, **more: Any) -> Decorator:
    """An option, or with no `metavar` a switch."""
    if more.get("multiple") and name not in ("--prefix", "--sink", "--alert"):
        more["type"] = _Text()
    return click.option(
        name,
        *aliases,
        metavar=metavar,
        help=text,
        envvar=f"COPSTREAM_{name[2:].replace('-', '_').upper()}",
        is_flag=True if metavar is None else None,  # False would refuse a value such as -200
        show_default="default" in more,
        **more,
    )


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
        "Of standard error: text or json.",
        default="text",
        type=click.Choice(["text", "json"]),
        expose_value=False,
        callback=lambda _context, _flag, style: set_up_logs(style),
    ),
)


mining_flags = together(
    flag(
        "--prefix",
        "RANKS",
        "The shape to look for, such as 1,3,2,4. May be repeated.",
        multiple=True,
    ),
    flag("--minsup", "N", "The least support of a COP.", default=10),
    flag("--keypoints", "RULE", "lep (the default), swing or none."),
    flag("--min-swing", "SIZE", "The move back that confirms a turn: 2.5 or 0.5%. Selects swing."),
    flag(
        "--ties",
        "RULE",
        "skip: equal values match no pattern. equal: they share a rank.",
        default="skip",
    ),
    flag("--max-length", "N", "The longest pattern.", default=64),
    flag("--missing", "RULE", "For a missing value: skip, break or error.", default="skip"),
)


stream_flags = together(
    flag(
        "--window",
        "SIZE",
        "A number of keypoints, a duration such as 6h, or all.",
        default="10000",
    ),
    flag("--context", "N", "Without a prefix, forecasts follow so many keypoints.", default=4),
)


alert_flag = flag(
    "--alert",
    "RULE",
    "match, surprise, above:LEVEL[:P], below:LEVEL[:P] or stale:DURATION. May be repeated.",
    "alerts",
    multiple=True,
)

speed_flag = flag("--speed", "X", "Replay by the records' times, X times as fast.", type=float)

reading_flags = together(
    flag(
        "--value",
        "FIELD",
        "A column's name or number, or a dotted JSON path. May be repeated.",
        multiple=True,
    ),
    flag("--time", "FIELD", "The times. Date+Time joins two columns; none ignores them."),
    flag("--key", "FIELD", "Splits the input into series."),
    flag("--where", "FIELD=VALUE", "Keep only such records. May be repeated.", multiple=True),
    flag("--records", "PATH", "The dotted path of the records in each JSON document or message."),
    flag("--format", "NAME", "csv, jsonl, json, parquet, xlsx, numbers or rows."),
    flag("--na", "TEXT", "One more spelling of a missing value. May be repeated.", multiple=True),
    flag(
        "--time-format",
        "FORMAT",
        "day-first, month-first, s, ms, us, ns, excel, or as for strptime.",
    ),
    flag("--timezone", "ZONE", "Of times that name none.", default="UTC"),
    flag("--delimiter", "CHAR", "Between CSV cells: a character, tab or space."),
    flag("--decimal", "MARK", "The decimal mark: . or ,"),
    flag("--encoding", "NAME", "Of text that is not UTF-8 and has no byte-order mark."),
    flag("--sheet", "NAME", "Of a workbook."),
    flag(
        "--on-error",
        "ACTION",
        "For a malformed record: stop (default for files) or skip.",
        type=click.Choice(["stop", "skip"]),
    ),
    flag("--rejects", "PATH", "Skip malformed records, and keep them here with the reason."),
    flag("--lateness", "DURATION", "Put records in time order within this; reject later ones."),
    flag("--max-keys", "N", "The most series.", default=100_000, type=click.IntRange(1)),
)


def settings_from(flags: Flags, **fixed: Any) -> "Settings":
    """Says so if the keypoint rule has shortened a prefix."""
    from copstream.engine.settings import (
        ARGUMENTS,
        format_pattern,
        make_settings,
        prefix_pattern,
        split_prefixes,
    )

    given = {name: flags[name] for name in ARGUMENTS if name in flags}
    given["prefix"] = [split_prefixes(text)[0] for text in flags["prefix"]] or None
    settings = make_settings(**given | fixed)
    for text, values in zip(flags["prefix"], given["prefix"] or (), strict=True):
        pattern = prefix_pattern(values, settings.keypoints, settings.ties)
        if len(pattern) < len(values):
            log.warning(
                "the prefix %s is shortened to %s, because only its turning points are keypoints; "
                "--keypoints none keeps every value",
                text,
                format_pattern(pattern),
            )
    return settings
