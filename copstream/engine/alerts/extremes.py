"""The extremes of a measure over a sliding stretch of a series."""

import math
from collections import deque
from typing import Final, final

from copstream.engine.forecast.swings import finite

_FAR: Final = 4.5  # standard deviations: past what noise and random walks reach
_SLIGHTLY: Final = 0.01  # of the range


@final
class Peak:
    """A sliding maximum in amortised O(1)."""

    def __init__(self) -> None:
        self.highest = -math.inf
        self._candidates: deque[tuple[float, float]] = deque()  # index and number, falling

    def add(self, index: float, number: float, oldest: float) -> None:
        """Take a number, and forget those from before the index `oldest`."""
        candidates = self._candidates
        while candidates and candidates[-1][1] <= number:
            candidates.pop()
        candidates.append((index, number))
        while candidates[0][0] < min(oldest, index):
            candidates.popleft()
        self.highest = candidates[0][1]

    def save(self) -> list[float]:
        return [number for pair in self._candidates for number in pair]

    def restore(self, state: list[float]) -> None:
        for place in range(0, len(state), 2):
            self.add(state[place], state[place + 1], 0.0)


@final
class Range:
    """Where a measure has been. New numbers widen it only at `settle`, so a climb stands out.

    A number is outside if it passes the range by the share `margin`, or passes it slightly while
    far from the mean.
    """

    def __init__(self, margin: float) -> None:
        self.margin = margin
        self.top = Peak()
        self.bottom = Peak()  # of the negated numbers
        self.new_top = -math.inf
        self.new_bottom = -math.inf
        self.mean = 0.0
        self.deviation = 0.0

    def add(self, number: float, rate: float) -> None:
        self.new_top = max(self.new_top, number)
        self.new_bottom = max(self.new_bottom, -number)
        change = finite(number - self.mean)
        self.mean += rate * change
        unit = max(self.deviation, abs(change))  # squares of huge or tiny numbers are out of range
        if unit > 0.0:
            old, new = self.deviation / unit, change / unit
            self.deviation = unit * math.sqrt((1.0 - rate) * (old * old + rate * new * new))

    def settle(self, index: float, oldest: float) -> None:
        self.top.add(index, self.new_top, oldest)
        self.bottom.add(index, self.new_bottom, oldest)
        self.new_top = self.new_bottom = -math.inf

    def passed(self, number: float) -> float:
        """The end of the range that `number` is outside of, or NaN."""
        high, low = self.top.highest, -self.bottom.highest
        excess = max(number - high, low - number)
        # The last term keeps rounding errors from counting where the range is nothing.
        span = finite(high - low) + 1e-9 * abs(high)
        far = abs(number - self.mean) > _FAR * self.deviation
        if excess > span * (_SLIGHTLY if far else self.margin):
            return high if number > high else low
        return math.nan

    def save(self) -> list[list[float]]:
        moments = [self.new_top, self.new_bottom, self.mean, self.deviation]
        return [moments, self.top.save(), self.bottom.save()]

    def restore(self, state: list[list[float]]) -> None:
        self.new_top, self.new_bottom, self.mean, self.deviation = state[0]
        self.top.restore(state[1])
        self.bottom.restore(state[2])
