"""Follows chart shapes until the series breaks out of them. Studies and runs both use it."""

import math
from typing import Any, Final, final

import numpy as np
from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import floats, integers


@final
class Formation:
    """An occurrence of a shape, between a line through its highs and one through its lows.

    For a reversal, one line is the neckline, and the other lies level with the shape's extreme. A
    value past that one ends the wait without a breakout.
    """

    def __init__(
        self, target: i64, reverses: bool, confirmed: i64, indexes: list[int], values: list[float]
    ) -> None:
        self.target = target  # the caller's number for the shape
        self.reverses = reverses
        self.confirmed = confirmed
        self.indexes = indexes
        self.values = values
        self.last_chance: i64 = confirmed + indexes[-1] - indexes[0]
        self.is_top = values[0] > values[1]  # whether it starts with a high
        self.direction: i64 = 0  # of its breakout, once there is one: 1 up, -1 down
        self.broken_at: i64 = -1

    def has_lead_in(self, before: float) -> bool:
        """Whether a reversal has a move to reverse. `before` is the keypoint before it, or NaN."""
        move = self.values[0] - before if self.is_top else before - self.values[0]
        return not self.reverses or move >= max(self.values) - min(self.values)

    def is_settled(self, value: float, index: i64) -> bool:
        """Judge the next value. It is settled once it has a breakout, or can have none."""
        if index > self.last_chance:
            return True
        outer, inner = self._line(0, index), self._line(1, index)
        if self.reverses:
            outer = max(self.values) if self.is_top else min(self.values)
        upper, lower = (outer, inner) if self.is_top else (inner, outer)
        if lower <= value <= upper:
            return False
        direction: i64 = 1 if value > upper else -1
        # Lines that have crossed leave nothing to break out of.
        if lower <= upper and not (self.reverses and (direction > 0) == self.is_top):
            self.direction, self.broken_at = direction, index
        return True

    def _line(self, first: i64, index: i64) -> float:
        """The height at `index` of the line through the first and the last keypoint of one side."""
        count: i64 = len(self.values)
        last = first + (count - 1 - first) // 2 * 2
        if last == first:
            return self.values[first]
        rise, run = self.values[last] - self.values[first], self.indexes[last] - self.indexes[first]
        return self.values[last] + rise * float(index - self.indexes[last]) / float(run)

    def save(self) -> list[float]:
        head = [self.target, int(self.reverses), self.confirmed, self.direction, self.broken_at]
        return [float(each) for each in head + self.indexes] + self.values


_HEAD: Final = 5


def restored(row: list[float]) -> Formation:
    count = (len(row) - _HEAD) // 2
    numbers = [int(each) for each in row[: _HEAD + count]]
    values = row[_HEAD + count :]
    formation = Formation(numbers[0], numbers[1] > 0, numbers[2], numbers[_HEAD:], values)
    formation.direction, formation.broken_at = numbers[3], numbers[4]
    return formation


def find_breakouts(
    value_array: Any,
    breaks_at_gaps: bool,
    reverses: bool,
    confirmed_array: Any,
    index_array: Any,
    keypoint_array: Any,
) -> tuple[Any, Any]:
    """Return the index of each occurrence's breakout, or -1, and its direction.

    An occurrence is a row of both matrices. That of the keypoints starts with the one before it.
    """
    values, confirmed = floats(value_array), integers(confirmed_array)
    indexes, keypoints = index_array.tolist(), keypoint_array.tolist()
    broken_at, directions = vec[i64]([-1] * len(confirmed)), vec[i64]([0] * len(confirmed))
    for row in range(len(confirmed)):
        own: list[float] = keypoints[row]
        formation = Formation(0, reverses, confirmed[row], indexes[row], own[1:])
        if not formation.has_lead_in(own[0]):
            continue
        for index in range(confirmed[row], len(values)):
            value = values[index]
            if formation.is_settled(value, index) if math.isfinite(value) else breaks_at_gaps:
                break
        broken_at[row], directions[row] = formation.broken_at, formation.direction
    return np.array(broken_at, np.int64), np.array(directions, np.int64)
