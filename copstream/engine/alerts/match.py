"""The rule `match`: a prefix or a shape has just occurred."""

import math
from typing import final

from mypy_extensions import i64

from copstream.base.patterns import format_pattern, rank
from copstream.base.text import format_number
from copstream.engine.alerts.rule import FINE, NEW_TROUBLE, NO_NEWS, Finding, Rule, RuleContext
from copstream.engine.prefix import PrefixTracker
from copstream.events import CopSupport, MatchAlert
from copstream.mining.stream.keypoints import Detector
from copstream.mining.stream.node import Node


@final
class MatchRule(Rule):
    """Each occurrence is an incident, which the next keypoint ends."""

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if not confirmed:
            return NO_NEWS
        for tracker in context.trackers:
            if tracker.completed:
                return NEW_TROUBLE
        return FINE

    def findings(self, context: RuleContext) -> list[Finding]:
        return [_finding(context, tracker) for tracker in context.trackers if tracker.completed]

    def recovery(self, context: RuleContext) -> str:
        return f"The next turn has come, at {format_number(context.detector.value)}."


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
