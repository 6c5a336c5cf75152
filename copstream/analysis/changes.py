"""How a series changed from a value on: over what horizon, in what measure, and at what cost."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.convert import refuse_untimed
from copstream.base.series import Series
from copstream.base.settings.checks import check_choice, check_int, check_list, check_span
from copstream.base.settings.table import SETTINGS
from copstream.base.text import label
from copstream.base.times import LIMIT
from copstream.engine.settings import Span
from copstream.errors import DataError, SettingsError

_GAP = 2  # usual waits between values; a longer one is a gap


def parse_horizons(given: Any) -> list[Span]:
    items = check_list("horizon", given) if isinstance(given, Iterable) else [given]
    if not items:
        raise SettingsError("give at least one horizon")
    return list(dict.fromkeys(Span(*check_span("horizon", item)) for item in items))


class Terms(NamedTuple):
    """The terms on which a case is acted on. `terms_of` makes them from the user's words."""

    change: str = "units"
    delay: int = 0
    cost: float | None = None  # in the series' units, or in per cent of the starting value
    cost_is_share: bool = False

    @property
    def by_ratio(self) -> bool:
        return self.change != "units"

    def refuse_unfit(self, series: Series, horizons: Iterable[Span]) -> None:
        """Raise an error if the series' changes cannot be measured so."""
        if any(horizon.duration for horizon in horizons):
            if series.times is None:
                raise SettingsError(
                    "a horizon by duration needs times; name their field with --time"
                )
            refuse_untimed(series.values, series.times, "a horizon by duration")
        wrong = np.flatnonzero((series.values <= 0) & np.isfinite(series.values))
        if len(wrong) and (self.by_ratio or self.cost_is_share):
            asked = f"--change {self.change}" if self.by_ratio else "a --cost in per cent"
            way = "--change units" if self.by_ratio else "an amount"
            raise DataError(
                f"{label(series.key)}{asked} needs values above 0, but the value at index "
                f"{series.first + wrong[0]} is {series.values[wrong[0]]:g}; use {way}"
            )

    def changes(self, series: Series, indexes: Ints, horizon: Span) -> Floats:
        """Return the change after each case that became known at these indexes, or NaN.

        The indexes count from the series' first value, whatever its `first`.
        """
        starts, ends = self.reach(series, horizon)
        return self.between(series.values, starts[indexes], ends[indexes])

    def reach(self, series: Series, horizon: Span) -> tuple[Ints, Ints]:
        """Return where the change starts and ends for each index. Both are -1 if it has no end."""
        length = len(series.values)
        ends = np.full(length, -1)
        later = _ends(series, horizon)[self.delay :]
        ends[: len(later)] = later
        return np.where(ends < 0, -1, np.arange(length) + self.delay), ends

    def between(self, values: Floats, starts: Ints, ends: Ints) -> Floats:
        """Return the changes along the last axis of `values`, with NaN for an unknown one."""
        first, last = values.take(starts, -1), values.take(ends, -1)
        with np.errstate(all="ignore"):
            changes = np.log(last / first) if self.change == "log" else last - first
            if self.change == "percent":
                changes = 100 * changes / first
        return np.where((ends >= 0) & np.isfinite(changes), changes, np.nan)

    def costs(self, series: Series, indexes: Ints) -> Floats:
        """Return the cost of acting on each case, in the measure of the changes."""
        starts = series.values.take(indexes + self.delay, mode="clip")
        cost = np.full(len(starts), self.cost or 0.0)
        if not self.by_ratio:
            return cost * starts / 100 if self.cost_is_share else cost
        shares: Floats = cost / (100 if self.cost_is_share else starts)
        return 100 * shares if self.change == "percent" else np.log1p(shares)


def terms_of(change: Any, delay: Any, cost: Any) -> Terms:
    terms = Terms(
        check_choice("change", change, SETTINGS["change"].choices), check_int("delay", delay, 0)
    )
    if cost is None:
        return terms
    text = str(cost).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise SettingsError(
            f"cost must be an amount of 0 or more, or a share such as 0.1%, not {cost!r:.60}"
        )
    return terms._replace(cost=size, cost_is_share=text.endswith("%"))


def _ends(series: Series, horizon: Span) -> Ints:
    """Return the index at which the horizon from each index ends, or -1 if the series ends first.

    A duration ends at the last value within it. If there is none, or the duration runs out in a
    gap, it ends at the first value after it.
    """
    length = len(series.values)
    ends = np.full(length, -1)
    if horizon.values:
        ends[: max(length - horizon.values, 0)] = np.arange(min(horizon.values, length), length)
        return ends
    known = np.flatnonzero(np.isfinite(series.values))
    times = np.maximum.accumulate(series.stamps()[known])
    waits = np.diff(times.astype(float))
    if not waits.any():
        return ends
    count = int(times.searchsorted(max(int(times[-1]) - horizon.duration, -LIMIT - 1), "right"))
    due, usual = times[:count] + horizon.duration, np.median(waits[waits > 0])
    last = times.searchsorted(due, "right") - 1
    in_gap = (np.append(waits, 0)[last] > _GAP * usual) & (due - times[last] > usual / 2)
    ends[known[:count]] = known[last + (in_gap | (times[last] == times[:count]))]
    return ends
