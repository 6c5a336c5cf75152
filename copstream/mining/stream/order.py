"""Puts nodes in the order of results: by length, then falling support, then pattern."""

from typing import Final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.base.vectors import integers
from copstream.mining.stream.node import Node

_SHORT: Final = 64


def in_order(nodes: list[Node], minsup: i64) -> list[Node]:
    """Sort nodes, perhaps in place. A support below `minsup` counts as 0."""
    if len(nodes) > _SHORT:
        return _by_numbers(nodes, minsup)
    count: i64 = len(nodes)
    for end in range(1, count):  # most lists are short, and nearly in order
        node, place = nodes[end], end
        while place > 0 and _precedes(node, nodes[place - 1], minsup):
            nodes[place] = nodes[place - 1]
            place -= 1
        if place < end:
            nodes[place] = node
    return nodes


def _rank(node: Node, minsup: i64) -> i64:
    """Pack the length and the support into one sort key."""
    return (node.length << 40) - node.support * i64(node.support >= minsup)


def _precedes(first: Node, second: Node, minsup: i64) -> bool:
    own, other = _rank(first, minsup), _rank(second, minsup)
    if own == other:
        own, other = first.initials(), second.initials()
    return own < other or (own == other and first.pattern() < second.pattern())


def _by_numbers(nodes: list[Node], minsup: i64) -> list[Node]:
    """Sort by integer keys, and compare whole patterns, which is slow, only to break ties."""
    ranks, initials = vec[i64](capacity=len(nodes)), vec[i64](capacity=len(nodes))
    for node in nodes:
        ranks, initials = append(ranks, _rank(node, minsup)), append(initials, node.initials())
    places = integers(np.lexsort((np.asarray(initials), np.asarray(ranks))))
    found = [nodes[place] for place in places]
    first: i64 = 0
    while first < len(places):
        end, rank, initial = first + 1, ranks[places[first]], initials[places[first]]
        while end < len(places) and ranks[places[end]] == rank and initials[places[end]] == initial:
            end += 1
        if end - first > 1:
            found[first:end] = sorted(found[first:end], key=_pattern)
        first = end
    return found


def _pattern(node: Node) -> Pattern:
    return node.pattern()
