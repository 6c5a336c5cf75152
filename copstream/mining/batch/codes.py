"""Numbers every short pattern, so that all of them can be counted in a few passes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, extended


class PatternCodes:
    """The patterns of some lengths, numbered from 0 up to `count`."""

    def __init__(self, lengths: range, keep_ties: bool) -> None:
        self.lengths = lengths
        self.keep_ties = keep_ties
        sizes = [math.prod(map(self._slots, range(length))) for length in lengths]
        self.firsts = [sum(sizes[:place]) for place in range(len(sizes))]
        self.count = sum(sizes)

    def _slots(self, earlier: int) -> int:
        return 2 * earlier + 1 if self.keep_ties else earlier + 1

    def of(self, keypoints: Floats) -> Iterator[tuple[int, Ints, Ints]]:
        """Yield, for each length: that length, the starts of its patterns, and their numbers."""
        codes, valid = np.zeros(len(keypoints), np.int32), ~np.isnan(keypoints)
        for earlier in range(1, self.lengths[-1]):
            count = max(len(keypoints) - earlier, 0)
            newest, slot = keypoints[earlier:], np.zeros(count, np.int8)
            valid = valid[:count] & ~np.isnan(newest)
            for at in range(earlier):
                older = keypoints[at : at + count]
                slot += older < newest
                if self.keep_ties:
                    slot += older <= newest
                else:
                    valid &= older != newest
            codes = codes[:count] * self._slots(earlier) + slot
            if earlier + 1 in self.lengths:
                starts = np.flatnonzero(valid)
                first = self.firsts[self.lengths.index(earlier + 1)]
                yield earlier + 1, starts, codes[starts].astype(np.int64) + first

    def length_of(self, numbers: Any) -> Any:
        return self.lengths[0] + np.searchsorted(self.firsts, numbers, "right") - 1

    def pattern(self, number: int) -> Pattern:
        """Return the pattern of a number that `of` has given."""
        length = int(self.length_of(number))
        code, slots = number - self.firsts[self.lengths.index(length)], []
        for earlier in range(length - 1, 0, -1):
            code, slot = divmod(code, self._slots(earlier))
            slots.append(slot if self.keep_ties else 2 * slot)
        pattern: Pattern = (1,)
        for slot in reversed(slots):  # here it counts keypoints, and `extended` counts levels
            places = [k / 2 for k in range(1, 2 * max(pattern) + 2)]
            sums = [sum((old < new) + (old <= new) for old in pattern) for new in places]
            pattern = extended(pattern, sums.index(slot))
        return pattern
