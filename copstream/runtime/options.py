"""The typed options of a run, from the library's keywords or the commands' flags."""

import contextlib
import datetime
import logging
import os
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from copstream.base.settings.checks import check_int, check_span, parse_bytes
from copstream.base.settings.options import options_from
from copstream.base.settings.table import DEFAULTS, MOST_JOBS, PING_EVERY
from copstream.base.text import matches
from copstream.base.times import parse_duration
from copstream.engine.alerts.joint import needs_fields_error
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.arguments import ARGUMENTS, make_settings
from copstream.engine.mutes import tables_in
from copstream.engine.settings import Settings, Span
from copstream.errors import DataError, SettingsError
from copstream.formats.cells.times import TimeParser
from copstream.formats.cells.zones import zone_of_flag
from copstream.formats.fields import is_pattern
from copstream.formats.options import ReadOptions
from copstream.formats.time_range import ALL_TIMES, TimeRange, parse_range
from copstream.runtime.admission.intake import Policy
from copstream.runtime.history_options import parse_history

log = logging.getLogger("copstream")


_LEAST_KEEP_SIZE = 500_000  # bytes. Empty databases and their indexes take 150 KB.


class Keeping(NamedTuple):
    """--keep and --keep-size."""

    span: Span = Span(DEFAULTS["keep"])
    most_bytes: int = parse_bytes(DEFAULTS["keep_size"], "")


class RunOptions(msgspec.Struct, frozen=True):
    """Those that are neither about mining nor about reading. Each field is the flag of its name."""

    on_error: str | None = None
    rejects: str | os.PathLike[str] | None = None
    max_keys: int = DEFAULTS["max_keys"]
    lateness: str | datetime.timedelta | None = None
    state: str | os.PathLike[str] | None = None
    speed: float | None = None
    follow: bool = False
    poll: str | datetime.timedelta = DEFAULTS["poll"]
    group: str | None = None
    stop_at_end: bool = False
    from_latest: bool = False
    subscribe: tuple[str, ...] = ()
    serve: str | None = None
    serve_host: tuple[str, ...] = ()
    metrics_series: int = DEFAULTS["metrics_series"]
    outbox_mb: float = DEFAULTS["outbox_mb"]
    ping: str | None = None
    ping_every: str | datetime.timedelta | None = None
    login: str | None = None
    login_ok: str | None = None
    client_id: str | None = None
    idle: str | datetime.timedelta | None = None
    from_time: str | datetime.datetime | datetime.timedelta | None = None
    accept_loss: bool = False
    schema_registry: str | None = None
    kafka_option: tuple[str, ...] = ()
    jobs: int = 1
    history: Any = None
    keep: str | int | datetime.timedelta = DEFAULTS["keep"]
    keep_size: str | int = DEFAULTS["keep_size"]
    relearn: bool = False
    check: bool = False
    since: Any = None
    until: Any = None

    def __post_init__(self) -> None:
        if self.on_error not in (None, "stop", "skip"):
            raise SettingsError(f"--on-error must be stop or skip, not {self.on_error!r}")
        if self.speed is not None and not self.speed > 0:
            raise SettingsError(f"--speed must be above 0, not {self.speed}")
        if self.max_keys < 1:
            raise SettingsError(f"--max-keys must be at least 1, not {self.max_keys}")
        if not self.outbox_mb > 0:
            raise SettingsError(f"--outbox-mb must be above 0, not {self.outbox_mb}")
        if self.group and self.state:
            raise SettingsError("a --group keeps its state in Kafka, so it takes no --state")
        if self.ping_every is not None and (self.ping is None or self.seconds_between_pings <= 0):
            raise SettingsError("--ping-every takes a duration above 0, and needs --ping TEXT")
        if (self.login is None) != (not self.login_ok):
            raise SettingsError(
                "--login and --login-ok, a part of the answer that accepts it, go together"
            )
        check_int("--metrics-series", self.metrics_series, 0, 10**6)
        check_int("--jobs", self.jobs, 1, MOST_JOBS)
        if self.start_time() is not None and self.from_latest:
            raise SettingsError("give --from-time or --from-latest, not both")
        if self.relearn and not self.state:
            raise SettingsError("--relearn learns from the values in a state folder; see --state")
        if self.keeping() != Keeping() and (self.group or not (self.state or self.serve)):
            raise SettingsError(
                "in a --group the topic keeps the values, so it takes no --keep or --keep-size"
                if self.group
                else "--keep and --keep-size need --state or --serve"
            )
        self.policy(False)
        history = parse_history(self.history)
        if history and history.duration and (self.from_latest or self.from_time is not None):
            flag = "--from-latest" if self.from_latest else "--from-time"
            raise SettingsError(f"--history with a duration says where to start, so drop {flag}")

    def keeping(self) -> Keeping:
        span = Span() if self.keep in (0, "0") else Span(*check_span("--keep", self.keep))
        if (size := parse_bytes(self.keep_size, "--keep-size")) < _LEAST_KEEP_SIZE:
            raise SettingsError(f"--keep-size must be at least 500KB, not {self.keep_size}")
        return Keeping(span, size)

    def start_time(self) -> int | None:
        """That of --from-time, which may be a duration before now."""
        given = self.from_time
        if isinstance(given, datetime.datetime):
            given = given.isoformat()
        if given is None:
            return None
        with contextlib.suppress(SettingsError):
            return time.time_ns() - parse_duration(given, "")
        with contextlib.suppress(DataError):
            return TimeParser(None, "UTC").parse(given)
        raise SettingsError(
            f"--from-time takes a time (2024-01-31T09:30Z) or how long ago (6h), not {given!r}"
        )

    @property
    def seconds_between_pings(self) -> float:
        every = PING_EVERY if self.ping_every is None else self.ping_every
        return parse_duration(every, "--ping-every") / 1e9

    def policy(self, live: bool) -> Policy:
        """To name a place for rejects is to ask for them to be skipped."""
        skip = self.on_error == "skip" if self.on_error else live or bool(self.rejects)
        lateness = 0 if self.lateness is None else parse_duration(self.lateness, "--lateness")
        idle = 0 if self.idle is None else parse_duration(self.idle, "--idle")
        return Policy(skip, self.max_keys, lateness, idle, self.jobs)


