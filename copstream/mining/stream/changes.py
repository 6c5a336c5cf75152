"""What happened to the COPs since they were last reported."""

from typing import Final, final

from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.mining.stream.node import Node

_SLACK: Final = 48  # entries with no net change that are kept before a cleanup


@final
class ChangeLog:
    """Net changes: a support that goes and comes back between two reports is none.

    A change is kept on its node, as `before` and `now`. Each is 0 while the pattern is not a COP.
    """

    def __init__(self) -> None:
        self.count: i64 = 0
        self._nodes: list[Node] = []
        self._dropped: dict[Pattern, Node] = {}  # those of them that have left the tree

    def note(self, node: Node, before: i64, now: i64) -> None:
        if node.is_noted:
            self.count -= i64(node.before != node.now)
        else:
            if len(self._dropped) > 0 and node.pattern() in self._dropped:
                former = self._dropped.pop(node.pattern())
                self.count -= i64(former.before != former.now)
                before, former.before = former.before, former.now
            if len(self._nodes) > 4 * self.count + _SLACK:
                self._nodes = self._changed()
            node.is_noted, node.before = True, before
            self._nodes.append(node)
        node.now = now
        self.count += i64(node.before != now)

    def drop(self, node: Node) -> None:
        """Remember a changed node that has left the tree, because another may take its pattern."""
        if node.before != node.now:
            self._dropped[node.pattern()] = node

    def _changed(self) -> list[Node]:
        """Return the nodes with a net change, and unmark the others."""
        changed: list[Node] = []
        for node in self._nodes:
            node.is_noted = node.before != node.now
            if node.is_noted:
                changed.append(node)
        return changed

    def take(self) -> list[Node]:
        """Empty the log, and return its changes."""
        nodes = self._nodes if len(self._nodes) == self.count else self._changed()
        self._nodes, self.count = [], 0
        if len(self._dropped) > 0:
            self._dropped.clear()
        for node in nodes:
            node.is_noted = False
        return nodes

    def save(self) -> list[tuple[Pattern, int, int]]:
        return sorted([(n.pattern(), n.before, n.now) for n in self._nodes if n.before != n.now])

    def restore(self, saved: list[tuple[Pattern, int, int]], cops: list[Node]) -> None:
        by_pattern = {node.pattern(): node for node in cops}
        for pattern, before, now in saved:
            node = by_pattern.get(pattern) or Node(None, 0, len(pattern))
            node.ranks = pattern
            self.note(node, before, now)
            if pattern not in by_pattern:
                self.drop(node)
