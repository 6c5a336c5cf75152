import json

import msgspec
import numpy as np
import pandas as pd
import pytest

import copstream


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"ties": "equal", "keypoints": "none"},
        {"prefix": [[1, 3, 2], [2, 1, 3]], "model": "cop"},
        {"shape": "double-top", "full": True},
    ],
)
def test_a_file_gets_the_bytes_that_the_events_encode_to(settings, scale, tmp_path):
    values = np.random.default_rng(0).normal(size=500).cumsum().round(1) * scale
    np.save(tmp_path / "values.npy", values)
    copstream.run(str(tmp_path / "values.npy"), str(tmp_path / "events"), minsup=2, **settings)
    miner = copstream.Miner(minsup=2, **settings)
    events = miner.extend(values) + miner.finish()
    assert {event.type for event in events} == {"cops", "forecast"}
    assert (tmp_path / "events").read_bytes() == msgspec.json.Encoder().encode_lines(events)


class Objects(copstream.Sink):
    def __init__(self):
        self.events = []

    def write(self, events):
        self.events += events


def table_of(rng, folder):
    keys = ['"\\/', "é\u2028😀", "\x1b[2J", "a,b", "plain"]
    values = rng.integers(-3, 4, 900).cumsum() * rng.choice([1, 0.1, 5e-324, 1e21, 1e300])
    values = np.where(values == 0, rng.choice([0.0, -0.0], 900), values)
    values[rng.random(900) < 0.02] = np.nan
    steps = rng.integers(1, 5, 900) * rng.choice([10**9, 10**9 + 1000, 10**9 + 1])
    times = pd.to_datetime(1_700_000_000 * 10**9 + steps.cumsum())
    table = pd.DataFrame({"key": rng.choice(keys, 900), "time": times, "value": values})
    table.to_parquet(folder / "in.parquet")
    return folder / "in.parquet"


CHOICES = {
    "prefix": [None, [1, 3, 2], [[2, 1, 3], [3, 1, 2]]],
    "shape": [None, None, "double-top"],
    "bars": [None, None, None, 2, "20s"],
    "alerts": [(), ["surprise", "above:0"]],
    "ties": ["skip", "equal"],
    "missing": ["skip", "break"],
    "model": ["adaptive", "cop"],
    "window": [20, "all"],
    "period": [None, 6],
    "full": [False, True],
    "emit": [["cops", "forecast"], ["keypoint", "cops", "forecast", "alert", "resolved"]],
}


@pytest.mark.parametrize("seed", range(40))
def test_lines_equal_the_objects_for_any_keys_numbers_and_settings(seed, tmp_path):
    rng = np.random.default_rng(seed)
    settings = {name: each[rng.integers(len(each))] for name, each in CHOICES.items()}
    source, objects = table_of(rng, tmp_path), Objects()
    for sink in tmp_path / "lines", objects:
        copstream.run(source, sink, key="key", minsup=2, **settings)
    assert len(objects.events) >= 5
    expected = msgspec.json.Encoder().encode_lines(objects.events)
    assert (tmp_path / "lines").read_bytes() == expected


@pytest.mark.parametrize("alerts", [["surprise", "above:3:0.5"], ["match", "below:0"]])
def test_a_run_that_only_alerts_can_report_cops_after_a_restart(alerts, tmp_path):
    values = np.random.default_rng(1).normal(size=600).cumsum().round(2)
    found = []
    for name, sink in ("lines", tmp_path / "alerts"), ("objects", first := Objects()):
        own = {"alerts": alerts, "prefix": [1, 3, 2], "minsup": 2, "state": tmp_path / name}
        np.savetxt(source := tmp_path / "in.txt", values[:500], "%.2f")
        copstream.run(source, sink, emit="alert", **own)
        np.savetxt(source, values, "%.2f")
        copstream.run(source, later := Objects(), full=True, **own)
        found.append(later.events)
    assert first.events
    assert (tmp_path / "alerts").read_bytes() == msgspec.json.Encoder().encode_lines(first.events)
    assert found[0] == found[1]
    assert any(event.type == "cops" and event.cops for event in found[0])


@pytest.mark.parametrize("rule", ["surprise", "above:30", "match"])
def test_a_run_that_only_alerts_gives_the_alerts_of_a_whole_miner(rule, tmp_path):
    values = np.random.default_rng(3).standard_t(2, 6000).cumsum()
    np.savetxt(path := tmp_path / "values.txt", values)
    settings = {"prefix": [1, 3, 2, 4], "alerts": rule, "emit": ["alert"]}
    copstream.run(path, out := tmp_path / "out.jsonl", **settings)
    expected = copstream.Miner(**settings)
    events = [each.to_dict() for each in expected.extend(values) + expected.finish()]
    assert events
    assert list(map(json.loads, out.read_text().splitlines())) == events
