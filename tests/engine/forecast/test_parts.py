"""The model's containers against the plain ones that they stand in for."""

import random
from collections import Counter

import pytest

from copstream.engine.forecast.counts import Counts
from copstream.engine.forecast.sorted_window import SortedWindow


@pytest.mark.parametrize("seed", range(5))
def test_counts_equal_a_counter(seed):
    rng, counts, expected = random.Random(seed), Counts(), Counter()
    keys = [(rng.randrange(40) << 6 + rng.choice([0, 9])) + rng.randrange(4) for _ in range(150)]
    for _ in range(3000):
        key = rng.choice(keys)
        amount = -1 if expected[key] and rng.random() < 0.7 else 1
        counts.add(key, amount)
        expected[key] += amount
        assert all(counts.get(key) == expected[key] for key in rng.sample(keys, 8))
    assert counts.size == len(+expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_sorted_window_equals_a_list(seed):
    rng, recent, expected = random.Random(seed), SortedWindow(12), []
    for position in range(600):
        number = float(rng.randrange(8))
        recent.add(position, number)
        start = position - rng.choice([0, 5, *[99] * 20])
        recent.forget(start)
        expected = [pair for pair in [*expected, (position, number)][-12:] if pair[0] >= start]
        assert recent.save() == expected
        assert recent.beyond(3.0, True) == sum(number > 3 for _, number in expected)
        assert recent.beyond(3.0, False) == sum(number >= 3 for _, number in expected)
