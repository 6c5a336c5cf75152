"""The model's containers against the plain ones that they stand in for."""

import math
import random
from collections import Counter

import pytest
from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.arguments import MAX_PREFIX
from copstream.engine.forecast.contexts import LONGEST_GAP, Contexts
from copstream.engine.forecast.counts import FULL, Counts
from copstream.engine.forecast.sorted_window import SortedWindow
from copstream.mining.stream.window import Window


@pytest.mark.parametrize("seed", range(5))
def test_counts_equal_a_counter(seed):
    rng, counts, expected = random.Random(seed), Counts(), Counter()
    keys = [(rng.randrange(40) << 7 + rng.choice([0, 9])) + rng.randrange(4) for _ in range(150)]
    for _ in range(3000):
        key = rng.choice(keys)
        amount = -1 if expected[key] and rng.random() < 0.7 else 1
        (counts.increase if amount > 0 else counts.decrease)(key)
        expected[key] += amount
        assert all(counts.get(key) == expected[key] for key in rng.sample(keys, 8))
    assert counts.size == len(+expected)


@pytest.mark.parametrize("key", [0, 2**47 - 2])
def test_a_count_outgrows_its_bits_and_comes_back(key):
    counts = Counts()
    counts.increase(key + 1)
    for count in range(1, FULL + 4):
        counts.increase(key)
        assert counts.get(key) == count
    for count in reversed(range(FULL + 3)):
        counts.decrease(key)
        assert counts.get(key) == count
    assert (counts.size, counts.get(key + 1)) == (1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_packed_cases_equal_a_list_at_the_limits_of_their_bits(seed):
    rng, contexts, cases, end = random.Random(seed), Contexts(Window(10, 0), 4), [], 2**40
    keys = [0, 5 << 7, (2**40 - 1) << 7]
    for _ in range(300):
        end += rng.choice([1, 2, LONGEST_GAP, LONGEST_GAP + 1, 3 * LONGEST_GAP])
        key, passed = rng.choice(keys), rng.choice([0, 1, MAX_PREFIX - 1, MAX_PREFIX])
        stopped = rng.random() < 0.5
        contexts.learn(vec[i64]([key]), end, passed, stopped)
        cases.append((end - 4, key, passed, stopped))
        start = cases[max(len(cases) - rng.randrange(1, 200), 0)][0] + rng.randrange(2)
        contexts.forget(start)
        cases = [case for case in cases if case[0] >= start]
        for step in 0, 1, MAX_PREFIX - 1, MAX_PREFIX:
            passes = sum(case[1] == key and case[2] > step for case in cases)
            stops = sum(case[1:] == (key, step, True) for case in cases)
            expected = math.log((passes + 0.3) / (stops + 0.3)) if passes + stops else math.nan
            assert contexts.evidence(key, step) == pytest.approx(expected, nan_ok=True)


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
