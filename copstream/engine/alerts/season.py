"""What a series usually does at each time of the day and of the week."""

import math
from collections.abc import Iterator
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

DAY: Final[i64] = 48  # slots of half an hour
WEEK: Final[i64] = 336
_NEAR: Final[i64] = 2  # slots to either side, for nothing happens quite on time
_DAYS: Final = 14  # that are remembered
_LEAST_SLOTS: Final = 8  # of a day, for it to count
_LEAST_PAIRS: Final = 300  # of slots a week apart, to tell a weekly season
_DAILY: Final = 0.75  # of the bends, at most, that the usual day may leave unexplained
_WEEKLY: Final = 0.25  # of the change over half a week, at most, that a whole week may show


@final
class Slots:
    """A number for each of the newest slots, or NaN. It takes memory only as slots come."""

    def __init__(self, size: i64) -> None:
        self._size = size
        self._numbers = vec[float]()
        self._first: i64 = 0  # the slot whose place is 0
        self._end: i64 = 0

    def at(self, slot: i64) -> float:
        if not self._end - len(self._numbers) <= slot < self._end:
            return math.nan
        return self._numbers[(slot - self._first) % self._size]

    def put(self, slot: i64, number: float) -> None:
        """Set a slot that is later than all others."""
        if len(self._numbers) == 0 or slot - self._end >= self._size:
            self._numbers, self._first, self._end = vec[float](), slot, slot
        while self._end <= slot:
            own = number if self._end == slot else math.nan
            if len(self._numbers) == self._size:
                self._numbers[(self._end - self._first) % self._size] = own
            else:
                self._numbers = append(self._numbers, own)
                if len(self._numbers) == self._size:
                    self._numbers = self._numbers[:]  # without the room that was spare
            self._end += 1

    def known(self, first: i64, end: i64, step: i64 = 1) -> list[float]:
        numbers = [self.at(slot) for slot in range(int(first), int(end), int(step))]
        return [number for number in numbers if not math.isnan(number)]

    def near(self, slot: i64) -> list[float]:
        return self.known(slot - _NEAR, slot + _NEAR + 1)

    def save(self) -> list[float]:
        return [float(self._first), float(self._end), *self._numbers]

    def restore(self, state: list[float]) -> None:
        if len(state) - 2 > self._size:
            raise ValueError("the rule seasonal has more slots than it keeps")
        self._first, self._end, self._numbers = int(state[0]), int(state[1]), vec[float](state[2:])


def quantile(numbers: list[float], share: float) -> float:
    """Interpolate between the two nearest numbers. With none it is NaN."""
    if len(numbers) == 0:
        return math.nan
    ordered, place = sorted(numbers), share * float(len(numbers) - 1)
    below = ordered[int(place)]
    return below + (ordered[math.ceil(place)] - below) * (place - float(int(place)))


@final
class Season:
    """Two weeks of each slot's mean, and one week of the largest jump within it."""

    def __init__(self) -> None:
        self.means = Slots(2 * WEEK + _NEAR + 1)
        self.jumps = Slots(WEEK + _NEAR + 1)
        self.is_seasonal = False
        self.error = 0.0  # by which a slot's mean usually differs from that of the days before
        self.range = 0.0  # of a usual day
        # For each day, these two and the share of its bends that the usual day does not explain.
        self._days = vec[float]()

    def days(self) -> i64:
        return len(self._days) // 3

    def end_day(self, first: i64, end: i64) -> None:
        """Compare the slots from `first` with the same slots of the week before."""
        means, last = self.means, min(end, first + DAY)
        usual = [self._usual(slot) for slot in range(first - 12, last)]
        unexplained = bends = errors = count = 0.0
        for slot in range(first, last):
            place = slot - first + 12
            # A second difference over six hours, so that a trend does not pass for a season.
            bend = means.at(slot) - 2.0 * means.at(slot - 6) + means.at(slot - 12)
            rest = bend - (usual[place] - 2.0 * usual[place - 6] + usual[place - 12])
            if math.isfinite(rest):
                unexplained, bends, count = unexplained + abs(rest), bends + abs(bend), count + 1.0
                errors += abs(means.at(slot) - usual[place])
        if count >= _LEAST_SLOTS:
            known = means.known(first, last)
            day = [errors / count, max(known) - min(known), unexplained / bends if bends else 1.0]
            self._days = vec[float]([*self._days, *day][-3 * _DAYS :])
        if self.days() >= 2:
            days, week = list(self._days), means.known(end - WEEK, end)
            self.error, self.range = quantile(days[::3], 0.5), quantile(days[1::3], 0.5)
            if (spread := quantile(week, 0.9) - quantile(week, 0.1)) > self.range:
                self.range = spread
            self.is_seasonal = quantile(days[2::3], 0.5) < _DAILY or self._repeats_weekly(end)

    def _usual(self, slot: i64) -> float:
        return quantile(self.means.known(slot - WEEK, slot, DAY), 0.5)

    def _repeats_weekly(self, end: i64) -> bool:
        means, whole, half, count = self.means, 0.0, 0.0, 0
        for slot in range(end - WEEK, end):
            over_week = abs(means.at(slot) - means.at(slot - WEEK))
            over_half = abs(means.at(slot) - means.at(slot - WEEK // 2))
            if math.isfinite(over_week + over_half):
                whole, half, count = whole + over_week, half + over_half, count + 1
        return count >= _LEAST_PAIRS and whole < _WEEKLY * half

    def usual_jump(self, slot: i64) -> float:
        """The size of a jump that is no news at this time of day, or infinity if none is known."""
        nearby = [self.jumps.near(slot - back * DAY) for back in range(1, 8)]
        daily = [max(jumps) for jumps in nearby if len(jumps) > 0]
        if len(daily) == 0:
            return math.inf
        lately = self.jumps.known(slot - 3, slot)
        return max(quantile(daily, 0.5), min(lately) if len(lately) == 3 else 0.0)

    def band(self, slot: i64) -> tuple[float, float, float]:
        """The mean that is expected in a slot, and the lowest and highest that would be usual."""
        means = self.means
        weeks = [at for at in [slot - WEEK, slot - 2 * WEEK] if not math.isnan(means.at(at))]
        if len(weeks) == 0:
            return math.nan, -math.inf, math.inf
        nearby = [mean for at in weeks for mean in means.near(at)]
        # What had already changed by yesterday is the new normal.
        change = means.at(slot - DAY) - means.at(slot - DAY - WEEK)
        change = 0.0 if math.isnan(change) else change
        return means.at(weeks[0]), min(nearby) + min(change, 0.0), max(nearby) + max(change, 0.0)

    def save(self) -> list[list[float]]:
        figures = [float(self.is_seasonal), self.error, self.range]
        return [figures, list(self._days), self.means.save(), self.jumps.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        is_seasonal, self.error, self.range = next(rows)
        self.is_seasonal, self._days = is_seasonal > 0.0, vec[float](next(rows))
        self.means.restore(next(rows))
        self.jumps.restore(next(rows))
