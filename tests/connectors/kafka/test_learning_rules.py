"""The rules that remember values give a group the events of one unbroken run."""

import json

import numpy as np
import pandas as pd
import pytest
from runs import ListSink, events_of

import copstream

HILL = (10 * np.linspace(0, 1, 30) * np.sin(np.linspace(0, 3 * np.pi, 30))).tolist()


@pytest.mark.long
def test_a_group_that_stops_within_the_trouble_goes_on_the_same(topics):
    rng, times = np.random.default_rng(0), 1_709_510_400 + 600 * np.arange(1000)
    day = 3 * np.sin(times * 2 * np.pi / 86_400)
    frame = pd.DataFrame({"x": day, "y": -day}) + rng.normal(0, 0.1, (1000, 2))
    frame.loc[900:929, "x"] += HILL
    frame = frame.assign(time=times, key="pump")
    rules = [{"rule": "like:hill", "example": HILL}, "seasonal", "together"]
    options, sink = {"value": ["x", "y"], "alerts": rules, "emit": "resolved"}, ListSink()
    for part in frame[:915], frame[915:]:
        for record in part.to_dict("records"):
            topics.producer.send(topics.input, json.dumps(record).encode(), b"pump")
        topics.producer.flush()
        copstream.run(
            topics.url(topics.input), sink, stop_at_end=True, group=topics.group, **options
        )
    assert sink.events == events_of(frame, **options)
    assert len({event.rule for event in sink.events}) == len(rules)
