"""All that a miner keeps for one prefix or shape."""

from typing import Final, final

from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.engine.settings import Settings
from copstream.events import CopsEvent, CopSupport
from copstream.mining.stream.changes import ChangeLog
from copstream.mining.stream.matcher import CompiledPrefix, Matcher
from copstream.mining.stream.shapes import compile_target
from copstream.mining.stream.tree import Tree
from copstream.mining.stream.window import Window

FULL_EVERY: Final = 1000  # every so many cops events one is full, for late joiners


@final
class PrefixTracker:
    """The matcher and the tree of one target, or with None the tree of all patterns."""

    def __init__(self, target: Target | None, window: Window, settings: Settings) -> None:
        self.target = target
        self.prefix = prefix_of(target)
        self.shape = shape_name(target)
        compiled = self.compiled = None if target is None else compile_target(target)
        self.matcher: Matcher | None = None
        if isinstance(compiled, CompiledPrefix):
            self.matcher = Matcher(compiled, window, settings.keep_ties)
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
            # The tree of all patterns costs as much as a forecast, so it waits until it is wanted.
            eager=compiled is not None or "cops" in settings.emit,
        )
        self.log = ChangeLog()
        self.every: i64 = settings.every
        self.always_full: bool = settings.full
        self.reported_at: i64 = 0  # the window's end at the last cops event
        self.reports: i64 = 0

    def advance(self, value: float) -> None:
        """Take the window's newest keypoint."""
        matcher, compiled = self.matcher, self.compiled
        if matcher is not None:
            self.completed = matcher.advance(value)
        elif compiled is None:
            self.completed = True
        else:
            window = self.tree.window
            self.completed = self._fits() and compiled.occurs_at(window, window.end - self.width)
        self.tree.advance(value, self.completed)

    def _fits(self) -> bool:
        window = self.tree.window
        return window.end - self.width >= max(window.start, window.stretch_start)

    def can_forecast(self) -> bool:
        """Whether the newest keypoints are the target or, without one, a whole context."""
        return self.completed and self._fits()

    def has_report(self) -> bool:
        return len(self.log.pending) > 0 and self.tree.window.end - self.reported_at >= self.every

    def report(
        self, key: str | None, seq: i64, index: i64, time: str | None, full: bool
    ) -> CopsEvent:
        """The event for the changes since the last one."""
        self.reported_at = self.tree.window.end
        self.reports += 1
        full = full or self.always_full or self.reports % FULL_EVERY == 0
        cops: list[CopSupport] = []
        removed: list[Pattern] = []
        for change in self.log.take():
            if change.now == 0:
                removed.append(change.pattern)
            elif not full:
                cops.append(self._entry(change.pattern, change.now))
        if full:
            cops = [self._entry(node.pattern(), node.support) for node in self.tree.frequent()]
        support = None if self.compiled is None else int(self.tree.root.support)
        truncated = self.tree.longest > 0
        return CopsEvent(
            key, seq, index, time, self.prefix, support, cops, removed, full, truncated, self.shape
        )

    def _entry(self, pattern: Pattern, support: i64) -> CopSupport:
        if self.compiled is None:
            return CopSupport(pattern, support, None)
        return CopSupport(pattern, support, float(support) / float(self.tree.root.support))
