"""Checks the arguments that the library and the commands share, and makes `Settings` of them."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterable, Mapping, Set
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from copstream.base.local_time import Hours, parse_hours
from copstream.base.patterns import Pattern, format_pattern, has_ties, rank
from copstream.base.settings.checks import (
    check_choice,
    check_int,
    check_list,
    check_span,
    check_switch,
)
from copstream.base.settings.options import zone_name
from copstream.base.settings.table import AUTO_SWING, DEFAULTS, names_of
from copstream.base.shapes import NAMED, Tolerance, parse_shapes
from copstream.base.times import parse_duration
from copstream.engine.alerts.registry import parse_rules, rules_that_need
from copstream.engine.mutes import parse_mutes
from copstream.engine.series_settings import TableResolver, parse_tables
from copstream.engine.settings import EVENT_TYPES, Settings, Span
from copstream.errors import SettingsError
from copstream.formats.cells.zones import zone_of_flag
from copstream.mining.shape_solver import why_impossible
from copstream.mining.stream.bars import AGGREGATES, BarRule
from copstream.mining.stream.calendar import Day
from copstream.mining.stream.keypoints import feed_all, make_detector

PrefixLike: TypeAlias = str | Iterable[float]
Prefixes: TypeAlias = PrefixLike | Iterable[PrefixLike] | None
WindowLike: TypeAlias = int | str | datetime.timedelta
ShapesLike: TypeAlias = str | Iterable[str] | None
AlertsLike: TypeAlias = str | Iterable[str | Mapping[str, Any]]
TablesLike: TypeAlias = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None
BarsLike: TypeAlias = int | str | datetime.timedelta | list[Any] | tuple[Any, ...] | None
RateLike: TypeAlias = str | datetime.timedelta | None
PeriodLike: TypeAlias = int | str | datetime.timedelta | None

_are_saved = ContextVar("are_saved", default=False)

MAX_PREFIX = 63
MAX_PERIOD = 100_000


def make_settings(
    prefix: Prefixes = None,
    minsup: int = DEFAULTS["minsup"],
    window: WindowLike = DEFAULTS["window"],
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    max_length: int = DEFAULTS["max_length"],
    missing: str = DEFAULTS["missing"],
    emit: str | Iterable[str] = DEFAULTS["emit"],
    every: int = DEFAULTS["every"],
    full: bool = False,
    model: str = DEFAULTS["model"],
    context: int = DEFAULTS["context"],
    alerts: AlertsLike = (),
    shape: ShapesLike = None,
    tolerance: float | str | None = None,
    bars: BarsLike = None,
    period: PeriodLike = None,
    max_ranks: int = DEFAULTS["max_ranks"],
    mute: TablesLike = (),
    local: str | datetime.tzinfo | None = None,
    rate: RateLike = None,
    series: TablesLike = (),
    breakout: bool = False,
    hours: str | None = None,
) -> Settings:
    amount, percent, steps = _swing(min_swing)
    if keypoints is None:
        keypoints = "lep" if min_swing is None else "swing"
    keypoints = check_choice("keypoints", keypoints, ("lep", "swing", "none"))
    if (amount or percent or steps) and keypoints != "swing":
        raise SettingsError(f"min_swing needs keypoints set to swing, not {keypoints}")
    ties = check_choice("ties", ties, ("skip", "equal"))
    patterns = [prefix_pattern(values, keypoints, ties) for values in split_prefixes(prefix)]
    nearness = Tolerance() if tolerance is None else Tolerance(*_size("tolerance", tolerance))
    shapes = parse_shapes(shape, nearness)
    for each in () if _are_saved.get() else shapes:
        if each.name not in NAMED and (reason := why_impossible(each)):
            raise SettingsError(f"the shape {each.name} {reason}")
    longest = max([*map(len, patterns), *map(len, shapes)], default=0)
    kind = "prefix" if longest in map(len, patterns) else "shape"
    count, duration = _window(window)
    if 0 < count < longest:
        raise SettingsError(
            f"the window of {count} keypoints is shorter than the {kind}, which has {longest}"
        )
    if check_int("max_length", max_length, 2) <= longest:
        raise SettingsError(
            f"max_length must be more than the {kind}'s {longest} keypoints, not {max_length}"
        )
    kinds = {check_choice("emit", kind, EVENT_TYPES) for kind in check_list("emit", emit)}
    rules = parse_rules(alerts)
    if rules:
        kinds.add("alert")
    if local is not None:
        local = zone_name(local)
    open_hours = None if hours is None else parse_hours(hours, "hours")
    day = None
    if local is not None or open_hours is not None:
        day = Day(zone_of_flag("UTC" if local is None else local), open_hours or Hours())
    sizes = tuple(size._replace(day=day) for size in _sizes(bars))
    settings = Settings(
        prefixes=tuple(dict.fromkeys(patterns)),
        minsup=check_int("minsup", minsup, 1),
        count=count,
        duration=duration,
        keypoints=keypoints,
        swing_amount=amount,
        swing_percent=percent,
        ties=ties,
        max_length=int(max_length),
        missing=check_choice("missing", missing, ("skip", "break", "error")),
        emit=tuple(kind for kind in EVENT_TYPES if kind in kinds),
        every=check_int("every", every, 1),
        full=check_switch("full", full),
        model=check_choice("model", model, ("adaptive", "cop")),
        context=check_int("context", context, 2, MAX_PREFIX),
        alerts=rules,
        shapes=shapes,
        tolerance=nearness,
        swing_steps=steps,
        bars=sizes[0] if sizes else None,
        sizes=sizes if len(sizes) > 1 else (),
        hours=open_hours,
        day=day,
        period=_period(period),
        max_ranks=check_int("max_ranks", max_ranks, 1),
        mutes=parse_mutes(mute, local),
        local=local,
        rate=0 if rate is None else parse_duration(rate, "rate"),
        breakout=check_switch("breakout", breakout),
        series=parse_tables(series),
        resolver=TableResolver(make_settings),
    )
    if breakout and not any(each.shapes for each in settings.variants()):
        raise SettingsError("a breakout is from a chart shape; name one with --shape")
    has_targets = any(each.targets for each in settings.variants())
    if not has_targets and (required_by := rules_that_need("prefix", rules)):
        raise SettingsError(f"the alert {required_by[0].kind} needs a prefix or a shape")
    return settings


ARGUMENTS = names_of("mining")


def saved_settings(arguments: Mapping[str, Any]) -> Settings:
    """Make stored settings again. An earlier release accepted shapes that can never occur."""
    token = _are_saved.set(True)
    try:
        return make_settings(**arguments)
    finally:
        _are_saved.reset(token)


def split_prefixes(prefix: Any) -> list[list[float]]:
    """The values of each prefix, from one prefix or a list of them."""
    if prefix is None:
        return []
    if isinstance(prefix, Set):
        raise SettingsError("the prefix must be in order, so give a list and not a set")
    if isinstance(prefix, Iterable) and not isinstance(prefix, str | bytes):
        prefix = list(prefix)
        if prefix and all(_is_prefix(item) for item in prefix):
            return [_prefix_values(item) for item in prefix]
    return [_prefix_values(prefix)]


def _is_prefix(item: Any) -> bool:
    return "," in item if isinstance(item, str) else isinstance(item, Iterable)


def _prefix_values(prefix: Any) -> list[float]:
    try:
        text = isinstance(prefix, str)
        values = list(
            map(float, re.split(r"\s*,\s*|\s+", prefix.strip("()[] ")) if text else prefix)
        )
        if all(map(math.isfinite, values)):
            return values
    except (TypeError, ValueError, OverflowError):
        pass
    raise SettingsError(f"the prefix must be numbers, such as 1,3,2,4, not {prefix!r:.80}")


def prefix_pattern(values: list[float], keypoints: str, ties: str) -> Pattern:
    """The pattern that the keypoint rule leaves of a prefix."""
    kept = feed_all(make_detector(keypoints), np.array([*values, np.nan]), 0)[:, 0].tolist()
    if not 2 <= len(kept) <= MAX_PREFIX:
        raise SettingsError(
            f"the prefix is too {'short' if len(kept) < 2 else 'long'}: it must have 2 to "
            f"{MAX_PREFIX} keypoints, and has {len(kept)}"
        )
    pattern = rank([values[index] for index in kept])
    if ties == "skip" and has_ties(pattern):
        raise SettingsError(
            f"the prefix {format_pattern(pattern)} has ties, which match nothing while ties is "
            "skip; set ties to equal, or use distinct values"
        )
    return pattern


def _window(window: Any) -> tuple[int, int]:
    if isinstance(window, np.timedelta64):
        window = f"{window.astype('timedelta64[ns]').astype(np.int64)}ns"
    if isinstance(window, str):
        if window == "all":
            return 0, 0
        if re.fullmatch(r"-?\d+(_\d+)*", window):
            window = int(window)
    if not isinstance(window, str | datetime.timedelta):
        return check_int("window", window, 2), 0
    return 0, parse_duration(window, "window (a number of keypoints, a duration, or all)")


def _swing(swing: Any) -> tuple[float, float, float]:
    """As an amount, a percentage and a number of mean steps. One at most is not 0."""
    if swing is None:
        return 0.0, 0.0, 0.0
    if isinstance(swing, str) and (auto := re.fullmatch(r"\s*auto(?::(.*))?\s*", swing)):
        with contextlib.suppress(ValueError):
            if 0 < (steps := float(AUTO_SWING if auto[1] is None else auto[1])) < math.inf:
                return 0.0, 0.0, steps
        raise SettingsError(f"min_swing must be auto:K with a number K above 0, not {swing!r}")
    amount, percent = _size("min_swing", swing, ", or auto")
    return amount or 0.0, percent or 0.0, 0.0


def _size(name: str, given: Any, more: str = "") -> tuple[float | None, float | None]:
    """An amount or a percentage."""
    percent = isinstance(given, str) and given.strip().endswith("%")
    try:
        size = float(given.strip()[:-1] if percent else given)
    except (TypeError, ValueError):
        size = math.nan
    if not 0 <= size < math.inf:
        raise SettingsError(
            f"{name} must be 0 or more, as an amount (2.5) or a share (0.5%){more}, not {given!r}"
        )
    return (None, size) if percent else (size, None)


def _period(period: Any) -> Span | None:
    if period is None:
        return None
    if isinstance(period, str) and period == "none":
        return Span()
    values, duration = check_span("period", period)
    return Span(0, duration) if duration else Span(check_int("period", values, 2, MAX_PERIOD))


def _sizes(bars: Any) -> list[BarRule]:
    if isinstance(bars, str) and re.search(r"(?:^|,)\d{1,3},\d{3}(?:$|[,:])", bars):
        raise SettingsError(
            f"bars {bars!r:.60} may be one number or two; write one without the comma, or two with "
            "a blank after it"
        )
    given = bars.split(",") if isinstance(bars, str) else bars
    sizes = list(
        filter(None, map(parse_bars, given if isinstance(given, list | tuple) else [bars]))
    )
    if len(set(sizes)) < len(sizes):
        raise SettingsError(f"bars names one size twice: {bars!r:.60}")
    return sizes


def parse_bars(bars: Any) -> BarRule | None:
    if bars is None:
        return None
    size, _, how = bars.strip().partition(":") if isinstance(bars, str) else (bars, "", "")
    how = check_choice("the value of a bar", how or "last", AGGREGATES)
    values, period = check_span("bars", size)
    return BarRule(period, values, how)
