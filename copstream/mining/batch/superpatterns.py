"""CSS (Algorithm 4): the frequent superpatterns of a pattern, by pattern fusion."""

from collections.abc import Iterator

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, extended


def css(
    keypoints: Floats, pattern: Pattern, fusions: dict[int, Ints], minsup: int, keep_ties: bool
) -> Iterator[tuple[Pattern, Ints]]:
    """Yield each frequent superpattern with its starts.

    `fusions` is CFP's result on the pattern's own occurrences, as in the paper's Example 12. So
    every occurrence in it follows one of the pattern, and the two lists need no intersecting.
    """
    unclaimed = sum(map(len, fusions.values()))
    for slot, starts in fusions.items():
        if unclaimed < minsup:
            return  # the ending strategy
        unclaimed -= len(starts)
        if len(starts) >= minsup:
            for fused, found in fuse(keypoints, pattern, slot, starts - 1, keep_ties):
                if len(found) >= minsup:
                    yield extended(pattern, fused), found


def fuse(
    keypoints: Floats, pattern: Pattern, slot: int, starts: Ints, keep_ties: bool
) -> list[tuple[int, Ints]]:
    """Share out the occurrences at which a pattern is followed by the fusion pattern of `slot`.

    Returns the slots of the superpatterns, each with its occurrences.
    """
    if pattern[0] in pattern[1:]:
        return [(slot, starts)]  # the suffix has all of the pattern's levels
    own = 2 * (pattern[0] - 1)
    if slot != own:
        return [(slot if slot < own else slot + 2, starts)]  # Case 2
    # Case 1: the first and the last keypoint fall in one slot of the suffix, so compare them.
    first, last = keypoints.take(starts), keypoints[len(pattern) :].take(starts)
    fused = [(own, starts.compress(last < first)), (own + 2, starts.compress(last > first))]
    if keep_ties:
        fused.append((own + 1, starts.compress(last == first)))
    return fused
