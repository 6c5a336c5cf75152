"""One clock for several series, so that those that move together are not separate evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.series import Series
from copstream.base.times import NO_TIME


class Ticks(NamedTuple):
    """Where the values of one series lie on the clock of its sample."""

    of_values: Ints
    length: int  # of the whole clock

    def moments(self) -> Ints:
        """Return a number for each value that rises, even among the values of one tick."""
        ticks = self.of_values
        return (ticks << 32) + np.arange(len(ticks)) - np.searchsorted(ticks, ticks)

    def blocks(self, count: int) -> Ints:
        """Cut the clock into so many equal blocks, and return the block of each value."""
        return self.of_values * count // self.length


def common_clock(members: Sequence[Series]) -> list[Ticks]:
    """Give values of about the same time the same tick. Without times, the indexes serve.

    The ticks are the times of the longest series, and those of the others where it has none near.
    A fixed grid would not do, for stamps that jitter around one of its lines fall on both sides.
    """
    stamps = [np.maximum.accumulate(each.stamps()) for each in members] if len(members) > 1 else []
    if not stamps or any((own == NO_TIME).all() for own in stamps):
        count = max(len(series.values) for series in members)
        return [Ticks(np.arange(len(series.values)), count) for series in members]
    # Halved, so that the difference of any two fits in 64 bits.
    stamps = [np.maximum(own, own[own != NO_TIME][0]) // 2 for own in stamps]
    distinct = sorted(map(np.unique, stamps), key=len, reverse=True)
    grid = distinct[0]
    for own in distinct[1:]:
        near = np.median(np.diff(own)) / 2 if len(own) > 1 else 0
        if len(far := own[abs(grid[_nearest(grid, own)] - own) > near]):
            grid = np.union1d(grid, far)
    return [Ticks(_nearest(grid, own), len(grid)) for own in stamps]


def _nearest(grid: Ints, times: Ints) -> Ints:
    return np.searchsorted(grid[:-1] + np.diff(grid) // 2, times)
