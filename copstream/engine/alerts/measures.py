"""The running measures of a series that `surprise` judges. Each scores 1 where it is unusual."""

from collections.abc import Iterator
from typing import Final, final

from mypy_extensions import i64

from copstream.engine.alerts.extremes import ROUNDING, Range, Record, score_of
from copstream.engine.forecast.swings import finite

_LEAST_SHIFT: Final = 0.5  # of the values' deviation; a cycle's average hardly varies at all
_LEAST_BEND: Final = 0.01  # likewise
_BEND_MARGIN: Final = 0.3
_SHORT: Final = 16.0  # values in the average that shows roughness
_LONG: Final = 64.0  # and in the one that shows quiet


@final
class Average:
    """The running average of about `length` values, and where it has been."""

    def __init__(self, length: float, block: i64) -> None:
        self.length = length
        self.count = 0.0
        self.value = 0.0
        self.range = Range(block, 1.0, 0.1)

    def add(self, value: float, now: float, oldest: float) -> None:
        self.count += 1.0
        self.value += finite(value - self.value) / min(self.count, self.length)
        if self.count > self.length:
            self.range.add(self.value, now, oldest)

    def score(self, values: Range) -> float:
        if abs(self.value - values.mean) > _LEAST_SHIFT * values.deviation:
            return self.range.score(self.value)
        return 0.0

    def save(self) -> list[list[float]]:
        return [[self.count, self.value], *self.range.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        self.count, self.value = next(rows)
        self.range.restore(rows)


@final
class Bends:
    """Two running averages of the size of the second difference, which a trend leaves alone."""

    def __init__(self) -> None:
        self.count = 0.0
        self.last = 0.0
        self.step = 0.0
        self.short = 0.0
        self.long = 0.0
        self.roughest = Record(24)
        self.quietest = Record(96)  # of the negated average

    def add(self, value: float, now: float, oldest: float) -> None:
        step = finite(value - self.last)
        bend = abs(finite(step - self.step))
        self.last, self.step = value, step
        self.count += 1.0
        bends = self.count - 2.0
        if bends > 0.0:
            self.short += (bend - self.short) / min(bends, _SHORT)
            self.long += (bend - self.long) / min(bends, _LONG)
        if bends > _SHORT:
            self.roughest.add(self.short, now, oldest)
        if bends > _LONG:
            self.quietest.add(-self.long, now, oldest)

    def rough(self, deviation: float) -> float:
        return self._score(self.short, self.roughest.highest, deviation)

    def quiet(self, deviation: float) -> float:
        return self._score(-self.quietest.highest, self.long, deviation)

    def _score(self, larger: float, smaller: float, deviation: float) -> float:
        floor = _LEAST_BEND * deviation + ROUNDING * abs(self.last)
        return score_of(larger - smaller, _BEND_MARGIN * smaller + floor)

    def save(self) -> list[list[float]]:
        numbers = [self.count, self.last, self.step, self.short, self.long]
        return [numbers, self.roughest.save(), self.quietest.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        self.count, self.last, self.step, self.short, self.long = next(rows)
        self.roughest.restore(next(rows))
        self.quietest.restore(next(rows))
