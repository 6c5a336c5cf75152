import random

import pytest

from copstream.mining.stream.node import Node
from copstream.mining.stream.order import in_order


@pytest.mark.parametrize("count", [0, 1, 40, 700])
@pytest.mark.parametrize("length", [4, 14, 40])
def test_nodes_are_ordered_by_length_support_and_pattern(count, length):
    rng, nodes = random.Random(count), []
    starts = [rng.sample(range(1, length + 1), length) for _ in range(6)]
    for _ in range(count):
        ranks, shared = rng.choice(starts), rng.choice([0, 2, length - 2])
        ranks = ranks[:shared] + rng.sample(ranks[shared:], length - shared)
        ranks += [length + 1] * rng.randrange(2)
        nodes.append(Node(None, 0, len(ranks)))
        nodes[-1].ranks, nodes[-1].support = tuple(ranks), rng.randrange(5)

    def place(node):
        return node.length, -node.support if node.support >= 3 else 0, node.ranks

    assert list(map(place, in_order(nodes[:], 3))) == sorted(map(place, nodes))
