"""The checked settings of a miner. `arguments` makes them."""

import json
from typing import Any, Protocol

import msgspec

from copstream.base.local_time import Hours
from copstream.base.patterns import Pattern
from copstream.base.records import series_name
from copstream.base.settings.table import DEFAULTS, SETTINGS
from copstream.base.shapes import Shape, Target, Tolerance, prefix_of
from copstream.base.text import label, matches
from copstream.base.times import format_duration
from copstream.engine.mutes import Mute
from copstream.errors import DataError, SettingsError
from copstream.mining.stream.bars import BarRule, format_bars
from copstream.mining.stream.calendar import Day
from copstream.mining.stream.keypoints import Detector, make_detector

NO_COUNTER = "a counter has no highs and lows; leave out --rate, or --high and --low"
EVENT_TYPES = ("keypoint", "cops", "forecast", "alert", "resolved")


class Span(msgspec.Struct, frozen=True):
    """A number of values or a duration. One of the two is 0, or both for no span at all."""

    values: int = 0
    duration: int = 0

    def __bool__(self) -> bool:
        return bool(self.values or self.duration)

    def argument(self) -> int | str:
        return self.values or format_duration(self.duration)


class AlertRule(msgspec.Struct, frozen=True):
    """A rule as the user asked for it. Its parser has put the arguments in their one spelling."""

    kind: str
    arguments: tuple[str, ...] = ()
    series: str | None = None
    name: str | None = None
    severity: str | None = None
    hold: Span = Span()
    remind: Span = Span()
    clear: float | None = None
    clear_for: Span = Span()
    per: str | None = None
    labels: tuple[tuple[str, str], ...] = ()
    muted_as: str | None = None  # its name to mutes, where a backtest has renamed it
    example: tuple[float, ...] = ()  # for `like`
    zone: str | None = None  # for `seasonal`, in place of `local`

    def __str__(self) -> str:
        return f"{self.series}=" * bool(self.series) + ":".join([self.kind, *self.arguments])

    @property
    def identity(self) -> str:
        """While this stays the same, so do its incidents, whatever else changes."""
        hold = str(self.hold.argument()) * bool(self.hold)
        return "\n".join([str(self), self.name or "", hold, *filter(None, [self.per])])

    @property
    def title(self) -> str:
        """What its alerts are called: its name, or else the rule as one would write it."""
        is_level = self.kind in ("above", "below")
        words = self.arguments[: 1 + (self.arguments[1] != "0.8")] if is_level else self.arguments
        short = tuple(word.removesuffix(".0") for word in words) if is_level else words
        return self.name or str(msgspec.structs.replace(self, arguments=short))

    def is_for(self, key: str | None) -> bool:
        return self.series is None or matches(key or "", self.series)

    def argument(self) -> str | dict[str, Any]:
        more = {
            "name": self.name,
            "severity": self.severity,
            "for": self.hold and self.hold.argument(),
            "remind": self.remind and self.remind.argument(),
            "clear-for": self.clear_for and self.clear_for.argument(),
            "per": self.per,
            "labels": dict(self.labels),
            "example": list(self.example),
            "zone": self.zone,
        }
        given: dict[str, Any] = {name: value for name, value in more.items() if value}
        given |= {} if self.clear is None else {"clear": self.clear}
        return {"rule": str(self), **given} if given else str(self)


class SeriesTable(msgspec.Struct, frozen=True):
    """One `[[series]]`. Each of its `settings` is a name, and a value as JSON."""

    match: str
    settings: tuple[tuple[str, str], ...] = ()
    labels: tuple[tuple[str, str], ...] = ()
    unit: str | None = None

    def is_for(self, key: str | None) -> bool:
        return matches(key or "", self.match)

    def argument(self) -> dict[str, Any]:
        table = {"match": self.match} | {name: json.loads(text) for name, text in self.settings}
        table |= {"labels": dict(self.labels)} if self.labels else {}
        return table if self.unit is None else table | {"unit": self.unit}


