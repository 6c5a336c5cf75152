"""Features from the values between keypoints, for the swing that is starting."""

import math
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.forecast.swings import finite

RECENT: Final = 5  # three steps, and the distances from two means
# What `Moment.runs` holds of each cycle: its run, that run corrected for how the series now
# stands against its last values, and the number of cases that the cycle counts as.
AS_IT_WAS: Final = 0
CORRECTED: Final = 1
WEIGHT: Final = 2
FIELDS: Final = 3
_SHORT_RATE: Final = 2 / 11  # of a mean that follows about 10 values
_LONG_RATE: Final = 2 / 51

MomentState = tuple[list[float], list[float], list[int]]


@final
class Moment:
    """The evidence as it stood when the newest keypoint was confirmed."""

    def __init__(self) -> None:
        self.recent = vec[float]([0.0] * RECENT)  # signed by the swing's direction, and bounded
        self.runs = vec[float]()  # how far the series ran on from this phase, in earlier cycles
        self.waits = vec[i64]()  # and for how many values

    def forget_phase(self) -> None:
        if len(self.runs) > 0:
            self.runs, self.waits = vec[float](), vec[i64]()

    def runs_beyond(self, field: i64, distance: float, strictly: bool) -> float:
        """Return the weight of the cycles that ran as far as `distance`, or `strictly` past it."""
        runs, cases = self.runs, 0.0
        for first in range(0, len(runs), FIELDS):
            run = runs[first + field]
            if run > distance or (run == distance and not strictly):
                cases += runs[first + WEIGHT]
        return cases

    def save(self) -> MomentState:
        return list(self.recent), list(self.runs), [int(wait) for wait in self.waits]

    def restore(self, state: MomentState) -> None:
        if len(state[0]) != RECENT:
            raise ValueError("its recent steps do not fit")
        runs = state[1]
        if len(runs) == len(state[2]):  # format 2 has only the runs as they were
            runs = [number for run in runs for number in (run, run, 1.0)]
        if len(runs) != FIELDS * len(state[2]) or min(runs[WEIGHT::FIELDS], default=0.0) < 0.0:
            raise ValueError("its earlier cycles do not fit")
        self.recent, self.runs = vec[float](state[0]), vec[float](runs)
        self.waits = vec[i64](state[2])


@final
class Steps:
    """The last three steps, and running means of the values and of the steps' size."""

    def __init__(self) -> None:
        self.seen = 0.0
        self.last = 0.0
        self.newest = 0.0
        self.second = 0.0
        self.third = 0.0
        self.above_short = 0.0  # how far `last` lies above the short mean
        self.above_long = 0.0
        self.size = 0.0

    def add(self, value: float) -> None:
        if self.seen > 0.0:
            step = finite(value - self.last)
            self.third = self.second
            self.second = self.newest
            self.newest = step
            self.above_short = finite(self.above_short + step) * (1.0 - _SHORT_RATE)
            self.above_long = finite(self.above_long + step) * (1.0 - _LONG_RATE)
            self.size += max(1.0 / self.seen, _LONG_RATE) * (abs(step) - self.size)
        self.seen += 1.0
        self.last = value

    def describe(self, moment: Moment, sign: float) -> None:
        recent, size = moment.recent, self.size
        recent[0] = _squashed(sign * self.newest, size)
        recent[1] = _squashed(sign * self.second, size)
        recent[2] = _squashed(sign * self.third, size)
        recent[3] = _squashed(sign * self.above_short, size)
        recent[4] = _squashed(sign * self.above_long / 2.0, size)

    def save(self) -> list[float]:
        steps = [self.newest, self.second, self.third]
        return [self.seen, self.last, *steps, self.above_short, self.above_long, self.size]

    def restore(self, state: list[float]) -> None:
        self.seen, self.last, self.newest, self.second, self.third = state[:5]
        self.above_short, self.above_long, self.size = state[5:]


def _squashed(amount: float, unit: float) -> float:
    """Scale an amount to between -3 and 3, about the range of the mixer's other inputs."""
    units = min(max(amount / unit, -1e6), 1e6) if unit > 0.0 else 0.0
    return 3.0 * units / math.sqrt(3.0 + units * units)
