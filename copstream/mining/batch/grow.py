"""COP-Miner (Algorithm 6): grows the COPs of a prefix from a series' keypoints."""

import math
from collections.abc import Iterator

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, suffix_of
from copstream.base.shapes import Shape, Target, prefix_of
from copstream.mining.batch.fusion import cfp
from copstream.mining.batch.prefix import vop
from copstream.mining.batch.search import fav
from copstream.mining.batch.shapes import find_shape
from copstream.mining.batch.superpatterns import css

ANY_KEYPOINT: Pattern = (1,)  # the prefix that every pattern has


class OverfullError(Exception):
    """The lengths of the patterns add up to more than is allowed."""


def find(keypoints: Floats, target: Target | None) -> Ints:
    """Return the starts of the prefix or shape, or with None of every keypoint.

    This is the paper's preparation stage.
    """
    if isinstance(target, Shape):
        return find_shape(keypoints, target)
    if target is None:
        return fav(keypoints, ANY_KEYPOINT)
    return vop(keypoints, target, fav(keypoints, suffix_of(target)))


def extensions(
    keypoints: Floats, pattern: Pattern, starts: Ints, minsup: int, keep_ties: bool
) -> Iterator[tuple[Pattern, Ints]]:
    """Run CFP and CSS once, and yield the frequent patterns that are one keypoint longer."""
    fusions = cfp(keypoints, suffix_of(pattern), starts + 1, keep_ties)
    return css(keypoints, pattern, fusions, minsup, keep_ties)


def grow(
    keypoints: Floats,
    target: Target | None,
    starts: Ints,
    minsup: int,
    max_length: int,
    keep_ties: bool,
    max_ranks: float = math.inf,
) -> list[tuple[Pattern, Ints]]:
    """Return all COPs with their starts, by length, then falling support, then pattern."""
    found = []
    # A shape's occurrences have several patterns, which the first rounds tell apart.
    waiting = [(prefix_of(target) or ANY_KEYPOINT, starts)]
    while waiting:  # depth first, so that a pattern's keypoints are still in the cache
        longer = list(extensions(keypoints, *waiting.pop(), minsup, keep_ties))
        found += [cop for cop in longer if len(cop[0]) > len(target or ())]
        max_ranks -= sum(len(pattern) for pattern, _ in longer)
        if max_ranks < 0:
            raise OverfullError
        waiting += [cop for cop in longer if len(cop[0]) < max_length]
    return sorted(found, key=lambda cop: (len(cop[0]), -len(cop[1]), cop[0]))