class Resolver(Protocol):
    """Applies `series` tables, which takes the parsers that lie above this module."""

    def for_key(self, settings: "Settings", *keys: str | None) -> "Settings": ...

    def with_size(self, settings: "Settings", size: BarRule, whole: "Settings") -> "Settings":
        """With one of the sizes of `whole`, and with its day."""

    def variants(self, settings: "Settings") -> tuple["Settings", ...]: ...


class Settings(msgspec.Struct, frozen=True):
    """Made by `make_settings`. `count` and `duration` bound the window; 0 is no bound."""

    prefixes: tuple[Pattern, ...]
    minsup: int
    count: int
    duration: int
    keypoints: str
    swing_amount: float
    swing_percent: float
    ties: str
    max_length: int
    missing: str
    emit: tuple[str, ...]
    every: int
    full: bool
    model: str
    context: int
    alerts: tuple[AlertRule, ...]
    shapes: tuple[Shape, ...]
    tolerance: Tolerance
    swing_steps: float  # K of auto:K, or 0
    bars: BarRule | None
    period: Span | None = None  # None: search for one; an empty span: use none
    max_ranks: int = DEFAULTS["max_ranks"]
    mutes: tuple[Mute, ...] = ()
    local: str | None = None  # the zone of the user's day
    hours: Hours | None = None
    day: Day | None = None  # those two, where either is given
    sizes: tuple[BarRule, ...] = ()  # where there are several sizes of bar; `bars` is the first
    rate: int = 0  # the duration for which a counter's increase is taken, or 0
    breakout: bool = False
    series: tuple[SeriesTable, ...] = ()
    resolver: Resolver | None = None
    # Only the result of `for_key` has these.
    labels: tuple[tuple[str, str], ...] = ()
    unit: str = ""

    @property
    def targets(self) -> tuple[Target, ...]:
        return *self.prefixes, *self.shapes

    def for_key(self, key: str | None) -> "Settings":
        """The settings of one series. They have no `series` tables."""
        if not self.resolver or not (self.series or self.sizes):
            return self
        source, size = self.origin_of(key)
        if size is None:
            return self.for_values(key)
        own = self.resolver.for_key(self, source, key) if self.series else self
        whole = self.for_values(source)
        return self.resolver.with_size(own, whole.named_sizes()[size], whole)

    def for_values(self, name: str | None) -> "Settings":
        """The settings of the values that are read under a name, with all their sizes of bar."""
        return self.resolver.for_key(self, name) if self.series and self.resolver else self

    def named_sizes(self) -> dict[str, BarRule]:
        """Each of several sizes of bar, by what it adds to the name of its series."""
        names = [format_bars(size).partition(":")[0] for size in self.sizes]
        return {
            name if names.count(name) == 1 else format_bars(size): size
            for name, size in zip(names, self.sizes, strict=True)
        }

    def series_from(self, name: str | None) -> list[str | None]:
        """The series that are mined from the values of that name: one for each size of bar."""
        return [series_name(name, size) for size in self.for_values(name).named_sizes()] or [name]

    def origin_of(self, key: str | None) -> tuple[str | None, str | None]:
        """The name of the values that a series is mined from, and its size if there are several."""
        if not self.has_sizes:
            return key, None
        name, slash, size = (key or "").rpartition("/")
        source = name if slash else None
        return (source, size) if size in self.for_values(source).named_sizes() else (key, None)

    @property
    def has_sizes(self) -> bool:
        """Whether any series has several sizes of bar."""
        return any(each.sizes for each in self.variants())

    @property
    def hours_flags(self) -> str:
        """The hours of any series, with their zones, or "" if all records count."""
        timed = [each for each in self.variants() if each.hours is not None]
        flags = [f"--hours {each.hours} in {each.local or 'UTC'}" for each in timed]
        return " and ".join(dict.fromkeys(flags))

    def variants(self) -> tuple["Settings", ...]:
        """The settings of a series that no table matches, and then those that each table gives."""
        if not self.series or not self.resolver:
            return (self,)
        return msgspec.structs.replace(self, series=()), *self.resolver.variants(self)

    def for_command(self, command: str) -> "Settings":
        """Without those settings in the tables for which the command has no flag."""
        known = {name for name, row in SETTINGS.items() if command in row.commands.split()}
        tables = tuple(
            msgspec.structs.replace(each, settings=tuple(s for s in each.settings if s[0] in known))
            for each in self.series
        )
        return msgspec.structs.replace(self, series=tables)

    def labels_of(self, key: str | None) -> dict[str, str]:
        """The labels of a series, or of a device's whole records, which pump/* covers too."""
        tables = [each for each in self.series if each.is_for(key) or each.is_for(f"{key}/")]
        return dict(self.labels) | {name: text for each in tables for name, text in each.labels}

    def only(self, target: Target | None) -> "Settings":
        """These settings with one of their targets, or none."""
        prefix, shapes = prefix_of(target), (target,) if isinstance(target, Shape) else ()
        return msgspec.structs.replace(self, prefixes=(prefix,) if prefix else (), shapes=shapes)

    @property
    def needs_times(self) -> str | None:
        """What needs a time with each value, of any series, if anything does."""
        if self.series:
            return next(filter(None, (each.needs_times for each in self.variants())), None)
        if self.rate:
            return "a rate"
        if any(size and size.period for size in (self.bars, *self.sizes)):
            return "a bar by time"
        if self.hours is not None:
            return "a choice of hours"
        if self.period and self.period.duration:
            return "a period by duration"
        return "a window by duration" if self.duration else None

    def too_many_patterns(self, key: str | None) -> DataError:
        return DataError(
            f"{label(key)}the lengths of the patterns add up to more than the limit of "
            f"{self.max_ranks:,}; try a higher --minsup than {self.minsup} or a lower --max-length "
            "or, with the memory for it, a higher --max-ranks"
        )

    @property
    def has_range_bars(self) -> bool:
        return self.bars is not None and self.bars.aggregate == "range"

    def check_for_ranges(self) -> None:
        """Refuse these settings if they cannot mine highs and lows."""
        if self.keypoints != "swing":
            subject = "bars of range" if self.has_range_bars else "highs and lows"
            raise SettingsError(f"{subject} need --min-swing, such as 0.5% or auto")

    def detector(self) -> Detector:
        return make_detector(self.keypoints, self.swing_amount, self.swing_share, self.swing_steps)

    @property
    def keep_ties(self) -> bool:
        return self.ties == "equal"

    @property
    def swing_share(self) -> float:
        return self.swing_percent / 100

    def arguments(self) -> dict[str, Any]:
        """The arguments of `make_settings` that give these settings, as plain JSON."""
        swing = f"{self.swing_percent!r}%" if self.swing_percent else self.swing_amount
        swing = f"auto:{self.swing_steps!r}".removesuffix(".0") if self.swing_steps else swing
        amount, percent = self.tolerance.amount, self.tolerance.percent
        own = [SeriesTable("*", (), self.labels, self.unit or None)]
        tables = own if self.labels or self.unit else self.series
        # Left out unless they are given, so that the settings read as an earlier release's.
        later = {
            "shape": list(map(str, self.shapes)) or None,
            "tolerance": amount if percent is None else f"{percent!r}%",
            "bars": self.bars and ",".join(map(format_bars, self.sizes or [self.bars])),
            "hours": None if self.hours is None else str(self.hours),
            "period": self.period.argument() if self.period else None,
            "max_ranks": None if self.max_ranks == DEFAULTS["max_ranks"] else self.max_ranks,
            "mute": [mute.argument() for mute in self.mutes] or None,
            "local": self.local,
            "breakout": self.breakout or None,
            "rate": format_duration(self.rate) if self.rate else None,
            "series": [table.argument() for table in tables] or None,
        }
        if self.period == Span():
            later["period"] = "none"
        return {
            "prefix": [list(prefix) for prefix in self.prefixes] or None,
            "minsup": self.minsup,
            "window": format_duration(self.duration) if self.duration else self.count or "all",
            "keypoints": self.keypoints,
            "min_swing": swing if self.keypoints == "swing" else None,
            "ties": self.ties,
            "max_length": self.max_length,
            "missing": self.missing,
            "emit": list(self.emit),
            "every": self.every,
            "full": self.full,
            "model": self.model,
            "context": self.context,
            "alerts": [rule.argument() for rule in self.alerts],
            **{name: value for name, value in later.items() if value is not None},
        }
