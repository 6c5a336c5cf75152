"""The rate of a counter: its increase for each so much time."""

import math
from typing import Any, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.times import NO_TIME
from copstream.base.vectors import floats, integers

RateState = tuple[int, float, float]


@final
class Rate:
    """Turns each value of a counter into its rate since the value before. A fall is a reset to 0.

    The rate is NaN for the first value, a missing one, and one whose time is not later than the
    last. An increase at the same time counts towards the next rate. After a step back in time the
    count starts anew, because a late record would otherwise pass for a reset.
    """

    def __init__(self, duration: int) -> None:
        self.duration = float(duration)
        self.time: i64 = NO_TIME
        self.count = 0.0
        self.increase = 0.0  # since the last rate

    def of(self, value: float, time: i64) -> float:
        no_time: i64 = NO_TIME
        if value - value != 0.0 or time == no_time:
            return math.nan
        before, count = self.time, self.count
        self.time, self.count = time, value
        if before == no_time or time < before:
            self.increase = 0.0
            return math.nan
        self.increase += value - count if value >= count else value
        if time == before:
            return math.nan
        rate = self.increase * (self.duration / float(int(time) - int(before)))
        self.increase = 0.0
        return rate if rate - rate == 0.0 else math.nan

    def save(self) -> RateState:
        return self.time, self.count, self.increase

    def restore(self, state: RateState) -> None:
        self.time, self.count, self.increase = state


def rates_of(rate: Rate, value_array: Any, time_array: Any) -> Any:
    """Return the rate at each of some values, as a numpy array."""
    values, times, rates = floats(value_array), integers(time_array), vec[float]()
    for place in range(len(values)):
        rates = append(rates, rate.of(values[place], times[place]))
    return np.array(rates, np.float64)
