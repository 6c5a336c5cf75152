import gc
import tracemalloc

import numpy as np
import pytest

from copstream import Miner


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"prefix": [1, 3, 2], "window": 100},
        {"window": "200s", "context": 7, "missing": "break", "alerts": ["above:0"]},
    ],
)
def test_memory_follows_the_window_not_the_stream(settings):
    values = np.random.default_rng(0).normal(size=24_000).cumsum()
    values[::97] = np.nan
    Miner(**settings).extend(values, range(len(values)))  # fills the tables that miners share
    miner, held = Miner(minsup=3, **settings), []
    tracemalloc.start()
    try:
        for part in np.split(np.arange(len(values)), 60):
            miner.extend(values[part], part)
            miner.cops()
            miner.forecast()
            Miner.from_bytes(miner.to_bytes())
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert np.median(held[-15:]) - np.median(held[15:30]) < 40_000
