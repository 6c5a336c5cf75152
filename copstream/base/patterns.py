"""Order-preserving patterns and the ways that they grow.

A pattern's distinct ranks are its *levels*. A new keypoint falls in a *slot*: slot 2k lies strictly
above k levels and below the rest, and slot 2k + 1 is a tie with level k (counted from 0).
"""

from collections.abc import Iterable, Sequence

Pattern = tuple[int, ...]


def rank(values: Sequence[float]) -> Pattern:
    """Return the ranks of `values` from 1, equal values sharing one (Definition 4).

    >>> rank([8, 11, 10, 11])
    (1, 3, 2, 3)
    """
    ranks = {value: place + 1 for place, value in enumerate(sorted(set(values)))}
    return tuple([ranks[value] for value in values])


def has_ties(pattern: Pattern) -> bool:
    return max(pattern) < len(pattern)


def suffix_of(pattern: Pattern) -> Pattern:
    """Return the pattern without its first keypoint (`suffixorder`, Definition 7)."""
    return rank(pattern[1:])


def level_offsets(pattern: Pattern) -> list[int]:
    """Return the offset of one keypoint at each level, from the lowest level up."""
    return [pattern.index(level + 1) for level in range(max(pattern))]


def rank_order(pattern: Pattern) -> list[int]:
    """Return the offsets of all keypoints, from the lowest keypoint to the highest."""
    return sorted(range(len(pattern)), key=pattern.__getitem__)


def extended(pattern: Pattern, slot: int) -> Pattern:
    """Return the pattern after one more keypoint, which falls in `slot`.

    >>> extended((1, 3, 2), 2), extended((1, 3, 2), 3)
    ((1, 4, 3, 2), (1, 3, 2, 2))
    """
    new = slot // 2 + 1
    shift = 1 - slot % 2
    ranks = [old + shift if old >= new else old for old in pattern]
    ranks.append(new)
    return tuple(ranks)


def neighbours_of_first(pattern: Pattern) -> tuple[int, int, int]:
    """Return the offsets of the keypoints ranked just below, equal to and just above the first one.

    The outer two are Definition 11's lower and upper positions. An offset of 0 means none.
    """
    rest = pattern[1:]
    found = [rest.index(r) + 1 if r in rest else 0 for r in range(pattern[0] - 1, pattern[0] + 2)]
    return found[0], found[1], found[2]


def format_pattern(pattern: Iterable[int]) -> str:
    """Format a pattern as the commands take it."""
    return ",".join(map(str, pattern))
