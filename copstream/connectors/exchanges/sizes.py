"""Which of an exchange's candles, and which of their prices, give the bars that are asked for."""

import math
import re
from collections.abc import Iterable

from copstream.base.times import UNITS, format_duration, parse_duration
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.mining.stream.bars import BarRule

_PRICES = {"last": "close", "range": "close", "max": "high", "min": "low"}


def rules_of(settings: Settings) -> list[BarRule]:
    """Return every size of bar that a series may have."""
    rules = [size for each in settings.variants() for size in each.sizes or [each.bars] if size]
    if not all(rule.period for rule in rules):
        raise SettingsError("candles cannot give bars of a number of trades; write --bars 1m")
    return rules


def price_of(rules: list[BarRule]) -> str:
    """Return the field of a candle that gives the same bars as its trades would."""
    kinds = {rule.aggregate for rule in rules} or {"last"}
    if "mean" in kinds:
        raise SettingsError("candles do not hold the mean of their trades; see --bars")
    if len(kinds) > 1:
        both = " and ".join(sorted(kinds))
        raise SettingsError(f"candles give one kind of bar at a time, not {both}; see --bars")
    return _PRICES[kinds.pop()]


def sizes_for(settings: Settings, step: str | None, offered: Iterable[str]) -> dict[int, str]:
    """Return the sizes of candle that fit the bars, in nanoseconds, with ccxt's name for each.

    The largest is first. The others each divide the one before, down to a minute, and serve to get
    close to the present. Weeks and months are left out, because exchanges start them differently.
    """
    periods = [rule.period for rule in rules_of(settings)]
    if step is None and (not periods or any(each.bars is None for each in settings.variants())):
        raise SettingsError("candles need a size, as in --bars 1m or --step 1m")
    for each in settings.variants():
        if each.hours is not None:
            periods.append(UNITS["m"])
        elif each.local is not None:
            periods.append(15 * UNITS["m"])  # every zone is a multiple of that from UTC
    span = math.gcd(*periods)
    names = {parse_duration(n, ""): n for n in offered if re.fullmatch(r"[1-9]\d*[smhd]", n)}
    names = {size: name for size, name in sorted(names.items()) if UNITS["d"] % size == 0}
    choice = f"the exchange has candles of {', '.join(names.values()) or 'no usable size'}"
    if step is not None:
        if (wanted := parse_duration(step, "--step")) not in names:
            raise SettingsError(f"--step {step} is no size of candle; {choice}")
        if span % wanted:
            raise SettingsError(f"these bars need a --step that divides {format_duration(span)}")
        span = wanted
    sizes = {}
    for size in reversed(names):
        if span % size == 0:
            sizes[span := size] = names[size]
            if size <= UNITS["m"]:
                break
    if not sizes:
        raise SettingsError(f"no candles make up bars of {format_duration(span)}; {choice}")
    return sizes
