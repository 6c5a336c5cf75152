"""What followed the same pattern before, for patterns of several lengths."""

import math
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.engine.forecast.counts import NEAR_BITS, Counts
from copstream.mining.stream.fifo import Fifo
from copstream.mining.stream.window import Window

LONGER: Final = (0, 2, 4, 7, 12)  # than the keypoints that cut the bands
DEPTHS: Final = 5
_PRIOR: Final = 0.3
_MODULUS: Final = 1_099_511_627_689  # a prime, small enough that no product leaves 63 bits
_MULTIPLIER: Final = 2_796_203
_GAP_BITS: Final = 16
LONGEST_GAP: Final = (1 << _GAP_BITS) - 1


@final
class Contexts:
    """Counts, for each pattern and each edge ahead, how often the next keypoint passed that edge.

    A case counts for as long as its pattern lies wholly in the window. So the counts follow from
    the window alone, and are not saved.

    A key is a hash of 40 bits, and 7 bits for twice the edge, plus 1 for a stop at it. No pattern
    has more than 63 edges. A case takes one word: the key of its end, and its distance from the
    case before it.
    """

    def __init__(self, window: Window, width: i64) -> None:
        self.window = window
        self.lengths = vec[i64]([width + more for more in LONGER])
        self.counts = Counts()
        self.cases = [Fifo() for _ in LONGER]
        # The starts of the newest case of each length, and of the one before the oldest.
        self.newest = vec[i64]([0] * DEPTHS)
        self.forgotten = vec[i64]([0] * DEPTHS)

    def keys(self, earliest: i64, end: i64, situation: i64) -> vec[i64]:
        """Hash `situation` with the pattern before `end`, for each length that fits."""
        values, mask = self.window.values, self.window.mask
        keys = vec[i64](capacity=DEPTHS)
        code = situation + 1
        first = end - 1
        for length in self.lengths:
            if end - length < earliest:
                break
            while first > end - length:
                first -= 1
                value = values[first & mask]
                rank: i64 = 0
                for position in range(first + 1, end):
                    other = values[position & mask]
                    rank += i64(other < value) + i64(other <= value)
                code = ((code + rank) * _MULTIPLIER + 1) % _MODULUS
            keys = append(keys, code << NEAR_BITS)
        return keys

    def evidence(self, key: i64, step: i64) -> float:
        """Return the log odds of passing edge `step`, or NaN if no case got that far."""
        passes, stops = self.counts.get(key + 2 * step), self.counts.get(key + 2 * step + 1)
        if passes + stops == 0:
            return math.nan
        return math.log((float(passes) + _PRIOR) / (float(stops) + _PRIOR))

    def learn(self, keys: vec[i64], end: i64, passed: i64, stopped: bool) -> None:
        counts = self.counts
        for depth in range(len(keys)):
            key = keys[depth]
            self._queue(depth, end - self.lengths[depth], key + 2 * passed + i64(stopped))
            for step in range(passed):
                counts.increase(key + 2 * step)
            if stopped:
                counts.increase(key + 2 * passed + 1)

    def _queue(self, depth: i64, start: i64, case: i64) -> None:
        cases = self.cases[depth]
        if cases.size == 0:
            self.forgotten[depth] = self.newest[depth] = start
        gap, self.newest[depth] = start - self.newest[depth], start
        while gap > LONGEST_GAP:  # cases that count nothing fill a gap too long for its bits
            cases.push(LONGEST_GAP)
            gap -= LONGEST_GAP
        cases.push(case << _GAP_BITS | gap)

    def forget(self, start: i64) -> None:
        counts = self.counts
        for depth in range(i64(DEPTHS)):
            cases = self.cases[depth]
            while cases.size > 0 and self.forgotten[depth] + (cases.oldest & LONGEST_GAP) < start:
                word = cases.pop()
                self.forgotten[depth] += word & LONGEST_GAP
                case = word >> _GAP_BITS
                for key in range(case >> NEAR_BITS << NEAR_BITS, case - 1, 2):
                    counts.decrease(key)
                if case & 1:
                    counts.decrease(case)
