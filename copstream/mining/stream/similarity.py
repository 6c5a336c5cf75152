"""Finds the stretches of a series that resemble an example, at half to twice its length.

Each stretch is reduced to a fixed number of means and z-normalised. Its distance from the example
is that of dynamic time warping in a narrow band, times the squared ratio of the two curves'
complexities, which keeps a smooth example from matching noise (Batista, Wang and Keogh, 2011).
Searches and the live rule both feed a `Scanner`, one value at a time.
"""

import math
from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import floats, zeros

SHORTEST: Final = 8  # values in an example
LONGEST: Final = 100_000
WITHIN: Final = 0.3  # the distance at which a stretch counts as alike, unless another is given
_POINTS: Final = 64
_LENGTHS: Final = 9
_LOOKS: Final = 16  # at each length, while so many values come
_SIZES: Final = 3.0  # by this factor a stretch may be taller or flatter than the example
_LEAST_CORRELATION: Final = 0.5
_MOST_MISSING: Final = 0.1  # of a stretch
_FLAT: Final = 1e-12  # of the values' size. A smaller deviation is rounding.


@final
class Example:
    """An example as the search needs it. Its values must be finite. Scanners may share it."""

    def __init__(self, value_array: Any, any_size: bool) -> None:
        count = len(value_array)
        self.points: i64 = min(_POINTS, max(count // 2, SHORTEST))
        self.band: i64 = max(round(3 * int(self.points) / _POINTS), 1)
        scales = [2.0 ** (2 * step / (_LENGTHS - 1) - 1) for step in range(_LENGTHS)]
        lengths = sorted({max(round(count * scale), int(self.points)) for scale in scales})
        self.lengths = vec[i64](lengths)
        self.strides = vec[i64]([max(length // _LOOKS, 1) for length in lengths])
        self.longest: i64 = lengths[-1]
        # Room to work in, for whichever scanner is measuring.
        self.means = zeros(self.points)
        self.costs = zeros(self.points + 1)
        self.mean = self.deviation = 0.0
        self.reduce(floats(np.cumsum([0.0, *(value_array - value_array[0]), 0.0])), 0, count)
        self.is_flat = not self.deviation > _FLAT * float(abs(value_array).max())
        size = 1.0 if self.is_flat else self.deviation
        self.curve = vec[float]([(each - self.mean) / size for each in self.means])
        self.complexity = _complexity(self.curve)
        self.least_size = 0.0 if any_size else size / _SIZES
        self.most_size = math.inf if any_size else size * _SIZES

    def reduce(self, sums: vec[float], first: i64, length: i64) -> None:
        """Set `means`, their `mean` and their `deviation` from a stretch's running sums."""
        means, points = self.means, self.points
        width, before = float(length) / float(points), sums[first]
        mean = (sums[first + length] - before) / float(length)
        squares, scale = 0.0, 1.0 / width
        whole, step, rest, part = first, length // points, length % points, i64(0)
        share = 1.0 / float(points)
        for point in range(points):
            whole, part = whole + step, part + rest
            if part >= points:
                whole, part = whole + 1, part - points
            total = sums[whole]
            total += (sums[whole + 1] - total) * float(part) * share
            own = (total - before) * scale
            means[point], before = own, total
            squares += (own - mean) * (own - mean)
        self.mean, self.deviation = mean, math.sqrt(squares * share)

    def distance(self, within: float, level: float) -> float:
        """Of the stretch that was reduced last, or infinity if it is unlike or beyond `within`."""
        size, means, curve = self.deviation, self.means, self.curve
        if not (self.least_size <= size <= self.most_size and size > _FLAT * abs(level)):
            return math.inf
        product, scale = 0.0, 1.0 / size
        for point in range(self.points):
            own = (means[point] - self.mean) * scale
            means[point] = own
            product += own * curve[point]
        if not product > _LEAST_CORRELATION * float(self.points):
            return math.inf
        ratio = _complexity(means) / self.complexity
        factor = max(ratio, 1.0 / ratio) ** 2
        most = (within / factor) ** 2 * float(self.points)
        found = math.sqrt(self._warped(most * 1.000001) / float(self.points)) * factor
        return found if found <= within else math.inf

    def _warped(self, most: float) -> float:
        """The least sum of squared gaps from `means` to the example, or infinity past `most`."""
        means, curve, costs, points = self.means, self.curve, self.costs, self.points
        for place in range(points + 1):
            costs[place] = math.inf
        costs[0] = 0.0
        for row in range(points):
            first, end = max(row - self.band, 0), min(row + self.band + 1, points)
            own, diagonal, left, least = means[row], costs[first], math.inf, math.inf
            costs[first] = math.inf
            for column in range(first, end):
                above, gap = costs[column + 1], own - curve[column]
                best = above if above < diagonal else diagonal
                left = gap * gap + (left if left < best else best)
                costs[column + 1], diagonal = left, above
                least = left if left < least else least
            if least > most:
                return math.inf
        return costs[points]


def _complexity(curve: vec[float]) -> float:
    total = 0.0
    for point in range(1, len(curve)):
        step = curve[point] - curve[point - 1]
        total += step * step
    return math.sqrt(total)


@final
class Scanner:
    """Follows one series. After `add`, `found` has the like stretches that end at that value.

    A missing value repeats the one before it. A stretch may lack a tenth of its values, or none
    with `breaks`. Nine lengths are tried, each at every sixteenth of itself, and a stretch must
    have a correlation above 0.5 with the example.
    """

    def __init__(self, example: Example, within: float, breaks: bool) -> None:
        self.example = example
        self.within = within
        self.breaks = breaks
        self.found: list[tuple[float, int]] = []  # distance and length, the closest first
        self._values = vec[float]()  # the newest, with NaN for a missing one
        self._sums = zeros(2)  # of those before each place, less `_origin`, and a spare
        self._missing = vec[i64]([0])  # how many there are before each place
        self._origin = self._last = 0.0
        self.case = (math.inf, -1, -1)  # the distance, first and last index of the last new case
        self._due = vec[i64]([0] * len(example.lengths))  # the next index to look at each length

    def add(self, value: float, index: i64) -> None:
        example = self.example
        if len(self._values) >= example.longest + example.longest // 2:
            self.restore(self._values[len(self._values) - example.longest :])
        self._append(value)
        if len(self.found) > 0:
            self.found = []
        count, due = i64(len(self._values)), self._due
        for number in range(len(due)):
            if index < due[number]:
                continue
            length, stride = example.lengths[number], example.strides[number]
            due[number] = index + stride - index % stride
            if index % stride == 0 and length <= count and self._is_whole(count - length, count):
                example.reduce(self._sums, count - length, length)
                if (distance := example.distance(self.within, self._last)) < math.inf:
                    self.found = sorted([*self.found, (distance, int(length))])

    def has_new_case(self, index: i64) -> bool:
        """After `add`: make `case` the closest of `found` that is not the last case over again."""
        for distance, length in self.found:
            if not overlap(self.case[1], self.case[2], index - length + 1, index):
                self.case = (distance, int(index) - length + 1, int(index))
                return True
        return False

    def _is_whole(self, first: i64, end: i64) -> bool:
        missing = self._missing
        if (count := missing[end] - missing[first]) == 0:
            return True
        has_ends = missing[first + 1] == missing[first] and missing[end] == missing[end - 1]
        return has_ends and not self.breaks and float(count) <= _MOST_MISSING * float(end - first)

    def _append(self, value: float) -> None:
        count, is_known = i64(len(self._values)), value - value == 0.0
        if is_known:
            if self._missing[count] == count:  # sums from near 0 keep the most digits
                self._origin = value
            self._last = value
        self._values = append(self._values, value if is_known else math.nan)
        self._missing = append(self._missing, self._missing[count] + (0 if is_known else 1))
        self._sums[count + 1] = self._sums[count] + (self._last - self._origin)
        self._sums = append(self._sums, 0.0)

    def values(self) -> vec[float]:
        return self._values

    def restore(self, values: vec[float]) -> None:
        """Start the sums afresh from these values, so that no rounding builds up over months."""
        self._values, self._sums, self._missing = vec[float](), zeros(2), vec[i64]([0])
        self._origin = self._last = 0.0
        for value in values:
            self._append(value)


def overlap(first: i64, last: i64, other_first: i64, other_last: i64) -> bool:
    """Whether two stretches are one case: they share more than a quarter of the shorter."""
    shared = min(last, other_last) - max(first, other_first) + 1
    return 4 * shared > min(last - first, other_last - other_first) + 1


def scan(
    scanner: Scanner, value_array: Any, first_index: i64, as_they_come: bool = False
) -> list[tuple[float, int, int]]:
    """Feed some values. Return each like stretch's distance, and its first and last index.

    With `as_they_come`, return only the first of each case, as the live rule alerts of them.
    """
    found: list[tuple[float, int, int]] = []
    values = floats(value_array)
    for place in range(len(values)):
        index = first_index + place
        scanner.add(values[place], index)
        if not as_they_come:
            for distance, length in scanner.found:
                found.append((distance, int(index) - length + 1, int(index)))
        elif scanner.has_new_case(index):
            found.append(scanner.case)
    return found
