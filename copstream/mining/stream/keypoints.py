"""The keypoint rules, one value at a time. Every operation is O(1)."""

import math
import sys
from collections.abc import Callable
from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import floats

_STEPS_AVERAGED: Final = 100.0
_GLITCH: Final = 1000.0  # steps that a glitch is out by, at least
_RETURN: Final = 0.01  # the share of a glitch that may be left at the next value
_STEPS_TO_JUDGE: Final = 5.0
_LARGEST: Final[float] = sys.float_info.max

DetectorState = tuple[int, int, float, int, int, float, int, int, float, float]


class Detector:
    """The rule `none`, in which every value is a keypoint, and what all rules share.

    When `feed` or `close` returns true, `value`, `index` and `time` hold the confirmed keypoint.
    """

    def __init__(self, lags: bool) -> None:
        self.lags = lags  # whether a keypoint waits for a later value
        self.value = 0.0
        self.index: i64 = 0
        self.time: i64 = 0
        self.seen: i64 = 0  # values since the start or the last gap
        self.trend: i64 = 0  # 1 up, -1 down, 0 flat or not yet known
        self.last = 0.0
        self.last_index: i64 = 0
        self.last_time: i64 = 0
        self.extreme = 0.0  # the next keypoint lies here or further along the trend
        self.extreme_index: i64 = 0
        self.extreme_time: i64 = 0
        self.low = 0.0  # these two span the values before the first swing
        self.high = 0.0
        self.steps = 0.0  # these serve `AutoSwingDetector`
        self.mean_step = 0.0
        self.move = 0.0  # the last step that was not 0
        # If the last value may be a glitch: the value before it, and the three above at that one.
        self.before_glitch: tuple[float, float, float, float] | None = None
        # With ranges: the last bar's high while rising, and its low while falling.
        self.tip = math.nan

    def feed(self, value: float, index: i64, time: i64) -> bool:
        """Take a finite value, and say whether it confirms a keypoint."""
        self.seen += 1
        self.last = value
        self.last_index = index
        self.last_time = time
        if self.seen > 1:
            return self._step()
        self.trend = 0
        self.low = self.high = value
        return self._confirm_last()

    def feed_range(self, value: float, high: float, low: float, index: i64, time: i64) -> bool:
        """As `feed`, for a value with a high and a low. Only the rule `swing` uses those."""
        return self.feed(value, index, time)

    def close(self) -> bool:
        """End the stretch of values, and say whether that confirms its last one."""
        waiting = self.seen > 1 and self.lags
        self.seen = 0
        if not (waiting and self._confirm_last()):
            return False
        if self.tip == self.tip:
            self.value = self.extreme = self.tip
        return True

    def _step(self) -> bool:
        return self._confirm_last()

    def _hold_last(self) -> None:
        self.extreme = self.last
        self.extreme_index = self.last_index
        self.extreme_time = self.last_time

    def _confirm_held(self) -> None:
        self.value = self.extreme
        self.index = self.extreme_index
        self.time = self.extreme_time

    def _confirm_last(self) -> bool:
        self._hold_last()
        self._confirm_held()
        return True

    def save(self) -> DetectorState:
        return (
            self.seen,
            self.trend,
            self.last,
            self.last_index,
            self.last_time,
            self.extreme,
            self.extreme_index,
            self.extreme_time,
            self.low,
            self.high,
        )

    def restore(self, state: DetectorState) -> None:
        self.seen, self.trend, self.last, self.last_index, self.last_time = state[:5]
        self.extreme, self.extreme_index, self.extreme_time, self.low, self.high = state[5:]


@final
class LepDetector(Detector):
    """Definition 2: a value is a keypoint when the steps into it and out of it differ in sign."""

    def _step(self) -> bool:
        trend = i64(self.last > self.extreme) - i64(self.last < self.extreme)
        turned = self.seen > 2 and trend != self.trend
        self._confirm_held()
        self._hold_last()
        self.trend = trend
        return turned


