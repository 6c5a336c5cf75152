import random

import pytest

from copstream.engine.alerts.extremes import Peak


@pytest.mark.parametrize("seed", range(10))
def test_a_peak_is_the_maximum_of_its_stretch_also_after_saving(seed):
    rng, peak, numbers = random.Random(seed), Peak(), [0.0]
    span, drift = rng.choice([1, 5, 60]), rng.choice([-1, 0, 1])
    for now in range(1, 500):
        numbers.append(numbers[-1] + rng.randint(-2, 2) + drift)
        peak.add(float(now), numbers[-1], float(now - span))
        assert peak.highest == max(numbers[max(now - span, 1) :])
        if rng.random() < 0.02:
            saved, peak = peak.save(), Peak()
            peak.restore(saved)
