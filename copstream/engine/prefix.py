"""All that a miner keeps for one prefix or shape."""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.engine.builders import EventBuilder
from copstream.engine.settings import Settings
from copstream.events import CopsEvent
from copstream.mining.stream.changes import ChangeLog
from copstream.mining.stream.matcher import CompiledPrefix, Fusions
from copstream.mining.stream.node import Node
from copstream.mining.stream.order import in_order
from copstream.mining.stream.shapes import compile_target
from copstream.mining.stream.tree import NEVER, Tree
from copstream.mining.stream.window import Window

FULL_EVERY: Final = 1000  # every so many cops events one is full, for late joiners


@final
class PrefixTracker:
    """The tree of one target, or with None the tree of all patterns."""

    def __init__(
        self, target: Target | None, window: Window, settings: Settings, builder: EventBuilder
    ) -> None:
        self.builder = builder
        self.target = target
        self.prefix = prefix_of(target)
        self.shape = shape_name(target)
        compiled = self.compiled = None if target is None else compile_target(target)
        self.mask: i64 = 0 if compiled is None else compiled.mask
        self.word: i64 = 0 if compiled is None else compiled.word
        self.fusions: Fusions | None = None
        self.counted_ranks: i64 = 0
        self.width: i64 = settings.context if compiled is None else compiled.length  # of forecasts
        self.completed = False  # whether the newest keypoint ends an occurrence
        self.tree = Tree(
            window,
            self.prefix or (1,),
            1 if compiled is None else compiled.length,
            settings.minsup,
            settings.max_length,
            self.width,
            settings.keep_ties,
            eager="cops" in settings.emit,
        )
        self.log = ChangeLog()
        self.every: i64 = settings.every
        self.always_full: bool = settings.full
        self.reported_at: i64 = 0  # the window's end at the last cops event
        self.reports: i64 = 0

    def advance(self, value: float) -> None:
        """Take the window's newest keypoint."""
        compiled, window = self.compiled, self.tree.window
        self.completed = compiled is None or (
            window.word & self.mask == self.word
            and self._fits()
            and compiled.occurs_at(window, window.end - self.width)
        )
        self.tree.advance(value, self.completed)

    def fusion_starts(self) -> dict[Pattern, list[int]]:
        compiled, tree = self.compiled, self.tree
        if self.fusions is None and isinstance(compiled, CompiledPrefix):
            self.fusions = Fusions(compiled, tree.window, tree.keep_ties)
        return {} if self.fusions is None else self.fusions.starts()

    def _fits(self) -> bool:
        window = self.tree.window
        return window.end - self.width >= max(window.start, window.stretch_start)

    def can_forecast(self) -> bool:
        """Whether the newest keypoints are the target or, without one, a whole context."""
        return self.completed and self._fits()

    def has_report(self) -> bool:
        return self.log.count > 0 and self.tree.window.end - self.reported_at >= self.every

    def report(
        self, key: str | None, seq: i64, index: i64, time: str | None, full: bool
    ) -> CopsEvent:
        """The event for the changes since the last one."""
        self.reported_at = self.tree.window.end
        self.reports += 1
        full = full or self.always_full or self.reports % FULL_EVERY == 0
        nodes: list[Node] = []
        removed: list[Pattern] = []
        for changed in in_order(self.log.take(), self.tree.minsup):
            if changed.now == 0:
                removed.append(changed.pattern())
            else:
                nodes.append(changed)
        if full:
            nodes = self.tree.frequent()
        support = i64(-1) if self.compiled is None else self.tree.root.support
        truncated = self.tree.longest > 0
        return self.builder.cops_event(
            key, seq, index, time, self.prefix, support, nodes, removed, full, truncated, self.shape
        )


@final
class Dispatcher:
    """Hands a keypoint only to the trackers that it can concern, which of many are few."""

    def __init__(self, trackers: list[PrefixTracker], window: Window) -> None:
        self.trackers = trackers
        self.window = window
        self.ranks: i64 = 0  # of all the trees
        # For each tracker, a mask of the window's word and the bits that let a keypoint through.
        self.gates = vec[i64]([0] * (2 * len(trackers)))
        self.rest_ends: i64 = NEVER  # the least `rests_until` of the trees behind closed gates

    def advance(self, value: float) -> None:
        if self.window.start > self.rest_ends or self.window.was_read:
            self._wake()
        gates, word = self.gates, self.window.word
        for number in range(i64(len(gates)) >> 1):
            if word & gates[2 * number] == gates[2 * number + 1]:
                self._hand_over(number, value)

    def _wake(self) -> None:
        self.rest_ends, self.window.was_read = NEVER, False
        for number in range(i64(len(self.trackers))):
            self._set_gate(number, self.trackers[number], self.window.start)

    def _hand_over(self, number: i64, value: float) -> None:
        tracker = self.trackers[number]
        self.ranks -= tracker.counted_ranks
        tracker.advance(value)
        tracker.counted_ranks = tracker.tree.ranks
        self.ranks += tracker.counted_ranks
        self._set_gate(number, tracker, 0)

    def _set_gate(self, number: i64, tracker: PrefixTracker, start: i64) -> None:
        """It stands open for a tracker that needs the next keypoint, whatever that is."""
        until = tracker.tree.rests_until()
        if tracker.completed or until < start:
            self.gates[2 * number] = self.gates[2 * number + 1] = 0
        else:
            self.gates[2 * number], self.gates[2 * number + 1] = tracker.mask, tracker.word
            self.rest_ends = min(self.rest_ends, until)
