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


@pytest.mark.parametrize("capacity", [1, 12, 120])
@pytest.mark.parametrize("asked", [1, 0.3, 0.05, 0.01])
def test_a_sorted_window_equals_a_list_however_seldom_it_is_asked(capacity, asked):
    rng, recent, expected = random.Random(capacity), SortedWindow(capacity), []
    for position in range(3000):
        number = rng.choice([float(rng.randrange(8)), rng.uniform(0, 8)])
        recent.add(position, number)
        start = position - rng.choice([-1, 0, 5, 100, *[999] * 200])
        recent.forget(start)
        expected = [
            pair for pair in [*expected, (position, number)][-capacity:] if pair[0] >= start
        ]
        if rng.random() > asked:
            continue
        assert recent.save() == expected
        assert list(map(recent.at, range(recent.size))) == sorted(pair[1] for pair in expected)
        assert recent.beyond(3.0, True) == sum(number > 3 for _, number in expected)
        assert recent.beyond(3.0, False) == sum(number >= 3 for _, number in expected)
