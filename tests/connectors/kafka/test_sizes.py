"""A group mines several sizes of bar within local hours."""

import json
import random

import pytest
from runs import ListSink

import copstream

DAY = {"local": "America/New_York", "hours": "09:30-16:00", "emit": "keypoint"}


@pytest.mark.long
def test_a_group_resumes_each_size_and_keeps_its_zone(topics):
    rng, sink = random.Random(0), ListSink()
    times = [1_709_900_000 + 600 * step for step in range(600)]
    bids = [rng.randrange(100) for _ in times]
    options = DAY | {"bars": "30m,1h", "value": "mean(bid,ask)", "group": topics.group}
    for part in slice(310), slice(310, None):
        for time, bid in zip(times[part], bids[part], strict=True):
            quote = {"time": time, "bid": bid, "ask": bid + 2}
            topics.producer.send(topics.input, json.dumps(quote).encode(), b"a")
        topics.producer.flush()
        copstream.run(topics.url(topics.input), sink, stop_at_end=True, **options)
    for size in "30m", "1h":
        wanted = copstream.Miner(bars=size, **DAY).extend([bid + 1 for bid in bids], times)
        found = [each for each in sink.events if each.key == f"a/{size}"]
        assert [(e.time, e.value) for e in found] == [(e.time, e.value) for e in wanted] != []
    with pytest.raises(copstream.StateError, match="local"):
        copstream.run(
            topics.url(topics.input), sink, stop_at_end=True, **options | {"local": "UTC"}
        )
