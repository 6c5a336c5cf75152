"""VOP (Algorithm 2): a pattern's occurrences from those of its suffix."""

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, neighbours_of_first


def vop(keypoints: Floats, pattern: Pattern, suffix_starts: Ints) -> Ints:
    """Return the starts of `pattern`. Its first keypoint is compared with two others at most."""
    starts = suffix_starts[suffix_starts.searchsorted(1) :] - 1
    first = keypoints.take(starts)
    lower, equal, upper = neighbours_of_first(pattern)
    if equal:
        fits = first == keypoints[equal:].take(starts)
    elif not upper:
        fits = first > keypoints[lower:].take(starts)
    else:
        fits = first < keypoints[upper:].take(starts)
        if lower:
            fits &= first > keypoints[lower:].take(starts)
    return starts.compress(fits)
