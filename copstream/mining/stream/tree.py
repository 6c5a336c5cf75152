"""CSS made incremental: a tree of the prefix's extensions."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.mining.stream.changes import ChangeLog
from copstream.mining.stream.fifo import Fifo
from copstream.mining.stream.node import Node
from copstream.mining.stream.order import in_order
from copstream.mining.stream.window import Window

NEVER: Final[i64] = 2**62


@final
class Tree:
    """Equals CSS on the whole window after every keypoint.

    Each occurrence of the prefix sits at the deepest node that it has reached, and steps down with
    each new keypoint while that node is frequent. At a node that is not, it is *parked*. When a
    node becomes frequent, CSS is run on its parked occurrences alone. Nothing is undone when a node
    falls below `minsup`, so a support that hovers there is cheap. An occurrence costs O(its depth)
    on its way in and on its way out.

    Nodes up to `counted_length` park nothing, because forecasts need the supports of their
    extensions however rare these are. A tree that is not `eager` parks everything below them, lets
    go of old occurrences only when a new one comes, and catches up when it is read.

    An occurrence has `stem` keypoints when it comes, and only longer patterns are COPs. For a chart
    shape that is more than `prefix`, which is then one keypoint, for its occurrences differ in
    pattern.
    """

    def __init__(
        self,
        window: Window,
        prefix: Pattern,
        stem: i64,
        minsup: i64,
        max_length: i64,
        counted_length: i64,
        keep_ties: bool,
        eager: bool,
    ) -> None:
        self.window = window
        self.stem = stem
        self.minsup = minsup
        self.max_length = max_length
        self.counted_length = counted_length
        self.keep_ties = keep_ties
        self.eager = eager
        self.root = Node(None, 0, len(prefix))
        self.root.ranks = prefix
        self.root.open()
        # Occurrences are numbered as they come. Those from `oldest` on are in the window, and
        # number n stands at n - base in these three columns.
        self.oldest: i64 = 0
        self.base: i64 = 0
        self.starts = vec[i64]()
        self.nodes: list[Node] = []
        self.earlier = vec[i64]()  # the occurrence that was parked at the same node before it
        self.moving = Fifo()  # the occurrences that end at the newest keypoint and are not parked
        self.context: Node | None = None  # the one of those nodes that has `counted_length`
        self.longest: i64 = 0  # how many COPs have `max_length`
        self.ranks: i64 = 0  # the lengths of the nodes that pass occurrences on, summed
        self.log: ChangeLog | None = None

    def advance(self, value: float, completes_prefix: bool) -> None:
        """Update the tree after the window has slid and taken the keypoint `value`."""
        window, root = self.window, self.root
        self._expire()
        self.context = None
        left = self.moving.size
        while left > 0:
            left -= 1
            number = self.moving.pop()
            if number >= self.oldest and window.stretch_start < window.end - 1:
                child = self._step_down(number, value)
                if child is not None:
                    self._arrived(number, child)
        if completes_prefix:
            self.starts = append(self.starts, window.end - self.stem)
            self.earlier = append(self.earlier, 0)
            self.nodes.append(root)
            root.support += 1
            self._enter(self.oldest + root.support - 1)

    def rests_until(self) -> i64:
        """Return the last window start up to which only a new occurrence needs `advance`."""
        if self.moving.size > 0:
            return -1
        if self.eager and self.root.support > 0:
            return self.starts[self.oldest - self.base]
        return NEVER

    def _enter(self, number: i64) -> None:
        """Take a new occurrence down to the pattern of its stem, unless a tie leaves it none."""
        node, first = self.root, self.window.end - self.stem
        while node.length < self.stem:
            child = self._step_down(number, self.window.value(first + node.length))
            if child is None:
                return
            if not child.is_open():
                child.open()
                self.ranks += child.length
            node = child
        self._keep_moving(number, node)

    def _keep_moving(self, number: i64, node: Node) -> None:
        self.moving.push(number)
        if node.length == self.counted_length:
            self.context = node

    def _step_down(self, number: i64, value: float) -> Node | None:
        """Move an occurrence to the child that its next keypoint, `value`, makes."""
        place = number - self.base
        node = self.nodes[place]
        slot = self.window.slot(node.levels, self.starts[place], value)
        if slot & 1 and not self.keep_ties:
            return None
        child = node.children[slot]
        if child is None:
            child = Node(node, slot, node.length + 1)
            node.children[slot] = child
        child.support += 1
        self.nodes[place] = child
        return child

    def _arrived(self, number: i64, node: Node) -> None:
        if node.support >= self.minsup:
            self._note(node, node.support - 1)
        if not self._passes_on(node):
            self._park(number, node)
        elif node.parked < self.oldest and node.is_open():
            self._keep_moving(number, node)
        else:
            self._park(number, node)
            self._release(node)

    def _passes_on(self, node: Node) -> bool:
        return node.length <= self.counted_length or (
            self.eager and node.support >= self.minsup and node.length < self.max_length
        )

    def _park(self, number: i64, node: Node) -> None:
        self.earlier[number - self.base] = node.parked
        node.parked = number

    def _release(self, top: Node) -> None:
        """Run CSS on a node's parked occurrences, and on each child that is frequent in turn."""
        window = self.window
        waiting = [top]
        while len(waiting) > 0:
            node = waiting.pop()
            if not node.is_open():
                node.open()
                self.ranks += node.length
            numbers = self._unpark(node)
            for place in range(len(numbers) - 1, -1, -1):
                number = numbers[place]
                following = self.starts[number - self.base] + node.length
                if following == window.end:
                    self._keep_moving(number, node)
                elif not window.ends_stretch(following - 1):
                    reached = self._step_down(number, window.value(following))
                    if reached is not None:
                        self._park(number, reached)
            for child in node.children:
                if child is not None and child.parked >= self.oldest:
                    if child.support >= self.minsup:
                        self._note(child, 0)
                    if self._passes_on(child):
                        waiting.append(child)

    def _unpark(self, node: Node) -> vec[i64]:
        """Remove and return a node's parked occurrences, newest first.

        Expired ones end the chain, so it needs no cleanup.
        """
        numbers = vec[i64](capacity=node.support)
        number = node.parked
        while number >= self.oldest:
            numbers = append(numbers, number)
            number = self.earlier[number - self.base]
        node.parked = -1
        return numbers

    def _expire(self) -> None:
        while self.root.support > 0 and self.starts[self.oldest - self.base] < self.window.start:
            self._expire_oldest()

    def _expire_oldest(self) -> None:
        """Take the oldest occurrence off each node on the way up to the root."""
        gone = self.oldest - self.base
        node = self.nodes[gone]
        self.nodes[gone] = self.root
        while True:
            node.support -= 1
            parent = node.parent
            if parent is None:
                break
            if node.support + 1 >= self.minsup:
                self._note(node, node.support + 1)
            if node.support == 0:
                parent.children[node.slot] = None
                self.ranks -= node.length * i64(node.is_open())
                if node.is_noted and self.log is not None:
                    self.log.drop(node)
            node = parent
        self.oldest += 1
        gone += 1
        if gone > self.root.support + 8:
            self.starts = self.starts[gone:]
            self.earlier = self.earlier[gone:]
            self.nodes = self.nodes[gone:]
            self.base = self.oldest

    def _note(self, node: Node, before: i64) -> None:
        """Record that a node which is or was frequent no longer has the support `before`."""
        if node.length > self.max_length or node.length <= self.stem:
            return
        was = before * i64(before >= self.minsup)
        now = node.support * i64(node.support >= self.minsup)
        if node.length == self.max_length:
            self.longest += i64(now > 0) - i64(was > 0)
        log = self.log
        if log is not None:
            log.note(node, was, now)

    def frequent(self) -> list[Node]:
        """Return the COPs, by length, then falling support, then pattern. O(COPs log COPs)."""
        self._expire()
        found: list[Node] = []
        waiting = [self.root]
        eager, self.eager = self.eager, True
        while len(waiting) > 0:
            node = waiting.pop()
            if node.parked >= self.oldest and self._passes_on(node):
                self._release(node)
            for child in node.children:
                if child is not None and child.support >= self.minsup:
                    waiting.append(child)
                    if self._is_cop(child):
                        found.append(child)
        self.eager = eager
        self.window.was_read |= not eager
        return in_order(found, self.minsup)

    def _is_cop(self, node: Node) -> bool:
        return node.support >= self.minsup and self.stem < node.length <= self.max_length

    def newest_start(self) -> i64:
        """Return the start of the newest occurrence, or -1 if there is none."""
        self._expire()
        return self.starts[len(self.starts) - 1] if self.root.support > 0 else -1

    def prefix_starts(self) -> vec[i64]:
        self._expire()
        return self.starts[self.oldest - self.base :]

    def cop_starts(self) -> dict[Node, Fifo]:
        """Return the starts of each COP, in the order of `frequent`. O(sum of supports)."""
        found = {node: Fifo() for node in self.frequent()}
        for place in range(self.oldest - self.base, len(self.starts)):
            node: Node | None = self.nodes[place]
            while node is not None and node is not self.root:
                if self._is_cop(node):
                    found[node].push(self.starts[place])
                node = node.parent
        return found
