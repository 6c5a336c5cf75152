"""CFP (Algorithm 3): the fusion patterns that occurrences of a suffix go on to."""

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, level_offsets


def cfp(keypoints: Floats, suffix: Pattern, starts: Ints, keep_ties: bool) -> dict[int, Ints]:
    """Split the occurrences of `suffix` by the slot of their next keypoint.

    Each slot stands for one fusion pattern, `extended(suffix, slot)`. An occurrence with no next
    keypoint is dropped.
    """
    following = keypoints[len(suffix) :].take(starts)
    if not suffix:
        return {0: starts.compress(~np.isnan(following))}
    levels = level_offsets(suffix)
    found: dict[int, Ints] = {}

    def search(low: int, high: int, starts: Ints, following: Floats) -> None:
        """Run the paper's binary search on all occurrences that have taken the same path."""
        if low == high:
            found[2 * low] = starts
            return
        middle = (low + high) // 2
        level = keypoints[levels[middle] :].take(starts)
        for side, bounds in (
            (following < level, (low, middle)),
            (following > level, (middle + 1, high)),
        ):
            chosen = side.nonzero()[0]
            if len(chosen) == len(starts):
                search(*bounds, starts, following)
            elif len(chosen):
                search(*bounds, starts.take(chosen), following.take(chosen))
        if keep_ties and len(tied := starts.compress(following == level)):
            found[2 * middle + 1] = tied

    if len(starts):
        search(0, len(levels), starts, following)
    return found
