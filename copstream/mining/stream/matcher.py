"""FAV, VOP and CFP for one new keypoint at a time."""

from typing import final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.patterns import (
    Pattern,
    extended,
    level_offsets,
    neighbours_of_first,
    rank_order,
    suffix_of,
)
from copstream.mining.stream.fifo import Fifo
from copstream.mining.stream.window import Window


class CompiledTarget:
    """A prefix or a shape, laid out for matching. It holds no series, so miners can share it."""

    def __init__(self, length: i64) -> None:
        self.length = length

    def occurs_at(self, window: Window, first: i64) -> bool:
        raise NotImplementedError


@final
class CompiledPrefix(CompiledTarget):
    def __init__(self, prefix: Pattern) -> None:
        super().__init__(len(prefix))
        suffix = suffix_of(prefix)
        order = rank_order(suffix)
        self.prefix = prefix
        self.suffix = suffix
        self.order = vec[i64](order)
        self.ranks = vec[i64]([suffix[offset] for offset in order])
        self.levels = vec[i64](level_offsets(suffix))
        lower, equal, upper = neighbours_of_first(prefix)
        self.lower: i64 = lower
        self.equal: i64 = equal
        self.upper: i64 = upper
        word = 0
        for step in range(1, len(suffix)):
            word = 2 * word + int(suffix[step] > suffix[step - 1])
        self.word: i64 = word
        self.word_mask: i64 = (1 << (len(suffix) - 1)) - 1

    def occurs_at(self, window: Window, first: i64) -> bool:
        return self.suffix_at(window, first + 1) and self.first_fits(window, first)

    def suffix_at(self, window: Window, first: i64) -> bool:
        """FAV's verification: walk the keypoints in the order of their ranks."""
        below = window.value(first + self.order[0])
        for place in range(1, self.length - 1):
            value = window.value(first + self.order[place])
            if self.ranks[place] == self.ranks[place - 1]:
                if value != below:
                    return False
            elif value <= below:
                return False
            below = value
        return True

    def first_fits(self, window: Window, first: i64) -> bool:
        """VOP: whether the keypoint before an occurrence of the suffix makes it the prefix."""
        value = window.value(first)
        if self.equal > 0:
            return value == window.value(first + self.equal)
        if self.lower > 0 and value <= window.value(first + self.lower):
            return False
        return self.upper == 0 or value < window.value(first + self.upper)


@final
class Matcher:
    """Finds the prefix's occurrences and keeps those of its fusion patterns."""

    def __init__(self, compiled: CompiledPrefix, window: Window, keep_ties: bool) -> None:
        self.compiled = compiled
        self.window = window
        self.keep_ties = keep_ties
        self.word: i64 = 0
        self.previous = 0.0
        self.after_suffix = False
        self.fusions: list[Fifo | None] = [None] * (2 * len(compiled.levels) + 1)

    def advance(self, value: float) -> bool:
        """Take the window's newest keypoint, and say whether it completes the prefix. O(prefix)."""
        compiled, window = self.compiled, self.window
        first = window.end - compiled.length
        earliest = max(window.start, window.stretch_start)
        if self.after_suffix and first >= earliest:
            self._join_fusion(first, window.slot(compiled.levels, first, value))
        self.word = ((self.word << 1) | i64(value > self.previous)) & compiled.word_mask
        self.previous = value
        self.after_suffix = (
            self.word == compiled.word
            and first + 1 >= earliest
            and compiled.suffix_at(window, first + 1)
        )
        return self.after_suffix and first >= earliest and compiled.first_fits(window, first)

    def _join_fusion(self, first: i64, slot: i64) -> None:
        if slot & 1 and not self.keep_ties:
            return
        starts = self.fusions[slot]
        if starts is None:
            starts = self.fusions[slot] = Fifo()
        # A list is trimmed only when it grows, which keeps expiry off the path of other keypoints.
        while starts.size > 0 and starts.oldest < self.window.start:
            starts.pop()
        starts.push(first)

    def fusion_starts(self) -> dict[Pattern, list[int]]:
        """Where each fusion pattern's occurrences start in the window."""
        found: dict[Pattern, list[int]] = {}
        for slot, starts in enumerate(self.fusions):
            if starts is not None:
                live = [int(first) for first in starts.snapshot() if first >= self.window.start]
                if live:
                    found[extended(self.compiled.suffix, slot)] = live
        return found