class Options(NamedTuple):
    settings: Settings
    reading: ReadOptions
    running: RunOptions
    config: str | None = None  # the file that they came from
    flags: Mapping[str, Any] = {}  # those that the command takes itself, such as its sinks
    time_range: TimeRange = ALL_TIMES  # --since and --until, as of when the options were made

    def policy(self, live: bool) -> Policy:
        return self.running.policy(live)._replace(time_range=self.time_range)

    @property
    def needs_times(self) -> bool:
        return bool(
            self.settings.needs_times
            or self.running.lateness
            or self.time_range.flag
            or self.reading.time == "arrival"
        )


KEYWORDS = frozenset([*ARGUMENTS, *ReadOptions.__struct_fields__, *RunOptions.__struct_fields__])


def _with_zone_of_hours(keywords: Mapping[str, Any], zone: str) -> dict[str, Any]:
    """Without --local, hours go by --timezone. Other series' bars keep to UTC."""
    if keywords.get("hours") is not None:
        return {"local": zone}
    tables = list(tables_in(keywords.get("series")))
    for place, table in enumerate(tables):
        if isinstance(table, Mapping) and table.get("hours", "none") != "none":
            zoned = [t for t in tables[:place] if isinstance(t, Mapping) and "local" in t]
            if not any(matches(str(table.get("match")), str(t.get("match"))) for t in zoned):
                tables[place] = {"local": zone, **table}
    return {"series": tables}


def make_options(**keywords: Any) -> Options:
    if unknown := keywords.keys() - KEYWORDS:
        raise SettingsError(f"run has no option {', '.join(sorted(unknown))}")
    reading = options_from(ReadOptions, keywords)
    if keywords.get("local") is None and reading.timezone != DEFAULTS["timezone"]:
        zone_of_flag(reading.timezone)
        keywords["mute"] = [
            {"zone": reading.timezone, **table} if isinstance(table, Mapping) else table
            for table in tables_in(keywords.get("mute"))
        ]
        keywords |= _with_zone_of_hours(keywords, reading.timezone)
    settings = make_settings(**{name: keywords[name] for name in ARGUMENTS if name in keywords})
    if settings.local is None and reading.timezone != DEFAULTS["timezone"]:
        timed = rules_that_need("times", settings.alerts)
        rules = tuple(
            msgspec.structs.replace(rule, zone=rule.zone or reading.timezone)
            if rule in timed
            else rule
            for rule in settings.alerts
        )
        settings = msgspec.structs.replace(settings, alerts=rules)
    has_fields = len(reading.values) > 1 or any(map(is_pattern, reading.values))
    if rules_that_need("record", settings.alerts) and not has_fields:
        raise needs_fields_error()
    if not has_fields and any(rule.per for rule in settings.alerts):
        log.warning("each record has one value, so per = device joins nothing; see --value")
        rules = tuple(msgspec.structs.replace(rule, per=None) for rule in settings.alerts)
        settings = msgspec.structs.replace(settings, alerts=rules)
    running = options_from(RunOptions, keywords)
    idle = running.policy(False).idle
    for rule in settings.alerts:
        if (
            rule.kind == "stale"
            and 0 < idle <= parse_duration(rule.arguments[0], "") + rule.hold.duration
        ):
            raise SettingsError(f"--idle would forget a series before the alert {rule} could fire")
    time_range = parse_range(running.since, running.until, reading.timezone)
    if running.group and time_range.is_relative:
        raise SettingsError(
            "the workers of a --group must filter alike, so --since and --until take a time and "
            "no duration; see also --from-time"
        )
    return Options(settings, reading, running, time_range=time_range)
