import math
import random

import pytest

from copstream import Miner


@pytest.mark.parametrize("seed", range(2))
def test_the_mixer_learns_that_a_step_follows_the_third_step_before_it(seed):
    """The log loss is about 0.8. With the starting weights, which ignore steps, it is over 1."""
    rng, miner = random.Random(seed), Miner(keypoints="none", emit="forecast")
    steps, value, losses = [0.0] * 3, 0.0, []
    for _ in range(3000):
        steps.append(0.9 * steps[-3] + rng.gauss(0, 1))
        value += steps[-1]
        if forecast := miner.forecast():
            band = next(b for b in forecast.bands if b.high is None or value < b.high)
            losses.append(-math.log(band.probability))
        miner.update(value)
    assert sum(losses[-1000:]) / 1000 < 0.9
