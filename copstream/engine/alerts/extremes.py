"""The extremes of a measure over a sliding stretch of a series, and how far a number passes them.

Time is counted in usable values. `oldest` is the time before which everything is forgotten.
"""

import math
from collections.abc import Iterator
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.engine.forecast.swings import finite

ROUNDING: Final = 1e-9  # of a number's size: a difference below this is no evidence
_FAR: Final = 4.5  # standard deviations: past what noise and random walks reach
_MOST: Final = 1e6  # the highest score, which any move off a flat line at zero gets


def score_of(excess: float, margin: float) -> float:
    """How many margins make the excess: finite and not negative, even if there is no margin."""
    if excess > 0.0:
        return excess / margin if excess < _MOST * margin else _MOST
    return 0.0


@final
class Peak:
    """A sliding maximum in amortised O(1)."""

    def __init__(self) -> None:
        self.highest = -math.inf
        # Times and numbers by turns, the numbers falling. An empty deque alone takes 600 bytes.
        self._candidates = vec[float]()
        self._first: i64 = 0
        self._end: i64 = 0

    def add(self, now: float, number: float, oldest: float) -> None:
        candidates, first, end = self._candidates, self._first, self._end
        while end > first and candidates[end - 1] <= number:
            end -= 2
        if end == len(candidates):
            candidates = append(append(candidates, now), number)
        candidates[end] = now
        candidates[end + 1] = number
        end += 2
        while candidates[first] < min(oldest, now):
            first += 2
        self.highest = candidates[first + 1]
        if 2 * first > end + 16:
            candidates, end, first = candidates[first:end], end - first, 0
        self._candidates, self._first, self._end = candidates, first, end

    def save(self) -> list[float]:
        return list(self._candidates[self._first : self._end])

    def restore(self, state: list[float]) -> None:
        for place in range(0, len(state), 2):
            self.add(state[place], state[place + 1], 0.0)


@final
class Record:
    """A sliding maximum that takes its numbers in blocks, one block late, so a climb stands out."""

    def __init__(self, block: i64) -> None:
        self.highest = -math.inf
        self._peak = Peak()
        self._block = block
        self._filled: i64 = 0
        self._filling = -math.inf  # the highest of the block under way
        self._waiting = -math.inf  # and of the one before it

    def add(self, number: float, now: float, oldest: float) -> None:
        self._filling = max(self._filling, number)
        self._filled += 1
        if self._filled >= self._block:
            self._peak.add(now, self._waiting, oldest)
            self.highest = self._peak.highest
            self._waiting, self._filling, self._filled = self._filling, -math.inf, 0

    def save(self) -> list[float]:
        return [float(self._filled), self._filling, self._waiting, *self._peak.save()]

    def restore(self, state: list[float]) -> None:
        self._filled, self._filling, self._waiting = int(state[0]), state[1], state[2]
        self._peak.restore(state[3:])
        self.highest = self._peak.highest


@final
class Range:
    """Where a measure has been.

    A number scores 1 if it passes the range by the share `margin` of it, or by `far_margin` while
    far from the mean.
    """

    def __init__(self, block: i64, margin: float, far_margin: float) -> None:
        self.margin = margin
        self.far_margin = far_margin
        self.top = Record(block)
        self.bottom = Record(block)  # of the negated numbers
        self.count = 0.0
        self.mean = 0.0
        self.deviation = 0.0

    def add(self, number: float, now: float, oldest: float) -> None:
        self.top.add(number, now, oldest)
        self.bottom.add(-number, now, oldest)
        self.count += 1.0
        rate = 1.0 / max(min(self.count, now - oldest), 1.0)
        change = finite(number - self.mean)
        self.mean += rate * change
        unit = max(self.deviation, abs(change))  # squares of huge or tiny numbers are out of range
        if unit > 0.0:
            old, new = self.deviation / unit, change / unit
            self.deviation = unit * math.sqrt((1.0 - rate) * (old * old + rate * new * new))

    def width(self) -> float:
        """Negative until the first block counts."""
        return finite(self.top.highest + self.bottom.highest)

    def score(self, number: float) -> float:
        high, low, width = self.top.highest, -self.bottom.highest, self.width()
        if low <= number <= high or width < 0.0:
            return 0.0
        is_far = abs(number - self.mean) > _FAR * self.deviation
        margin = (width + ROUNDING * abs(high)) * (self.far_margin if is_far else self.margin)
        return score_of(finite(max(number - high, low - number)), margin)

    def nearest(self, number: float) -> float:
        """The end of the range that a number outside it has passed."""
        return self.top.highest if number > self.top.highest else -self.bottom.highest

    def clipped(self, number: float, widths: float) -> float:
        """At most so many widths past either end, unless the range is a point."""
        reach = widths * self.width()
        if reach <= 0.0:
            return number
        return min(max(number, -self.bottom.highest - reach), self.top.highest + reach)

    def save(self) -> list[list[float]]:
        return [[self.count, self.mean, self.deviation], self.top.save(), self.bottom.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        self.count, self.mean, self.deviation = next(rows)
        self.top.restore(next(rows))
        self.bottom.restore(next(rows))
