"""A sliding window of numbers, sorted on demand."""

import math
from typing import Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64, mypyc_attr

from copstream.base.vectors import floats

_ONE_BY_ONE: Final = 24  # changes; after more it is quicker to sort afresh


@final
@mypyc_attr(acyclic=True)
class SortedWindow:
    """A window with rank queries. Adding is amortised O(1), so a rare prefix costs little.

    Counting is O(log capacity), and O(capacity) for each number that has come or gone meanwhile.
    """

    def __init__(self, capacity: i64) -> None:
        self.capacity = capacity
        self.numbers = vec[float]()  # as they came; the last `size` of them count
        self.positions = vec[i64]()  # of the keypoints that they belong to
        self.size: i64 = 0
        self.sorted = vec[float]()  # starts with the numbers from `sorted_first` to `sorted_end`
        self.sorted_first: i64 = 0  # below 0 once some of those have been cut away
        self.sorted_end: i64 = 0
        self.is_stale = False

    def add(self, position: i64, number: float) -> None:
        self.numbers = append(self.numbers, number + 0.0)  # -0.0 would sort now here, now there
        self.positions = append(self.positions, position)
        self.size = min(self.size + 1, self.capacity)
        self.is_stale = True
        gone = len(self.numbers) - self.size
        if gone > self.capacity >> 2:
            if self.sorted_first >= gone - _ONE_BY_ONE:
                self._catch_up()
            self.numbers, self.positions = self.numbers[gone:], self.positions[gone:]
            self.sorted_first -= gone
            self.sorted_end -= gone

    def forget(self, start: i64) -> None:
        """Drop the numbers of the keypoints before `start`."""
        while self.size > 0 and self.positions[len(self.positions) - self.size] < start:
            self.size -= 1
            self.is_stale = True

    def beyond(self, number: float, strictly: bool) -> i64:
        """Count the numbers above `number`, and equal ones too unless `strictly`."""
        if self.is_stale:
            self._catch_up()
        return self.size - _below(self.sorted, self.size, number, strictly)

    def at(self, place: i64) -> float:
        """Return the number at an index in ascending order."""
        if self.is_stale:
            self._catch_up()
        return self.sorted[place]

    def _catch_up(self) -> None:
        end: i64 = len(self.numbers)
        first, self.is_stale = end - self.size, False
        changes = max(first - self.sorted_first, end - self.sorted_end)
        if self.sorted_first < 0 or first > self.sorted_end or changes > _ONE_BY_ONE:
            ordered = np.sort(np.asarray(self.numbers)[first:])
            self.sorted, self.sorted_first, self.sorted_end = floats(ordered), first, end
        while self.sorted_first < first or self.sorted_end < end:
            hole = count = self.sorted_end - self.sorted_first
            if self.sorted_first < first:
                hole = _below(self.sorted, count, self.numbers[self.sorted_first], False)
                self.sorted_first += 1
                count -= 1
            elif count == len(self.sorted):
                self.sorted = append(self.sorted, 0.0)
            if self.sorted_end < end:
                _fill(self.sorted, hole, count, self.numbers[self.sorted_end])
                self.sorted_end += 1
            else:
                _fill(self.sorted, hole, count, math.inf)

    def save(self) -> list[tuple[int, float]]:
        places = range(len(self.numbers) - int(self.size), len(self.numbers))
        return [(int(self.positions[place]), self.numbers[place]) for place in places]

    def restore(self, saved: list[tuple[int, float]]) -> None:
        for position, number in saved:
            self.add(position, number)


def _below(items: vec[float], count: i64, number: float, or_equal: bool) -> i64:
    """Count the first `count` items that are below `number`, by binary search."""
    low: i64 = 0
    # Arithmetic stands in for a branch that the processor could not predict.
    while count > 0:
        half = count >> 1
        item = items[low + half]
        below = i64(item <= number) if or_equal else i64(item < number)
        low += -below & (count - half)
        count = half
    return low


def _fill(items: vec[float], hole: i64, last: i64, number: float) -> None:
    """Move the hole to where `number` belongs among the items up to `last`, and put it there."""
    while hole > 0 and items[hole - 1] > number:
        items[hole] = items[hole - 1]
        hole -= 1
    while hole < last and items[hole + 1] < number:
        items[hole] = items[hole + 1]
        hole += 1
    items[hole] = number
