"""What followed the same pattern before, for patterns of several lengths."""

import math
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.engine.forecast.counts import STEP_BITS, Counts
from copstream.mining.stream.fifo import Fifo
from copstream.mining.stream.window import Window

LONGER: Final = (0, 2, 4, 7, 12)  # than the keypoints that cut the bands
DEPTHS: Final = 5
_PRIOR: Final = 0.3
_PASSED: Final = 1 << 31  # a count of passes and a count of stops share one sum
_MODULUS: Final = 1_099_511_627_689  # a prime, small enough that no product leaves 63 bits
_MULTIPLIER: Final = 2_796_203


@final
class Contexts:
    """Counts, for each pattern and each edge ahead, how often the next keypoint passed that edge.

    A case counts for as long as its pattern lies wholly in the window. So the counts follow from
    the window alone, and are not saved.
    """

    def __init__(self, window: Window, width: i64) -> None:
        self.window = window
        self.lengths = vec[i64]([width + more for more in LONGER])
        self.counts = Counts()
        self.cases = [Fifo() for _ in LONGER]  # start, key, outcome, start, key, outcome...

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
            keys = append(keys, code << STEP_BITS)
        return keys

    def evidence(self, key: i64, step: i64) -> float:
        """Return the log odds of passing edge `step`, or NaN if no case got that far."""
        both = self.counts.get(key + step)
        if both == 0:
            return math.nan
        return math.log((float(both >> 31) + _PRIOR) / (float(both & (_PASSED - 1)) + _PRIOR))

    def learn(self, keys: vec[i64], end: i64, passed: i64, stopped: bool) -> None:
        outcome = 2 * passed + i64(stopped)
        for depth in range(len(keys)):
            cases = self.cases[depth]
            cases.push(end - self.lengths[depth])
            cases.push(keys[depth])
            cases.push(outcome)
            self._count(keys[depth], outcome, 1)

    def forget(self, start: i64) -> None:
        for cases in self.cases:
            while cases.size > 0 and cases.oldest < start:
                cases.pop()
                key = cases.pop()
                self._count(key, cases.pop(), -1)

    def _count(self, key: i64, outcome: i64, sign: i64) -> None:
        for step in range(outcome >> 1):
            self.counts.add(key + step, sign * _PASSED)
        if outcome & 1:
            self.counts.add(key + (outcome >> 1), sign)
