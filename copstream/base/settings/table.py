"""The table of settings. Flags, help, the config file and the checks on saved state all read it.

To add a setting, add its row here and its field to the class that its `part` names. This module
imports no other, so that `--help` need not load numpy.
"""

from collections.abc import Mapping
from typing import Any, Final, Literal, NamedTuple

# mining: a field of `Settings`. reading: of `ReadOptions`. running: of `RunOptions`.
# command: the command's function takes it as a parameter.
Part = Literal["mining", "reading", "running", "command"]

# What happens when a run that has state is given another value.
# direct: it applies from the next record.
# restart: the same, but only when a state folder is resumed. A Kafka group reads some records
#     twice, and must read them the same way.
# relearn: what was mined no longer fits, so the series must be mined again.
# refused: the records would mean something else.
Change = Literal["direct", "restart", "relearn", "refused"]

COMMON: Final = "Common"
PATTERNS: Final = "Patterns"
EVENTS: Final = "Forecasts and events"
PAST: Final = "Past and present"
CHANCE: Final = "Comparing with chance"
RECORDS: Final = "Choosing records"
READING: Final = "Reading files and messages"
DATABASES: Final = "Databases"
KAFKA: Final = "Kafka"
FEEDS: Final = "WebSocket and MQTT"
OTHER: Final = "Other"
GROUPS: Final = (
    COMMON,
    PATTERNS,
    EVENTS,
    PAST,
    CHANCE,
    RECORDS,
    READING,
    DATABASES,
    KAFKA,
    FEEDS,
    OTHER,
)

PING_EVERY: Final = "15s"
AUTO_SWING: Final = 3.0  # mean steps
MOST_JOBS: Final = 256

# Sets of commands.
_STUDIES = "discover after"
_SEARCHES = "find after"
_OUTCOMES = f"{_SEARCHES} report"
_MINERS = "run mine backtest report"
_TARGETED = f"{_MINERS} {_SEARCHES} features"
_ANALYSES = f"{_TARGETED} discover"
_STREAMS = "run backtest report features"
_READERS = f"{_ANALYSES} inspect feed"
_FEEDS = "run inspect"


class Setting(NamedTuple):
    """One setting: a keyword of the library, a flag, and a key of the config file."""

    name: str  # the keyword
    metavar: str | None  # stands for the flag's value in its help; None for a switch
    help: str  # {formats}, {rules} and {sinks} are filled in from their tables
    group: str  # the heading under which --help shows it
    part: Part
    commands: str  # those that have the flag
    default: Any = None
    kind: type = str  # of the flag's value
    least: int | None = None
    choices: tuple[str, ...] = ()
    repeated: bool = False
    change: Change = "refused"
    per_series: bool = False  # whether it shapes one series, and so may differ between them
    flag: str | None = None  # where that is not the keyword with dashes

    @property
    def option(self) -> str:
        return "--" + (self.flag or self.name).replace("_", "-")


def _mining(name: str, metavar: str | None, text: str, commands: str, **more: Any) -> Setting:
    usual: dict[str, Any] = {"group": PATTERNS, "change": "relearn", "per_series": True}
    return Setting(name, metavar, text, part="mining", commands=commands, **usual | more)


def _event(name: str, metavar: str | None, text: str, commands: str, **more: Any) -> Setting:
    usual: dict[str, Any] = {"group": EVENTS, "change": "direct"}
    return _mining(name, metavar, text, commands, **usual | more)


def _reading(name: str, metavar: str | None, text: str, group: str, **more: Any) -> Setting:
    return Setting(name, metavar, text, group, "reading", _READERS, **more)


def _running(
    name: str, metavar: str | None, text: str, group: str, commands: str = "run", **more: Any
) -> Setting:
    return Setting(name, metavar, text, group, "running", commands, **more)


def _command(
    name: str, metavar: str | None, text: str, group: str, commands: str, **more: Any
) -> Setting:
    return Setting(name, metavar, text, group, "command", commands, **more)


