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
from copstream.mining.stream.window import Window, word_of


class CompiledTarget:
    """A prefix or a shape, laid out for matching. It holds no series, so miners can share it."""

    def __init__(self, length: i64) -> None:
        self.length = length
        self.mask: i64 = 0  # it can only end where the window's word has these bits
        self.word: i64 = 0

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
        self.mask, self.word = word_of(prefix)

    def occurs_at(self, window: Window, first: i64) -> bool:
        return self.suffix_at(window, first + 1) and self.first_fits(window, first)

    def suffix_at(self, window: Window, first: i64) -> bool:
        """Return whether the suffix occurs here, by FAV's verification in the order of ranks."""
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
        """Return whether the keypoint before the suffix completes the prefix (VOP)."""
        value = window.value(first)
        if self.equal > 0:
            return value == window.value(first + self.equal)
        if self.lower > 0 and value <= window.value(first + self.lower):
            return False
        return self.upper == 0 or value < window.value(first + self.upper)


@final
class Fusions:
    """The occurrences of a prefix's fusion patterns, updated when they are read."""

    def __init__(self, compiled: CompiledPrefix, window: Window, keep_ties: bool) -> None:
        self.compiled = compiled
        self.window = window
        self.keep_ties = keep_ties
        self.first: i64 = 0  # the next start to look at
        self.fusions: list[Fifo | None] = [None] * (2 * len(compiled.levels) + 1)

    def _catch_up(self) -> None:
        """Process the keypoints since the last call, in O(prefix) each."""
        compiled, window = self.compiled, self.window
        self.first = max(self.first, window.start)
        while self.first + compiled.length <= window.end:
            first, last = self.first, self.first + compiled.length - 1
            if compiled.suffix_at(window, first) and not window.has_gap(first, last):
                self._join_fusion(first, window.slot(compiled.levels, first, window.value(last)))
            self.first += 1

    def _join_fusion(self, first: i64, slot: i64) -> None:
        if slot & 1 and not self.keep_ties:
            return
        starts = self.fusions[slot]
        if starts is None:
            starts = self.fusions[slot] = Fifo()
        while starts.size > 0 and starts.oldest < self.window.start:
            starts.pop()
        starts.push(first)

    def starts(self) -> dict[Pattern, list[int]]:
        """Return where each fusion pattern's occurrences start in the window."""
        self._catch_up()
        found: dict[Pattern, list[int]] = {}
        for slot, starts in enumerate(self.fusions):
            if starts is not None:
                live = [int(first) for first in starts.snapshot() if first >= self.window.start]
                if live:
                    found[extended(self.compiled.suffix, slot)] = live
        return found
