"""The settings that the library and the commands share, checked once."""

import contextlib
import datetime
import inspect
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

import msgspec
import numpy as np

from copstream.base.patterns import Pattern, has_ties, rank
from copstream.base.times import format_duration, parse_duration
from copstream.errors import SettingsError
from copstream.mining.stream.keypoints import feed_all, make_detector

PrefixLike: TypeAlias = str | Iterable[float]
Prefixes: TypeAlias = PrefixLike | Iterable[PrefixLike] | None
WindowLike: TypeAlias = int | str | datetime.timedelta

EVENT_TYPES = ("keypoint", "cops", "forecast", "alert")
MAX_PREFIX = 63


class AlertRule(msgspec.Struct, frozen=True):
    name: str
    level: float = 0.0
    chance: float = 0.8
    duration: int = 0

    def __str__(self) -> str:
        if self.name in ("above", "below"):
            return f"{self.name}:{self.level!r}:{self.chance!r}"
        return f"stale:{format_duration(self.duration)}" if self.duration else self.name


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

    @property
    def keep_ties(self) -> bool:
        return self.ties == "equal"

    @property
    def swing_share(self) -> float:
        return self.swing_percent / 100

    def arguments(self) -> dict[str, Any]:
        """The arguments of `make_settings` that give these settings, as plain JSON."""
        swing = f"{self.swing_percent!r}%" if self.swing_percent else self.swing_amount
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
            "alerts": list(map(str, self.alerts)),
        }


def make_settings(
    prefix: Prefixes = None,
    minsup: int = 10,
    window: WindowLike = 10_000,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = "skip",
    max_length: int = 64,
    missing: str = "skip",
    emit: str | Iterable[str] = ("cops", "forecast"),
    every: int = 1,
    full: bool = False,
    model: str = "adaptive",
    context: int = 4,
    alerts: str | Iterable[str] = (),
) -> Settings:
    amount, percent = _swing(min_swing)
    if keypoints is None:
        keypoints = "lep" if min_swing is None else "swing"
    _choice("keypoints", keypoints, ("lep", "swing", "none"))
    if (amount or percent) and keypoints != "swing":
        raise SettingsError(f"min_swing needs keypoints set to swing, not {keypoints}")
    _choice("ties", ties, ("skip", "equal"))
    patterns = [prefix_pattern(values, keypoints, ties) for values in split_prefixes(prefix)]
    longest = max(map(len, patterns), default=0)
    count, duration = _window(window)
    if 0 < count < longest:
        raise SettingsError(
            f"the window of {count} keypoints is shorter than the prefix, which has {longest}"
        )
    if check_int("max_length", max_length, 2) <= longest:
        raise SettingsError(
            f"max_length must be more than the prefix's {longest} keypoints, not {max_length}"
        )
    kinds = {_choice("emit", kind, EVENT_TYPES) for kind in _words("emit", emit)}
    rules = tuple(dict.fromkeys(map(_alert_rule, _words("alerts", alerts))))
    if rules:
        kinds.add("alert")
    if not patterns and AlertRule("match") in rules:
        raise SettingsError("the alert match needs a prefix")
    return Settings(
        prefixes=tuple(dict.fromkeys(patterns)),
        minsup=check_int("minsup", minsup, 1),
        count=count,
        duration=duration,
        keypoints=keypoints,
        swing_amount=amount,
        swing_percent=percent,
        ties=ties,
        max_length=int(max_length),
        missing=_choice("missing", missing, ("skip", "break", "error")),
        emit=tuple(kind for kind in EVENT_TYPES if kind in kinds),
        every=check_int("every", every, 1),
        full=_switch("full", full),
        model=_choice("model", model, ("adaptive", "cop")),
        context=check_int("context", context, 2, MAX_PREFIX),
        alerts=rules,
    )


ARGUMENTS = tuple(inspect.signature(make_settings).parameters)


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
    detector = make_detector(keypoints)
    kept = feed_all(detector, values, 0)
    if detector.close():
        kept.append(detector.index)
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


def format_pattern(pattern: Iterable[int]) -> str:
    """A pattern as the commands take it."""
    return ",".join(map(str, pattern))


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise SettingsError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _words(name: str, words: Any) -> list[Any]:
    if isinstance(words, str):
        return [word.strip() for word in words.split(",") if word.strip()]
    if not isinstance(words, Iterable):
        raise SettingsError(f"{name} must be a list of names, not {words!r}")
    return list(words)


def check_int(name: str, value: Any, least: int, most: int = 2**60) -> int:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise SettingsError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise SettingsError(f"{name} must be {bound}, not {value}")
    return int(value)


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


def _alert_rule(text: Any) -> AlertRule:
    name, *parts = str(text).split(":")
    if name in ("match", "surprise") and not parts:
        return AlertRule(name)
    if name == "stale" and len(parts) == 1:
        return AlertRule(name, duration=parse_duration(parts[0], "the alert stale"))
    if name in ("above", "below") and len(parts) in (1, 2):
        with contextlib.suppress(ValueError):
            level, chance = float(parts[0]), float(parts[1]) if parts[1:] else 0.8
            if math.isfinite(level) and 0 < chance <= 1:
                return AlertRule(name, level, chance)
    raise SettingsError(
        f"{text!r} is not an alert rule; give match, surprise, above:LEVEL[:P], below:LEVEL[:P] "
        "with P above 0 and at most 1, or stale:DURATION"
    )


def _swing(swing: Any) -> tuple[float, float]:
    if swing is None:
        return 0.0, 0.0
    percent = isinstance(swing, str) and swing.strip().endswith("%")
    try:
        size = float(swing.strip()[:-1] if percent else swing)
    except (TypeError, ValueError):
        size = math.nan
    if not 0 <= size < math.inf:
        raise SettingsError(
            f"min_swing must be 0 or more, as an amount (2.5) or a share (0.5%), not {swing!r}"
        )
    return (0.0, size) if percent else (size, 0.0)


def differences(saved: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """How the settings of a saved run differ from these; empty if they do not.

    A setting that the saved run did not know of is a later release's, and is not compared.
    """

    def shown(value: Any) -> str:
        return msgspec.json.encode(value).decode() if value not in (None, [], ()) else "not given"

    return ", ".join(
        f"{name} was {shown(value)} and is now {shown(now.get(name))}"
        for name, value in saved.items()
        if shown(value) != shown(now.get(name))
    )
