"""One wild value must neither blind the automatic swing nor hide behind a wide one."""

import naive
import numpy as np
import pytest

from copstream import Miner
from copstream.mining.batch.keypoints import extract
from copstream.mining.stream.keypoints import AutoSwingDetector


def wave(count):
    return 50 + np.sin(np.arange(count) / 4) + np.random.default_rng(1).normal(0, 0.04, count)


def turns(values, steps=3.0):
    return extract(values, lambda: AutoSwingDetector(steps)).locator.indexes.tolist()


@pytest.mark.parametrize("at", [8, 300, 306, 312, 318])
@pytest.mark.parametrize("glitch", [900, -9999, 1e12, -1e300])
def test_the_turns_after_a_glitch_are_found(glitch, at):
    values = wave(600)
    usual = [index for index in turns(values) if index > at + 30]
    values[at] = glitch
    assert [index for index in turns(values) if index > at + 30] == usual != []


def test_a_stream_that_restarts_at_the_glitch_agrees_with_the_batch():
    values = wave(500)
    values[200] = 1e9
    miner = Miner(min_swing="auto", emit="keypoint")
    events = miner.extend(values[:200])
    for part in values[200:201], values[201:]:
        miner = Miner.from_bytes(miner.to_bytes())
        events += miner.extend(part)
    assert [event.at for event in events + miner.finish()] == turns(values)


@pytest.mark.parametrize(
    "values",
    [
        np.concatenate([wave(200), wave(200) + 1e6]),
        np.array([0, 0.1, 0.2, 0.1, 0.3, 0.1] + [0] * 900 + [5, 0, 0.01, 0, 0.01, 0, 0]),
        np.random.default_rng(2).standard_t(2, 500).cumsum(),
    ],
    ids=["a new level", "rain after a drought", "heavy tails"],
)
def test_other_large_steps_count_in_full(values):
    expected = naive.keypoints(values.tolist(), "swing", "auto:1.5")
    assert turns(values, 1.5) == [index for _, index, _ in expected]


@pytest.mark.parametrize("swing", [100, "500%", "auto:500"])
def test_surprise_sees_a_spike_under_any_swing(swing):
    values = wave(500)
    values[320] += 20
    miner = Miner(min_swing=swing, alerts="surprise", emit=())
    miner.extend(values[:319])
    events = Miner.from_bytes(miner.to_bytes()).extend(values[319:])
    assert [(event.type, event.index) for event in events] == [("alert", 320)]
