"""The series' own cycle, and what the series did at the same phase before."""

import math
from typing import Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import floats, integers
from copstream.engine.forecast.moment import FIELDS, WEIGHT, Moment
from copstream.engine.forecast.period import find_period, has_faded
from copstream.engine.forecast.swings import LARGEST, finite
from copstream.engine.settings import Settings

_CYCLES: Final = 14
_SEARCHED: Final = 4096  # the newest values
_FIRST_REVIEW: Final = 128  # values; reviews then thin out to one in `_REVIEW_EVERY`
_REVIEW_EVERY: Final = 2048
_MOST_KEPT: Final = 131_072
_COMPARED: Final = 8  # a cycle is compared with the present at 1, 2, 4 and 8 values back
_UNDONE: Final = 0.5  # the share of a departure from an earlier cycle that is expected to fade
_FLOOR: Final = 0.3  # of the mean mismatch, so that no cycle takes all the weight
_UNLIKE: Final = 1e100  # a greater mismatch could overflow
_UNKNOWN: Final = 4.0  # one that cannot be measured counts as a usual step at each of the four

CycleState = tuple[int, int, bytes, bytes]


@final
class Cycle:
    """Keeps the newest values: enough to search for a period, and to look back `_CYCLES` of it.

    Unless a period is given, it searches after 128 values, at each doubling, and then every 4,096
    values. Halfway between two searches it checks whether the cycle in use has faded. It keeps at
    most `_MOST_KEPT` values, however long the period is.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        given = settings.period
        self.searches: bool = given is None
        self.is_off: bool = given is not None and not given
        self.period: i64 = 0 if given is None else given.values  # 0: none, or a duration
        self.duration: i64 = 0 if given is None else given.duration
        self.values = vec[float]()
        self.times = vec[i64]()  # only with a duration; they never fall
        self.seen: i64 = 0
        self.review_at: i64 = _FIRST_REVIEW

    def add(self, value: float, time: i64) -> None:
        """Add a value, in amortised O(1)."""
        if self.is_off:
            return
        self.values = append(self.values, value)
        if self.duration > 0:
            count = len(self.times)
            self.times = append(self.times, max(time, self.times[count - 1]) if count else time)
        self.seen += 1
        if self.seen == self.review_at:
            self._review()

    def _review(self) -> None:
        self._plan_review()
        is_due = self.seen < _SEARCHED or self.seen % _SEARCHED == 0
        if self.searches and (is_due or self.period > 0):
            newest = np.asarray(self.values)[-_SEARCHED:]
            if is_due or has_faded(newest, self.period):
                self.period = find_period(newest, self.period)
        size = len(self.values)
        needed = _CYCLES * self.period + 1
        if self.duration > 0:
            needed = size - max(self._place(_CYCLES), 0)
        spare = size - min(max(needed, _SEARCHED), _MOST_KEPT)
        if spare > size // 8:
            self.values = self.values[spare:]
            self.times = self.times[spare:]

    def _plan_review(self) -> None:
        if self.seen >= _REVIEW_EVERY:
            self.review_at = (self.seen // _REVIEW_EVERY + 1) * _REVIEW_EVERY
        while self.review_at <= self.seen:
            self.review_at *= 2

    def _place(self, cycles: i64) -> i64:
        """Return the index of the value `cycles` periods ago. It is negative if that is gone."""
        newest: i64 = len(self.values) - 1
        if self.duration == 0 or newest < 0:
            return newest - cycles * self.period
        wanted = int(self.times[newest]) - int(cycles) * int(self.duration)
        low: i64 = -1
        while newest - low > 1:
            middle = (low + newest) >> 1
            if int(self.times[middle]) <= wanted:
                low = middle
            else:
                newest = middle
        return low

    def length(self) -> i64:
        """Return the period in values, or 0 if none is in use."""
        if self.duration == 0:
            return self.period
        place = self._place(1)
        return i64(0) if place < 0 else len(self.values) - 1 - place

    def recall(self, moment: Moment, trend: i64, mean_step: float) -> None:
        """Note how far and how long the series ran toward `trend` from this phase of each cycle.

        A cycle weighs more the more its last values resemble the present ones. So working days
        speak for a working day, and a day that was upset speaks for none.
        """
        length = self.length()
        if length == 0:
            return
        settings, values, sign = self.settings, self.values, float(trend)
        least = settings.swing_amount + settings.swing_steps * mean_step
        share = settings.swing_percent / 100.0
        every_value, turns_at_flat = settings.keypoints == "none", settings.keypoints == "lep"
        unit = mean_step if mean_step > 0.0 else 1.0
        newest: i64 = len(values) - 1
        now = values[newest]
        over_1, over_2 = now - values[max(newest - 1, 0)], now - values[max(newest - 2, 0)]
        over_4, over_8 = now - values[max(newest - 4, 0)], now - values[max(newest - 8, 0)]
        runs, waits = vec[float](capacity=FIELDS * _CYCLES), vec[i64](capacity=_CYCLES)
        before: i64 = -1
        mismatches = 0.0
        for cycles in range(1, _CYCLES + 1):
            start = self._place(cycles)
            if start < 0:
                break
            if start == before:  # a whole cycle is missing
                continue
            before, turn = start, start + i64(every_value)
            then, peak = values[start], values[turn]
            for place in range(start + 1, start if every_value else start + length + 1):
                value = values[place]
                ahead = sign * (value - peak)
                if ahead > 0.0:
                    turn, peak = place, value
                elif turns_at_flat or -ahead > least + share * abs(peak):
                    break
                elif ahead == 0.0:
                    turn = place
            run = corrected = sign * (peak - then)
            mismatch = math.inf
            if start >= _COMPARED:
                one = (over_1 - (then - values[start - 1])) / unit
                two = (over_2 - (then - values[start - 2])) / unit
                four = (over_4 - (then - values[start - 4])) / unit
                eight = (over_8 - (then - values[start - 8])) / unit
                mismatch = one * one + two * two + four * four + eight * eight
                corrected -= sign * _UNDONE * 0.25 * (one + two + four + eight) * unit
            if not (mismatch < _UNLIKE and abs(corrected) <= LARGEST):  # too early, or overflowed
                run = corrected = finite(run)
                mismatch = _UNKNOWN
            runs = append(runs, run)
            runs = append(runs, corrected if every_value or corrected > 0.0 else 0.0)
            runs = append(runs, mismatch)
            mismatches += mismatch
            waits = append(waits, turn - start)
        _weigh(runs, mismatches)
        moment.runs, moment.waits = runs, waits

    def save(self) -> CycleState:
        values, times = np.asarray(self.values, "<f8"), np.asarray(self.times, "<i8")
        return self.seen, self.period if self.searches else 0, values.tobytes(), times.tobytes()

    def restore(self, state: CycleState) -> None:
        """Restore the parts of the state that fit the setting `period`, which may have changed."""
        values = np.frombuffer(state[2], "<f8").astype(np.float64)
        times = np.frombuffer(state[3], "<i8")
        if not (np.isfinite(values).all() and 0 <= state[1] < _SEARCHED):
            raise ValueError("its cycle is impossible")
        if len(values) > state[0] or len(values) < min(state[0], _SEARCHED):
            raise ValueError("its cycle has lost values")
        if self.is_off or (self.duration > 0 and len(times) != len(values)):
            return
        self.seen, self.values = state[0], floats(values)
        self._plan_review()
        if self.searches:
            self.period = state[1]
        if self.duration > 0:
            self.times = integers(times)


def _weigh(runs: vec[float], mismatches: float) -> None:
    """Replace each cycle's mismatch by its weight. They add up to the effective number of cases."""
    total, squares = 0.0, 0.0
    floor = _FLOOR * FIELDS * mismatches / float(max(len(runs), 1)) + 1e-9
    for place in range(WEIGHT, len(runs), FIELDS):
        weight = runs[place] = 1.0 / (runs[place] + floor)
        total += weight
        squares += weight * weight
    for place in range(WEIGHT, len(runs), FIELDS):
        runs[place] *= total / squares
