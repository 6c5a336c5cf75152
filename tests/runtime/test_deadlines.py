"""A quiet moment costs nothing for each series, and what is due still happens."""

import random

import numpy as np
from cases import walk

from copstream import Batch, Summary
from copstream.engine.arguments import make_settings
from copstream.runtime.admission.intake import Policy
from copstream.runtime.admission.reorder import Reorder
from copstream.runtime.deadlines import Deadlines
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.timers import Timers
from copstream.runtime.source import as_records


def test_deadlines_agree_with_a_dictionary():
    rng, fast, plain = random.Random(0), Deadlines(), {}
    for now in range(3000):
        key, time = rng.choice([None, *"abcdefg"]), now + rng.randrange(40)
        if rng.random() < 0.1:
            fast.discard(key)
            plain.pop(key, None)
        else:
            fast.set(key, time)
            plain[key] = min(time, plain.get(key, time))
        due = {key for key, time in plain.items() if time <= now}
        assert set(fast.pop_due(now)) == due
        plain = {key: time for key, time in plain.items() if key not in due}


def records_of(keys):
    values = np.array(walk(0, len(keys)))
    records = as_records(Batch(values, [10**9] * len(keys), keys), 0)
    records.live = True
    return records


def test_stale_visits_only_the_series_that_are_due(monkeypatch):
    pipeline = MiningPipeline(make_settings(alerts="stale:10s"), Policy(True, 999, 0), Summary())
    keys = [f"k{number}" for number in range(200)]
    pipeline.mine_quietly(records_of(keys))
    assert pipeline.wait(0.0) == []
    visits, catch_up = [], Timers.catch_up
    monkeypatch.setattr(Timers, "catch_up", lambda *both: visits.append(catch_up(*both)))
    assert [event for _ in range(9) for event in pipeline.wait(1.0)] == visits == []
    pipeline.mine_quietly(records_of(keys[1:]))
    assert [(event.key, event.silent_seconds) for event in pipeline.wait(1.0)] == [("k0", 10.0)]
    assert pipeline.wait(9.5) == []
    assert [event.key for event in pipeline.wait(0.5)] == keys[1:]


def test_records_that_wait_go_by_the_clock_without_a_scan():
    reorder = Reorder(5 * 10**9)
    assert not len(reorder.push(records_of(["a", "b"])))
    reorder.lanes = type("NoScan", (dict,), {"values": None, "items": None, "__iter__": None})(
        reorder.lanes
    )
    assert not len(reorder.wait(3.0))
    reorder.push(records_of(["c"]))
    assert reorder.wait(2.1).keys == ["a", "b"]
    assert reorder.wait(3.0).keys == ["c"]
