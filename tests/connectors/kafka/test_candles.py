"""A group mines highs and lows."""

import json
import random

import pytest
from runs import ListSink

import copstream


@pytest.mark.long
def test_a_group_resumes_within_a_bar_of_candles(topics):
    rng, sink = random.Random(0), ListSink()
    closes = [rng.randrange(30) for _ in range(200)]
    highs, lows = ([close + way * rng.randrange(9) for close in closes] for way in (1, -1))
    settings = {"min_swing": 20, "bars": 3, "emit": "keypoint"}
    options = settings | {"high": "h", "low": "l", "group": topics.group}
    for part in range(101), range(101, 200):
        for at in part:
            candle = {"close": closes[at], "h": highs[at], "l": lows[at]}
            topics.producer.send(topics.input, json.dumps(candle).encode(), b"a")
        topics.producer.flush()
        copstream.run(topics.url(topics.input), sink, stop_at_end=True, **options)
    wanted = copstream.Miner(key="a", **settings).extend(closes, high=highs, low=lows)
    assert len(wanted) > 10
    assert [(e.at, e.value) for e in sink.events] == [(e.at, e.value) for e in wanted]
