"""Bars: one value for each period of the clock, or for each so many values."""

import math
from typing import Any, Final, NamedTuple, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.times import NO_TIME, UNITS, format_duration
from copstream.base.vectors import floats, integers
from copstream.mining.stream.calendar import Calendar, Day

AGGREGATES: Final = ("last", "mean", "max", "min", "range")
_MONDAY: Final = 4 * UNITS["d"]  # 1970 began on a Thursday

BarsState = tuple[int, int, int, float, float]


class BarRule(NamedTuple):
    """How values are grouped into bars. Either `period` (nanoseconds) or `size` (values) is 0."""

    period: int
    size: int
    aggregate: str
    day: Day | None = None  # without one, periods are aligned to the clock in UTC


def format_bars(rule: BarRule) -> str:
    size = format_duration(rule.period) if rule.period else str(rule.size)
    return size if rule.aggregate == "last" else f"{size}:{rule.aggregate}"


@final
class Bars:
    """Aggregates values into bars.

    When `add` or `close` returns true, `value` and `time` hold a finished bar.

    Missing values are left out. A bar of nothing else is NaN with `keep_gaps`, and otherwise none.
    """

    def __init__(self, rule: BarRule, keep_gaps: bool) -> None:
        self.period: i64 = rule.period
        self.size: i64 = rule.size
        self.aggregate: i64 = AGGREGATES.index(rule.aggregate)
        self.keep_gaps = keep_gaps
        self.offset: i64 = 0 if rule.period % UNITS["w"] else _MONDAY
        self.calendar = None if rule.day is None else Calendar(rule.day)
        self.known_start: i64 = 0  # with a calendar, all times from `known_from` and before
        self.known_from: i64 = 0  # `known_until` are in the period that starts then
        self.known_until: i64 = 0
        self.value = 0.0
        self.time: i64 = 0
        # Of the open bar:
        self.taken: i64 = 0
        self.usable: i64 = 0
        self.stamp: i64 = 0  # its period's start, or by count its newest time
        self.level = 0.0
        self.error = 0.0  # of the sum, as Kahan's summation keeps it

    def add(self, value: float, time: i64) -> bool:
        if self.period == 0:
            self._take(value)
            self.stamp = time
            return self.taken == self.size and self.close()
        if time == NO_TIME:  # only a missing value may lack one
            return False
        start = self._start_of(time)
        # A straggler from the period before joins this one. Any further back, the clock has jumped.
        closed = False
        if self.taken == 0 or start > self.stamp or self._is_long_past(start):
            closed = self.close()
            self.stamp = start
        self._take(value)
        return closed

    def _start_of(self, time: i64) -> i64:
        calendar = self.calendar
        if calendar is None:
            return max(time - (time - self.offset) % self.period, NO_TIME + 1)
        if not self.known_from <= time < self.known_until:
            start, until = calendar.bar_of(int(time), int(self.period))
            self.known_start, self.known_from = max(start, NO_TIME + 1), time
            self.known_until = min(until, -(NO_TIME + 1))
        return self.known_start

    def _is_long_past(self, start: i64) -> bool:
        return start < self.stamp and start < self._start_of(self.stamp - 1)

    def _take(self, value: float) -> None:
        self.taken += 1
        if value - value != 0.0:
            return
        self.usable += 1
        if self.usable == 1 or self.aggregate == 0 or self.aggregate == 4:
            self.level, self.error = value, 0.0
        elif self.aggregate == 1:
            total = self.level + (value - self.error)
            self.level, self.error = total, (total - self.level) - (value - self.error)
        else:
            self.level = max(self.level, value) if self.aggregate == 2 else min(self.level, value)

    def close(self) -> bool:
        taken, usable = self.taken, self.usable
        self.taken = self.usable = 0
        self.time = self.stamp
        if usable == 0:
            self.value = math.nan
            return taken > 0 and self.keep_gaps
        self.value = self.level / float(usable) if self.aggregate == 1 else self.level
        return True

    def save(self) -> BarsState:
        return self.taken, self.usable, self.stamp, self.level, self.error

    def restore(self, state: BarsState) -> None:
        self.taken, self.usable, self.stamp, self.level, self.error = state


def bars_of(bars: Bars, value_array: Any, time_array: Any, finish: bool) -> tuple[Any, Any, Any]:
    """Return the values and times of the bars that some values close, as numpy arrays.

    The third has the time of the value that closed each, and so lacks the one that `finish` adds.
    """
    values, times = floats(value_array), integers(time_array)
    closed, stamps, closers = vec[float](), vec[i64](), vec[i64]()
    for place in range(len(values)):
        if bars.add(values[place], times[place]):
            closed, stamps = append(closed, bars.value), append(stamps, bars.time)
            closers = append(closers, times[place])
    if finish and bars.close():
        closed, stamps = append(closed, bars.value), append(stamps, bars.time)
    return np.array(closed, np.float64), np.array(stamps, np.int64), np.array(closers, np.int64)
