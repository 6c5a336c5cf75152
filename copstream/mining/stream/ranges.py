"""The high and the low of each value or bar that is mined."""

import math
from typing import Any, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import floats, integers
from copstream.mining.stream.bars import Bars
from copstream.mining.stream.keypoints import Detector


@final
class Ranges:
    """Gathers highs and lows. After `close`, `high` and `low` span those that it has taken.

    A value stands in for its own high and low where those are missing.
    """

    def __init__(self) -> None:
        self.next_high = math.nan  # these two come with the next value, if it has them
        self.next_low = math.nan
        self.top = math.nan  # these two are of the open bar
        self.bottom = math.nan
        self.high = 0.0
        self.low = 0.0

    def take(self, value: float) -> None:
        high, low = self.next_high, self.next_low
        self.next_high = self.next_low = math.nan
        if value - value != 0.0:
            return
        if high != high:
            high = low = value
        if not high <= self.top:
            self.top = high
        if not low >= self.bottom:
            self.bottom = low

    def close(self, value: float) -> None:
        is_empty = self.top != self.top
        self.high = value if is_empty else self.top
        self.low = value if is_empty else self.bottom
        self.top = self.bottom = math.nan


def ranges_of_bars(bars: Bars, value_array: Any, range_array: Any, time_array: Any) -> Any:
    """Return the high and the low of each bar of a whole series, as rows of a numpy array."""
    values, given, times = floats(value_array), floats(range_array.ravel()), integers(time_array)
    ranges, found = Ranges(), vec[float]()
    for place in range(len(values)):
        ranges.next_high, ranges.next_low = given[2 * place], given[2 * place + 1]
        if bars.period == 0:  # the value that closes such a bar belongs to it
            ranges.take(values[place])
        if bars.add(values[place], times[place]):
            ranges.close(bars.value)
            found = append(append(found, ranges.high), ranges.low)
        if bars.period > 0:
            ranges.take(values[place])
    if bars.close():
        ranges.close(bars.value)
        found = append(append(found, ranges.high), ranges.low)
    return np.array(found, np.float64).reshape(-1, 2)


def swings_of(detector: Detector, value_array: Any, range_array: Any) -> tuple[Any, Any]:
    """Return what `feed_all` does for a whole series with ranges, and each keypoint's value."""
    values, given = floats(value_array), floats(range_array.ravel())
    found, levels = vec[i64](), vec[float]()
    for place in range(len(values) + 1):
        if place < len(values) and values[place] == values[place]:
            high, low = given[2 * place], given[2 * place + 1]
            confirmed = detector.feed_range(values[place], high, low, place, 0)
        else:
            confirmed = detector.close()
        if confirmed:
            found, levels = (
                append(append(found, detector.index), place),
                append(levels, detector.value),
            )
    return np.array(found, np.int64).reshape(-1, 2), np.array(levels, np.float64)
