"""The rule `match`: a prefix or a shape has just occurred."""

import math
import zlib
from typing import Any, final

from mypy_extensions import i64

from copstream.base.patterns import format_pattern, rank
from copstream.base.shapes import REVERSALS
from copstream.base.text import format_number
from copstream.engine.alerts.rule import (
    FINE,
    NEW_TROUBLE,
    NO_NEWS,
    Finding,
    Rule,
    RuleContext,
    is_new_value,
)
from copstream.engine.prefix import PrefixTracker
from copstream.engine.settings import AlertRule
from copstream.events import CopSupport, MatchAlert
from copstream.mining.stream.breakouts import Formation, restored
from copstream.mining.stream.keypoints import Detector
from copstream.mining.stream.node import Node


@final
class MatchRule(Rule):
    """Each occurrence is an incident, which the next keypoint ends.

    The last value before a gap or the end is a keypoint but no turn, so it completes nothing.
    """

    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self._waiting: list[Formation] = []  # for their breakouts
        self._broken: list[Formation] = []  # those of the newest incidents
        self._is_plain = True  # whether those also include occurrences that need no breakout

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if context.is_ending or (context.detector.lags and not is_new_value(context)):
            return FINE if confirmed else NO_NEWS
        is_plain = False
        if confirmed:
            for tracker in context.trackers:
                if tracker.completed and _needs_breakout(context, tracker):
                    self._wait_for_breakout(context, tracker)
                elif tracker.completed:
                    is_plain = True
        if is_plain or len(self._waiting) > 0:
            broken = self._settle(context)
            if is_plain or len(broken) > 0:
                self._broken, self._is_plain = broken, is_plain
                return NEW_TROUBLE
        return FINE if confirmed else NO_NEWS

    def _wait_for_breakout(self, context: RuleContext, tracker: PrefixTracker) -> None:
        window = context.window
        first, name = window.end - tracker.width, tracker.shape or ""
        formation = Formation(
            _number_of(name),
            name in REVERSALS,
            context.detector.last_index,
            [int(window.index(position)) for position in range(first, window.end)],
            [window.value(position) for position in range(first, window.end)],
        )
        is_known = first > max(window.start, window.stretch_start)
        if formation.has_lead_in(window.value(first - 1) if is_known else math.nan):
            self._waiting.append(formation)

    def _settle(self, context: RuleContext) -> list[Formation]:
        """Judge the newest value, and return the shapes that it breaks out of."""
        before, detector = self._waiting, context.detector
        self._waiting = [f for f in before if not f.is_settled(detector.last, detector.last_index)]
        return [f for f in before if f.direction != 0 and _tracker_of(context, f) is not None]

    def note_gap(self) -> None:
        self._waiting = []

    def findings(self, context: RuleContext) -> list[Finding]:
        found = [
            _finding(context, tracker)
            for tracker in context.trackers
            if self._is_plain and tracker.completed and not _needs_breakout(context, tracker)
        ]
        for formation in self._broken:
            if (own := _tracker_of(context, formation)) is not None:
                found.append(_breakout_finding(formation, own))
        return found

    def recovery(self, context: RuleContext) -> str:
        if context.breakouts and context.window.confirmed_at(context.window.end - 1) < (
            context.detector.last_index
        ):
            return "Another breakout has come."
        return f"The next turn has come, at {format_number(context.detector.value)}."

    def save(self) -> list[list[float]]:
        rows = [formation.save() for formation in self._waiting + self._broken]
        return rows if self._is_plain else [*rows, []]

    def restore(self, state: list[list[float]]) -> None:
        formations = [restored(row) for row in state if row]
        self._waiting = [each for each in formations if each.direction == 0]
        self._broken = [each for each in formations if each.direction != 0]
        self._is_plain = all(state)


def _needs_breakout(context: RuleContext, tracker: PrefixTracker) -> bool:
    return context.breakouts and tracker.shape is not None


def _number_of(shape: str) -> int:
    """A number that stays the same when other shapes are added or removed."""
    return zlib.crc32(shape.encode())


def _tracker_of(context: RuleContext, formation: Formation) -> PrefixTracker | None:
    for tracker in context.trackers:
        if context.breakouts and _number_of(tracker.shape or "") == formation.target:
            return tracker
    return None


def _breakout_finding(formation: Formation, tracker: PrefixTracker) -> Finding:
    way, keypoints = "up" if formation.direction > 0 else "down", formation.values
    line = (
        "its neckline" if formation.reverses else f"its {'upper' if way == 'up' else 'lower'} line"
    )
    message = f"The series has broken {way} out of the shape {tracker.shape}, through {line}."
    occurrence = (formation.indexes[0], formation.indexes[-1])
    support, known_at = int(tracker.tree.root.support), int(formation.broken_at)
    evidence: tuple[Any, ...] = (rank(keypoints), keypoints, occurrence, support, [], known_at)
    return MatchAlert, message, (*evidence, tracker.shape, None, way)


def _finding(context: RuleContext, tracker: PrefixTracker) -> Finding:
    window, node = context.window, tracker.tree.context
    first, last = window.end - tracker.width, window.end - 1
    keypoints = [window.value(position) for position in range(first, window.end)]
    occurrence = (int(window.index(first)), int(window.index(last)))
    pattern, support = rank(keypoints), int(tracker.tree.root.support)
    follows = [] if node is None else _commonest(node, support)
    known_at = int(window.confirmed[last & window.mask])
    message = (
        f"The shape {tracker.shape or format_pattern(pattern)} has just formed, ending at "
        f"{format_number(keypoints[-1])}. {_sequel(context.detector, keypoints, follows, support)}"
    )
    evidence = (pattern, keypoints, occurrence, support, follows[:3], known_at, tracker.shape)
    return MatchAlert, message, evidence


def _commonest(node: Node, support: int) -> list[CopSupport]:
    children = [child for child in node.children if child is not None]
    ranked = sorted([(-int(child.support), child.pattern()) for child in children])
    return [CopSupport(pattern, -less, -less / support) for less, pattern in ranked]


def _sequel(
    detector: Detector, keypoints: list[float], follows: list[CopSupport], support: int
) -> str:
    """The swing that confirmed the shape has already ruled out the bands that it has passed."""
    lowest, highest = -math.inf, math.inf
    if detector.lags and detector.seen > 0:
        lowest = detector.extreme if detector.trend >= 0 else lowest
        highest = detector.extreme if detector.trend <= 0 else highest
    for place, sequel in enumerate(follows):
        *old, new = sequel.pattern
        low = max([keypoints[at] for at in range(len(old)) if old[at] < new], default=-math.inf)
        high = min([keypoints[at] for at in range(len(old)) if old[at] >= new], default=math.inf)
        if lowest <= high <= highest if new in old else low < highest and high > lowest:
            where = _range(high, high) if new in old else _range(low, high)
            which = "sequel" if place == 0 else "sequel that is still in reach"
            return (
                f"Its commonest {which} ({sequel.support} of {support - 1} earlier cases) would "
                f"put the next turn {where}."
            )
    if follows:
        return "The series has already gone past where its earlier cases turned next."
    return "The window holds no earlier case that shows what follows."


def _range(low: float, high: float) -> str:
    if low == high:
        return f"at {format_number(low)}"
    if math.isinf(low) or math.isinf(high):
        return f"below {format_number(high)}" if math.isinf(low) else f"above {format_number(low)}"
    return f"between {format_number(low)} and {format_number(high)}"
