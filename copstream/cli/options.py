"""The flags that the commands share."""

import functools
import inspect
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import click

from copstream.base.settings import defaults
from copstream.base.text import either
from copstream.cli.config import load_config
from copstream.cli.logs import set_up_logs
from copstream.formats.registry import FORMATS

if TYPE_CHECKING:
    from copstream.runtime.options import Options

log = logging.getLogger("copstream")

F = TypeVar("F", bound=Callable[..., Any])


class Decorator(Protocol):
    def __call__(self, command: F, /) -> F: ...


class _Text(click.types.StringParamType):
    envvar_list_splitter = "\n"  # these values may hold blanks


class _Flag(click.Option):
    """Its help may be a function, which then runs only for `--help`."""

    def __init__(self, *names: Any, help: str | Callable[[], str], **more: Any) -> None:
        super().__init__(*names, **more)
        self._help = help

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        self.help = self._help() if callable(self._help) else self._help
        return super().get_help_record(ctx)


def flag(
    name: str, metavar: str | None, text: str | Callable[[], str], *aliases: str, **more: Any
) -> Decorator:
    """An option, or with no `metavar` a switch."""
    if more.get("multiple") and name not in ("--prefix", "--sink", "--alert"):
        more["type"] = _Text()
    return click.option(
        name,
        *aliases,
        metavar=metavar,
        cls=_Flag,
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


tolerance_flag = flag(
    "--tolerance",
    "SIZE",
    "How near two turns of a shape must be to count as level: 2.5 or 0.5%. By default a fifth of "
    "the shape's height.",
)

target_flags = together(
    flag(
        "--shape",
        "NAME",
        "A chart shape to look for, such as double-top; `copstream shapes` draws them. "
        "May be repeated.",
        multiple=True,
    ),
    flag(
        "--prefix",
        "RANKS",
        "A pattern to look for, such as 1,3,2,4. May be repeated.",
        multiple=True,
    ),
    tolerance_flag,
)

keypoint_flags = together(
    flag(
        "--min-swing",
        "SIZE",
        "The move back that confirms a turn: 2.5, 0.5%, or auto[:K] for K (3) recent mean steps. "
        "Selects swing.",
    ),
    flag("--keypoints", "RULE", f"lep, swing or none. [default: {defaults.KEYPOINTS}]"),
    flag(
        "--bars",
        "SIZE[:HOW]",
        "One value for each period (1m) or count (100): the last, or the mean, max or min.",
    ),
    flag(
        "--ties",
        "RULE",
        "skip: equal values match no pattern. equal: they share a rank.",
        default=defaults.TIES,
    ),
    flag(
        "--missing", "RULE", "For a missing value: skip, break or error.", default=defaults.MISSING
    ),
)

minsup_flag = flag("--minsup", "N", "The fewest occurrences that count.", default=defaults.MINSUP)

mining_flags = together(
    target_flags,
    minsup_flag,
    keypoint_flags,
    flag("--max-length", "N", "The longest pattern.", default=defaults.MAX_LENGTH),
    flag(
        "--max-ranks",
        "N",
        "The most that the lengths of a series' patterns may add up to.",
        default=defaults.MAX_RANKS,
    ),
)

jobs_flag = flag(
    "--jobs", "N", "Spread the series over so many processes.", default=1, type=click.IntRange(1)
)
top_flag = flag("--top", "N", "Show only so many rows, the strongest.", type=click.IntRange(1))
seed_flag = flag(
    "--seed", "N", "Of the made-up series.", default=defaults.SEED, type=click.IntRange(0)
)

study_flags = together(
    top_flag,
    flag("--pool", None, "Count all series as one sample."),
    seed_flag,
    jobs_flag,
    flag("--json", None, "Print an object for each series.", "as_json"),
)

stream_flags = together(
    flag(
        "--window",
        "SIZE",
        "A number of keypoints, a duration such as 6h, or all.",
        default=str(defaults.WINDOW),
    ),
    flag(
        "--context",
        "N",
        "Without a prefix, forecasts follow so many keypoints.",
        default=defaults.CONTEXT,
    ),
    flag(
        "--period",
        "SIZE",
        "The cycle that forecasts use: a number of values, a duration such as 1d, or none. "
        "By default it is searched for.",
    ),
)


def _alert_help() -> str:
    from copstream.engine.alerts.registry import usage

    return f"{usage()}. SERIES=RULE holds only for the series that match. May be repeated."


alert_flag = flag(
    "--alert",
    "RULE",
    _alert_help,
    "alerts",
    multiple=True,
)

speed_flag = flag("--speed", "X", "Replay by the records' times, X times as fast.", type=float)

websocket_flags = together(
    flag(
        "--subscribe",
        "TEXT",
        "Sent on each WebSocket connection, with ${NAME} from the environment. May be repeated.",
        multiple=True,
    ),
    flag("--login", "TEXT", "Sent before --subscribe, which then waits for --login-ok."),
    flag("--login-ok", "TEXT", "A part of the answer that accepts --login."),
    flag("--ping", "TEXT", "Sent on a WebSocket while it is open."),
    flag(
        "--ping-every", "DURATION", f"How often --ping is sent; {defaults.PING_EVERY} if not given."
    ),
)

kafka_option_flag = flag(
    "--kafka-option",
    "NAME=VALUE",
    "A setting of the Kafka client, by its dotted name. May be repeated.",
    multiple=True,
)

kafka_flags = together(
    flag("--schema-registry", "URL", "Read Kafka messages in Avro, Protobuf or JSON Schema."),
    flag("--from-time", "TIME", "With nothing saved, start Kafka at that time, or that long ago."),
    kafka_option_flag,
)

reading_flags = together(
    flag(
        "--value",
        "FIELD",
        "A column's name or number, a JSON path, or a pattern such as 'T_*'. May be repeated.",
        multiple=True,
    ),
    flag("--exclude", "FIELD", "Leave it out of the values. May be repeated.", multiple=True),
    flag(
        "--time",
        "FIELD",
        "The times. Date+Time joins columns, none ignores them, and arrival stamps each message.",
    ),
    flag("--key", "FIELD", "Splits the input into series. In JSON, a+b joins two fields."),
    flag("--id", "FIELD", "A JSON record whose id was lately seen in its series is filtered."),
    flag(
        "--key-from-file", None, "Each file, or member of an archive, is a series named after it."
    ),
    flag("--where", "FIELD=VALUE", "Keep only such records. May be repeated.", multiple=True),
    flag(
        "--records",
        "PATH",
        "The dotted path of the records in each JSON document; * goes through a list.",
    ),
    flag("--format", "NAME", f"{either(list(FORMATS))}."),
    flag("--na", "TEXT", "One more spelling of a missing value. May be repeated.", multiple=True),
    flag(
        "--time-format",
        "FORMAT",
        "day-first, month-first, year-first, s, ms, us, ns, excel, or as for strptime.",
    ),
    flag("--timezone", "ZONE", "Of times that name none.", default=defaults.TIMEZONE),
    flag("--delimiter", "CHAR", "Between CSV cells: a character, tab or space."),
    flag("--header-line", "N", "The line with a table's column names; 0 if none.", type=int),
    flag("--decimal", "MARK", "The decimal mark: . or ,"),
    flag("--encoding", "NAME", "Of text that is not UTF-8 and has no byte-order mark."),
    flag("--sheet", "NAME", "Of a workbook."),
    flag("--table", "NAME", "Of a database, an npz or HDF5 file, or an HTML page."),
    flag("--member", "PATTERN", "Read only these files of an archive.", multiple=True),
    flag(
        "--on-error",
        "ACTION",
        "For a malformed record: stop (default for files) or skip.",
        type=click.Choice(["stop", "skip"]),
    ),
    flag("--rejects", "PATH", "Skip malformed records, and keep them here with the reason."),
    flag("--lateness", "DURATION", "Put records in time order within this; reject later ones."),
    flag("--max-keys", "N", "The most series.", default=defaults.MAX_KEYS, type=click.IntRange(1)),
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
    from copstream.runtime.options import KEYWORDS, make_options

    prefixes = {text: split_prefixes(text)[0] for text in flags.get("prefix", ())}
    keywords = {name: value for name, value in flags.items() if name in KEYWORDS}
    options = make_options(**keywords | {"prefix": list(prefixes.values()) or None})
    for text, values in prefixes.items():
        pattern = prefix_pattern(values, options.settings.keypoints, options.settings.ties)
        if len(pattern) < len(values):
            log.warning(
                "the prefix %s is shortened to %s, because only its turning points are keypoints; "
                "--keypoints none keeps every value",
                text,
                format_pattern(pattern),
            )
    return options._replace(config=click.get_current_context().meta.get("config"))
