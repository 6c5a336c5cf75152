"""The rule `match`: a prefix or a shape has just occurred."""

from typing import final

from copstream.base.patterns import format_pattern, rank
from copstream.base.text import format_number
from copstream.engine.alerts.rule import Finding, Rule, RuleContext
from copstream.events import CopSupport, MatchAlert
from copstream.mining.stream.node import Node


@final
class MatchRule(Rule):
    """Each occurrence is an episode."""

    def check(self, context: RuleContext, confirmed: bool, found: list[Finding]) -> None:
        window = context.window
        for tracker in context.trackers:
            if confirmed and tracker.completed:
                first, node = window.end - tracker.width, tracker.tree.context
                keypoints = [window.value(position) for position in range(first, window.end)]
                occurrence = (int(window.index(first)), int(window.index(window.end - 1)))
                pattern, support = rank(keypoints), int(tracker.tree.root.support)
                follows = [] if node is None else _commonest(node, support)
                known_at = int(window.confirmed[(window.end - 1) & window.mask])
                evidence = (
                    pattern,
                    keypoints,
                    occurrence,
                    support,
                    follows,
                    known_at,
                    tracker.shape,
                )
                name = tracker.shape or format_pattern(pattern)
                message = _sentence(name, keypoints, follows, support)
                found.append((MatchAlert, self.name, message, evidence))


def _commonest(node: Node, support: int) -> list[CopSupport]:
    children = [child for child in node.children if child is not None]
    ranked = sorted([(-int(child.support), child.pattern()) for child in children])[:3]
    return [CopSupport(pattern, -less, -less / support) for less, pattern in ranked]


def _sentence(name: str, keypoints: list[float], follows: list[CopSupport], support: int) -> str:
    opening = f"The shape {name} has just formed, ending at {format_number(keypoints[-1])}."
    if not follows:
        return f"{opening} The window holds no earlier case that shows what follows."
    *old, new = follows[0].pattern
    below = [value for value, rank in zip(keypoints, old, strict=True) if rank < new]
    above = [value for value, rank in zip(keypoints, old, strict=True) if rank >= new]
    if new in old:
        where = f"at {format_number(min(above))}"
    elif below and above:
        where = f"between {format_number(max(below))} and {format_number(min(above))}"
    else:
        where = (
            f"above {format_number(max(below))}" if below else f"below {format_number(min(above))}"
        )
    return (
        f"{opening} Its commonest sequel ({follows[0].support} of {support - 1} earlier "
        f"cases) would put the next turn {where}."
    )
