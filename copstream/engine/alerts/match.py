"""The rule `match`: the prefix has just occurred."""

from typing import final

from copstream.base.patterns import format_pattern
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
            node = tracker.tree.context
            if confirmed and node is not None:
                first, follows = window.end - node.length, _commonest(node)
                keypoints = [window.value(position) for position in range(first, window.end)]
                occurrence = (int(window.index(first)), int(window.index(window.end - 1)))
                evidence = (node.pattern(), keypoints, occurrence, int(node.support), follows)
                found.append((MatchAlert, "match", _sentence(node, keypoints, follows), evidence))


def _commonest(node: Node) -> list[CopSupport]:
    children = [child for child in node.children if child is not None]
    ranked = sorted([(-int(child.support), child.pattern()) for child in children])[:3]
    return [CopSupport(pattern, -less, -less / int(node.support)) for less, pattern in ranked]


def _sentence(node: Node, keypoints: list[float], follows: list[CopSupport]) -> str:
    opening = (
        f"The shape {format_pattern(node.pattern())} has just formed, "
        f"ending at {format_number(keypoints[-1])}."
    )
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
        f"{opening} Its commonest sequel ({follows[0].support} of {node.support - 1} earlier "
        f"cases) would put the next turn {where}."
    )
