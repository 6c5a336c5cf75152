"""One pattern in the tree of a prefix's extensions."""

from functools import lru_cache
from typing import Optional, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern, extended, level_offsets


@lru_cache(maxsize=1000)
def successors(ranks: Pattern) -> list[Pattern]:
    """Return the extensions without ties. All series share the lists, so never change one."""
    return [extended(ranks, 2 * band) for band in range(max(ranks) + 1)]


@final
class Node:
    """A pattern and its support.

    `open` creates `children` and `levels` when it is first extended.
    """

    def __init__(self, parent: "Node | None", slot: i64, length: i64) -> None:
        self.support: i64 = 0
        self.parent = parent
        self.length = length
        self.children = vec[Optional[Node]]()  # by slot  # noqa: UP045
        self.levels = vec[i64]()  # as `level_offsets` gives them
        self.parked: i64 = -1  # the number of the occurrence that was parked here last
        self.slot = slot  # of its last keypoint in the parent
        self.ranks: Pattern | None = None
        self.start_code: i64 = 0  # see `initials`
        self.successors: list[Pattern] | None = None
        self.opening: bytes | None = None  # of its entry in JSON
        self.is_noted = False  # these three belong to the `ChangeLog`
        self.before: i64 = 0
        self.now: i64 = 0

    def is_open(self) -> bool:
        return len(self.children) > 0

    def open(self) -> None:
        parent = self.parent
        if parent is None:
            self.levels = vec[i64](level_offsets(self.pattern()))
        elif self.slot & 1:
            self.levels = parent.levels
        else:
            self.levels = _inserted(parent.levels, self.slot >> 1, parent.length)
        self.children = vec[Optional[Node]]([None] * (2 * len(self.levels) + 1))  # noqa: UP045

    def child_support(self, slot: i64) -> i64:
        child = self.children[slot]
        if child is None:
            return 0
        return child.support

    def initials(self) -> i64:
        """Pack the first ranks into a sort key.

        Among patterns of one length it never contradicts their order.
        """
        if self.start_code == 0:
            shift: i64 = 60
            for rank in self.pattern():
                shift -= 5
                self.start_code += min(i64(rank), 31) << shift
                if shift == 0 or rank >= 31:
                    break
        return self.start_code

    def pattern(self) -> Pattern:
        """Return the ranks, computed on first use."""
        known = self.ranks
        if known is not None:
            return known
        path: list[Node] = []
        node: Node | None = self
        while node is not None and node.ranks is None:
            path.append(node)
            node = node.parent
        assert node is not None
        assert node.ranks is not None
        ranks = node.ranks
        for step in reversed(path):
            ranks = step.ranks = extended(ranks, step.slot)
        return ranks

    def successor_patterns(self) -> list[Pattern]:
        """Return the pattern that a keypoint makes strictly within each band, lowest first."""
        patterns = self.successors
        if patterns is None:
            patterns = self.successors = successors(self.pattern())
        return patterns


def _inserted(items: vec[i64], place: i64, item: i64) -> vec[i64]:
    longer = vec[i64](capacity=len(items) + 1)
    for old in range(len(items) + 1):
        if old == place:
            longer = append(longer, item)
        if old < len(items):
            longer = append(longer, items[old])
    return longer