# Within a group, --help keeps this order.
# fmt: off
_ROWS = (
    _mining("shape", "NAME",
            "A chart shape to look for, such as double-top; `copstream shapes` draws them.",
            _TARGETED, group=COMMON, repeated=True, change="direct"),
    _mining("prefix", "RANKS", "A pattern to look for, such as 1,3,2,4.",
            _TARGETED, group=COMMON, repeated=True, change="direct"),
    _mining("min_swing", "SIZE",
            "The move back that confirms a turn: 2.5, 0.5%, or auto[:K] for K "
            f"({AUTO_SWING:g}) recent mean steps. Selects swing.", _ANALYSES, group=COMMON),
    _reading("value", "FIELD",
             "A column's name or number, a JSON path, a pattern such as 'T_*', or "
             "'mean(bid,ask)'.",
             COMMON, repeated=True),
    _reading("time", "FIELD",
             "The field with the times. Date+Time joins columns, none ignores the times, and "
             "arrival stamps each message.", COMMON),
    _reading("key", "FIELD", "Splits the input into series. In JSON, a+b joins two fields.",
             COMMON),
    _event("alerts", "RULE", "{rules}. SERIES=RULE holds only for the series that match.",
           "run backtest report", group=COMMON, repeated=True, per_series=False, flag="alert"),
    _command("sink", "WHERE", "{sinks}; alert=WHERE takes only alerts.",
             COMMON, "run", repeated=True),
    _command("horizon", "SIZES", "How far to look: numbers of values or durations, between commas.",
             COMMON, _SEARCHES, default=(1, 5, 20)),
    _command("like", "EXAMPLE",
             "Look for stretches like this: a file of one series, [KEY@]FROM..TO by times or "
             "indexes, or [KEY@]last:N.", COMMON, _SEARCHES),
    _command("within", "D", "Only cases within this distance of the example, such as 0.3.",
             COMMON, _SEARCHES, kind=float),
    _command("any_size", None, "Let cases be over three times taller or flatter than the example.",
             COMMON, _SEARCHES),
    _command("save_example", "FILE", "Write the example's values, for the alert like:FILE.",
             COMMON, "find"),
    _command("recent", "SIZE",
             "Only cases that became known in their series' last so many values, or that duration.",
             COMMON, "find"),
    _command("forming", None, "List instead the shapes that a turn now would complete.",
             COMMON, "find"),
    _running("serve", "HOST:PORT",
             "Serve the dashboard, /metrics and /healthz. PORT alone is on loopback.", COMMON),
    _running("state", "DIR", "Save the run in this folder, and resume from it.", COMMON),
    _command("top", "N", "Show only so many rows, the strongest.",
             COMMON, f"{_STUDIES} find mine backtest", kind=int, least=1),

    _mining("minsup", "N", "The fewest occurrences that count.",
            f"{_MINERS} discover", default=10, kind=int),
    _mining("window", "SIZE", "A number of keypoints, a duration such as 6h, or all.",
            _STREAMS, default=10_000),
    _mining("tolerance", "SIZE",
            "How near two turns of a shape must be to count as level: 2.5 or 0.5%. By default a "
            "fifth of the shape's height.", _TARGETED, change="direct"),
    _mining("breakout", None,
            "Count a shape only once the series has broken out of it, and from that value.",
            f"run {_OUTCOMES} backtest", change="direct"),
    _mining("keypoints", "RULE", "lep, swing or none. It is lep unless --min-swing is given.",
            _ANALYSES),
    _mining("bars", "SIZE[:HOW]",
            "One value for each period (1m) or count (100): the last, or the mean, max or min. "
            "range is the last, with its high and low. 5m,1h makes a series of each.",
            _ANALYSES),
    _mining("local", "ZONE", "The time zone of your day, which bars, hours and mutes follow.",
            _ANALYSES),
    _mining("hours", "FROM-TO",
            "Only the records within these local hours, as in 09:30-16:00. Bars count from FROM.",
            _ANALYSES),
    _mining("rate", "DURATION",
            "The series is a counter: mine its increase for each such duration. A fall is a reset.",
            _ANALYSES),
    _mining("series", "TABLE",
            "Settings, labels and a unit for some series, as JSON with the keys of [[series]].",
            _ANALYSES, repeated=True, change="direct", per_series=False),
    _mining("ties", "RULE", "skip: equal values match no pattern. equal: they share a rank.",
            _ANALYSES, default="skip"),
    _mining("missing", "RULE", "For a missing value: skip, break or error.",
            _ANALYSES, default="skip", per_series=False),
    _mining("max_length", "N", "The most keypoints in a pattern.", _MINERS, default=64, kind=int),
    _mining("max_ranks", "N", "The most that the lengths of a series' patterns may add up to.",
            _MINERS, default=2_000_000, kind=int, change="direct"),

    _event("emit", "TYPES", "Which events to make, of keypoint, cops, forecast and resolved.",
           "run", default=("cops", "forecast"), per_series=False),
    _event("every", "N", "At most one cops event for so many keypoints.",
           "run", default=1, kind=int),
    _event("full", None, "List all COPs in every cops event.", "run", per_series=False),
    _event("model", "NAME", "The forecast model: adaptive, or cop for the paper's.",
           "run", default="adaptive"),
    _event("context", "N", "Without a prefix, forecasts follow so many keypoints.",
           _STREAMS, default=4, kind=int),
    _event("period", "SIZE",
           "The cycle that forecasts use: a number of values, a duration such as 1d, or none. "
           "By default it is searched for.", _STREAMS),
    _event("mute", "TABLE", "A maintenance window as JSON, with the keys of [[mute]].",
           "run backtest report", repeated=True, per_series=False),

    _running("history", "SOURCE",
             "First learn from this file or state folder, and send nothing. A duration such as 14d "
             "takes the source's own past.", PAST),
    _running("since", "TIME", "Only the records from this time, or from that long ago, as in 6h.",
             PAST, _READERS, change="restart"),
    _running("until", "TIME", "Only the records before this time, or before that long ago.",
             PAST, _READERS, change="restart"),
    _running("keep", "SIZE",
             "How much of each series' values --state and --serve keep: a number, a duration such "
             "as 14d, or 0.", PAST, default=50_000),
    _running("keep_size", "SIZE", "The most disk space for kept values and incidents.",
             PAST, default="1GB"),
    _running("relearn", None,
             "Let a restart change the keypoints, and learn again from the kept values.", PAST),
    _running("check", None, "Only try the source, the sinks and the state, and send nothing.",
             PAST),

    _command("change", "HOW", "How changes are measured: in units, percent or log.",
             CHANCE, _OUTCOMES, default="units", choices=("units", "percent", "log")),
    _command("delay", "N", "Count changes from so many values after a case became known.",
             CHANCE, _OUTCOMES, default=0, kind=int, least=0),
    _command("cost", "SIZE",
             "What it costs to act on a case: 0.02 in the series' units, or 0.1%.",
             CHANCE, _OUTCOMES),
    _command("pool", None, "Count all series as one sample.", CHANCE, _STUDIES),
    _command("seed", "N", "The seed of the random series that stand for chance.",
             CHANCE, f"{_STUDIES} find backtest", default=0, kind=int, least=0),

    _reading("high", "FIELD", "Take highs from this field. It needs --low and --min-swing.",
             RECORDS),
    _reading("low", "FIELD", "Take lows from this field. --value is then close by default.",
             RECORDS),
    _reading("exclude", "FIELD", "Leave this field out of the values.", RECORDS, repeated=True),
    _reading("where", "FIELD=VALUE", "Keep only such records.", RECORDS, repeated=True),
    _reading("key_from_file", None,
             "Each file, or member of an archive, is a series named after it.", RECORDS),
    _reading("records", "PATH",
             "The dotted path of the records in each JSON document; * goes through a list.",
             RECORDS),
    _reading("id", "FIELD", "A JSON record whose id was lately seen in its series is filtered.",
             RECORDS),
    _running("lateness", "DURATION", "Put records in time order within this; reject later ones.",
             RECORDS, _READERS),
    _running("max_keys", "N", "The most series.",
             RECORDS, _READERS, default=100_000, kind=int, least=1, change="direct"),
    _running("idle", "DURATION", "Finish and forget a series that has been silent that long.",
             RECORDS, change="direct"),

    _reading("format", "NAME", "{formats}.", READING),
    _reading("na", "TEXT", "One more spelling of a missing value.",
             READING, repeated=True, change="restart"),
    _reading("time_format", "FORMAT",
             "day-first, month-first, year-first, s, ms, us, ns, excel, or as for strptime.",
             READING),
    _reading("timezone", "ZONE", "The time zone for timestamps that have none.",
             READING, default="UTC"),
    _reading("delimiter", "CHAR", "What separates CSV cells: a character, tab or space.", READING),
    _reading("header_line", "N", "The line with a table's column names; 0 if none.",
             READING, kind=int),
    _reading("decimal", "MARK", "The decimal mark: . or ,", READING),
    _reading("encoding", "NAME",
             "The encoding of text that is not UTF-8 and has no byte-order mark.", READING),
    _reading("sheet", "NAME", "The sheet of a workbook.", READING),
    _reading("table", "NAME", "The table to read, by name or number, of a file or a database.",
             READING),
    _reading("member", "PATTERN", "Read only these files of an archive.", READING, repeated=True),
    _running("on_error", "ACTION", "For a malformed record: stop (default for files) or skip.",
             READING, _READERS, choices=("stop", "skip")),
    _running("rejects", "PATH", "Skip malformed records, and keep them here with the reason.",
             READING, _READERS),
    _running("follow", None, "Wait for the file to grow, or for a database's new rows.", READING),
    _running("speed", "X", "Replay by the records' times, X times as fast.",
             READING, "run feed", kind=float),

    _reading("query", "TEXT", "What to ask a database, in PromQL, InfluxQL or SQL.", DATABASES),
    _reading("step", "DURATION",
             "The time between the values of a PromQL query (1m), or the size of the candles.",
             DATABASES),
    _running("poll", "DURATION", "How often --follow asks a database for new rows.",
             DATABASES, default="10s"),

    _running("group", "NAME", "Share a Kafka topic among workers, with their state in Kafka.",
             KAFKA),
    _running("stop_at_end", None,
             "Stop once the Kafka offsets that were newest at the start are done.", KAFKA),
    _running("from_latest", None, "With nothing saved, skip what the Kafka topic already holds.",
             KAFKA),
    _running("from_time", "TIME", "With nothing saved, start Kafka at that time, or that long ago.",
             KAFKA, _FEEDS),
    _running("accept_loss", None, "Go on though Kafka has lost input or state that the run needs.",
             KAFKA),
    _running("schema_registry", "URL", "Read Kafka messages in Avro, Protobuf or JSON Schema.",
             KAFKA, _FEEDS),
    _running("kafka_option", "NAME=VALUE", "A setting of the Kafka client, by its dotted name.",
             KAFKA, f"{_FEEDS} feed", repeated=True),

    _running("subscribe", "TEXT",
             "Sent on each WebSocket connection, with ${NAME} from the environment.",
             FEEDS, _FEEDS, repeated=True),
    _running("login", "TEXT", "Sent before --subscribe, which then waits for --login-ok.",
             FEEDS, _FEEDS),
    _running("login_ok", "TEXT", "A part of the answer that accepts --login.", FEEDS, _FEEDS),
    _running("ping", "TEXT", "Sent on a WebSocket while it is open.", FEEDS, _FEEDS),
    _running("ping_every", "DURATION", f"How often --ping is sent; {PING_EVERY} if not given.",
             FEEDS, _FEEDS),
    _running("client_id", "NAME", "The source's name at an MQTT broker; random if not given.",
             FEEDS),

    _running("outbox_mb", "MB", "The most that waits for each network sink.",
             OTHER, default=32.0, kind=float),
    _running("jobs", "N", "Spread the series over so many processes.",
             OTHER, f"run mine find backtest features {_STUDIES}", default=1, kind=int, least=1),
    _running("metrics_series", "N", "The most series whose own figures /metrics gives.",
             OTHER, default=1000, kind=int, least=0),
    _running("serve_host", "NAME", "One more host name that the server answers to.",
             OTHER, repeated=True),
)
# fmt: on

SETTINGS: Final = {row.name: row for row in _ROWS}
DEFAULTS: Final[Mapping[str, Any]] = {
    row.name: () if row.repeated else False if row.metavar is None else row.default for row in _ROWS
}


def names_of(part: Part, change: Change | None = None) -> tuple[str, ...]:
    """The settings of one part, or only those of them that change in that way."""
    return tuple(row.name for row in _ROWS if row.part == part and change in (None, row.change))