class SwingDetector(Detector):
    """Highs and lows in turn, each confirmed by a move back of more than the swing."""

    def __init__(self, amount: float, share: float) -> None:
        super().__init__(True)
        self.amount = amount
        self.share = share

    def feed_range(self, value: float, high: float, low: float, index: i64, time: i64) -> bool:
        """A bar that extends the swing confirms no turn, for its high may have come last."""
        self._measure(value)
        self.seen += 1
        self.last_index, self.last_time = index, time
        if self.seen == 1:
            self.last = self.tip = value
            self.trend, self.high, self.low = 0, high, low
            return self._confirm_last()
        confirmed = False
        if self.trend == 0:
            self._seek_trend_in(high, low)
        else:
            takes_high = high > self.extreme if self.trend > 0 else low >= self.extreme
            self.last = high if takes_high else low
            confirmed = self._step()
        self.last = value
        self.tip = value if self.trend == 0 else high if self.trend > 0 else low
        return confirmed

    def _measure(self, value: float) -> None:
        """Set the swing that holds for this value."""

    def _seek_trend_in(self, high: float, low: float) -> None:
        """As `_seek_trend`. Where a bar would do for either direction, the longer move wins."""
        rises = high > self.high and high - self.low > self.amount + self.share * abs(self.low)
        falls = low < self.low and self.high - low > self.amount + self.share * abs(self.high)
        if rises or falls:
            self.trend = 1 if rises and not (falls and self.high - low > high - self.low) else -1
            self.last = self.low = high if self.trend > 0 else low
            self._hold_last()
        else:
            self.high, self.low = max(self.high, high), min(self.low, low)

    def _step(self) -> bool:
        if self.trend == 0:
            self._seek_trend()
            return False
        if (self.last - self.extreme) * float(self.trend) > 0.0:
            self._hold_last()
            return False
        if not self._is_far_from(self.extreme):
            return False
        self._confirm_held()
        self._hold_last()
        self.trend = -self.trend
        return True

    def _seek_trend(self) -> None:
        """Find the direction of the first swing. The first value stands for the turn before it."""
        if self.last > self.high:
            self.high = self.last
            self.trend = i64(self._is_far_from(self.low))
        elif self.last < self.low:
            self.low = self.last
            self.trend = -i64(self._is_far_from(self.high))
        if self.trend != 0:
            self._hold_last()

    def _is_far_from(self, extreme: float) -> bool:
        return abs(self.last - extreme) > self.amount + self.share * abs(extreme)


@final
class AutoSwingDetector(SwingDetector):
    """The swing is `multiple` times the mean size of about the last 100 steps, the newest too.

    The steps to and from a glitch, a lone value that is very far out, count as one step past it.
    """

    def __init__(self, multiple: float) -> None:
        super().__init__(0.0, 0.0)
        self.multiple = multiple

    def feed(self, value: float, index: i64, time: i64) -> bool:
        self._measure(value)
        return super().feed(value, index, time)

    def _measure(self, value: float) -> None:
        last = self.last
        if self.before_glitch is not None:
            last = self._step_start(value, self.before_glitch)
            self.before_glitch = None
        if self.seen > 0:
            step = min(abs(value - last), _LARGEST)
            is_far = step > _GLITCH * self.mean_step and step > _GLITCH * self.move > 0.0
            if is_far and self.steps >= _STEPS_TO_JUDGE:
                self.before_glitch = (last, self.steps, self.mean_step, self.move)
            if step > 0.0:
                self.move = step
            self.steps = min(self.steps + 1.0, _STEPS_AVERAGED)
            self.mean_step += (step - self.mean_step) / self.steps
            self.amount = self.multiple * self.mean_step

    def _step_start(self, value: float, before: tuple[float, float, float, float]) -> float:
        """Where the step to `value` starts. If the last value was a glitch, its step is undone."""
        if self.seen == 0 or abs(value - before[0]) > _RETURN * abs(self.last - before[0]):
            return self.last
        start, self.steps, self.mean_step, self.move = before
        if self.trend != 0 and self.low == self.last != self.extreme:
            self.low = start  # no later move back would pass the glitch
        return start

    def _step(self) -> bool:
        # As the swing shrinks, a value could confirm a turn after a further one had failed to, and
        # that one would be lost to the next swing. So `low` keeps the furthest move back.
        trend = float(self.trend)
        if (
            trend != 0.0
            and (self.last - self.low) * trend > 0.0 >= (self.last - self.extreme) * trend
        ):
            return False
        confirmed = super()._step()
        if self.trend != 0:
            self.low = self.last
        return confirmed


def make_detector(
    rule: str, amount: float = 0.0, share: float = 0.0, steps: float = 0.0
) -> Detector:
    if rule == "lep":
        return LepDetector(True)
    if rule == "swing":
        return AutoSwingDetector(steps) if steps > 0.0 else SwingDetector(amount, share)
    return Detector(False)


def feed_all(detector: Detector, value_array: Any, first_index: i64) -> Any:
    """Feed the values, and return each keypoint's index with the index that confirmed it.

    A NaN ends the stretch, and so confirms its last value.
    """
    values, found = floats(value_array), vec[i64]()
    for place in range(len(values)):
        value, index = values[place], first_index + place
        if detector.feed(value, index, 0) if value == value else detector.close():
            found = append(append(found, detector.index), index)
    return np.array(found, np.int64).reshape(-1, 2)


def feed_parts(make: Callable[[], Detector], value_array: Any, ends: list[int]) -> Any:
    """As `feed_all`, with a new detector for each part. A part ends with a NaN, before its end."""
    values, found = floats(value_array), vec[i64]()
    start: i64 = 0
    for end in ends:
        detector = make()
        for index in range(start, i64(end)):
            value = values[index]
            if detector.feed(value, index, 0) if value == value else detector.close():
                found = append(append(found, detector.index), index)
        start = end
    return np.array(found, np.int64).reshape(-1, 2)
