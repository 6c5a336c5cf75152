"""FAV, filtration and verification: where a pattern occurs."""

from itertools import pairwise

import numpy as np

from copstream.base.arrays import CHUNK, Bools, Floats, Ints
from copstream.base.patterns import Pattern, rank_order
from copstream.base.system.threads import map_chunks


def fav(keypoints: Floats, pattern: Pattern) -> Ints:
    """Return the positions at which the occurrences of `pattern` start."""
    if len(pattern) == 1:
        return np.flatnonzero(~np.isnan(keypoints))

    def search(start: int) -> Ints:
        part = keypoints[start : start + 4 * CHUNK + len(pattern) - 1]
        return verify(part, pattern, filtrate(part, pattern)) + start

    found = map_chunks(search, range(0, len(keypoints) - len(pattern) + 1, 4 * CHUNK))
    return np.concatenate([np.empty(0, np.int64), *found])


def filtrate(keypoints: Floats, pattern: Pattern) -> Bools:
    """Return whether the up/down word at each position is the pattern's.

    The paper searches with SBNDM2. On arrays, one pass a letter over all positions is faster.
    """
    rises = keypoints[1:] > keypoints[:-1]
    letters = (~rises, rises)
    count = len(keypoints) - len(pattern) + 1
    possible = np.ones(count, bool)
    for step, (before, after) in enumerate(pairwise(pattern)):
        possible &= letters[after > before][step : step + count]
    return possible


def _pairs_to_compare(pattern: Pattern) -> list[tuple[int, int]]:
    """List the pairs to verify.

    The furthest apart come last, because the filter says least about them.
    """
    return sorted(pairwise(rank_order(pattern)), key=lambda pair: abs(pair[0] - pair[1]))


def verify(keypoints: Floats, pattern: Pattern, possible: Bools) -> Ints:
    """Keep the possible starts whose keypoints rise in the order of the pattern's ranks."""
    checks = [
        (np.equal if pattern[low] == pattern[high] else np.less, keypoints[low:], keypoints[high:])
        for low, high in _pairs_to_compare(pattern)
    ]
    # Turning points go up and down in turn, so the filter passes half of all positions. Until few
    # are left, comparing at every position is faster than picking them out.
    count = len(possible)
    while checks and np.count_nonzero(possible) > count // 32:
        holds, below, above = checks.pop()
        possible &= holds(below[:count], above[:count])
    starts = possible.nonzero()[0]
    for holds, below, above in checks:
        starts = starts.compress(holds(below.take(starts), above.take(starts)))
    return starts
