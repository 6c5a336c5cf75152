import copy
import datetime as dt
import math
from collections import Counter
from itertools import accumulate

import naive
import numpy as np
import pandas as pd
import pytest
from cases import WORKED, as_bytes, case, expected_cops, plain, points_of, walk

from copstream import DataError, Miner, SettingsError, mine

ALL_EVENTS = ("keypoint", "cops", "forecast")


def stream_case(seed, length=90):
    rng, values, settings = case(seed, length)
    window = rng.choice([5, 6, 9, 17, 40, "all", 12.0, 45.0])
    times = list(accumulate(rng.choice([0, 1, 1, 2, 9]) for _ in values))
    stream = {
        **settings,
        "window": f"{window:.0f}s" if isinstance(window, float) else window,
        "emit": ALL_EVENTS,
        "context": rng.choice([2, 4, 7]),
    }
    return rng, values, times, window, stream


def fold(known, events):
    for event in events:
        if event.type == "cops":
            if event.full:
                known.clear()
            else:
                assert event.cops or event.removed
                assert all(known.get(cop.pattern) != cop.support for cop in event.cops)
                for pattern in event.removed:
                    del known[pattern]
            known.update({cop.pattern: cop.support for cop in event.cops})


def test_the_seeded_cases_give_something_to_compare():
    made = Counter()
    for seed in range(100):
        _, values, times, _, settings = stream_case(seed)
        events = Miner(**settings, alerts="above:2").extend(values, times)
        made.update({event.type for event in events})
    assert min(made[kind] for kind in (*ALL_EVENTS, "alert")) >= 50, made


@pytest.mark.parametrize("seed", range(300))
def test_every_reading_equals_the_definitions_after_every_value(seed):
    _, values, times, window, settings = stream_case(seed)
    prefix, ties = settings["prefix"], settings["ties"]
    miner, known, history = Miner(**settings), {}, []
    for step in range(len(values) + 1):
        finished = step == len(values)
        events = miner.finish() if finished else miner.update(values[step], times[step])
        history += events
        confirmed = points_of(values[: step + 1], settings, finished)
        assert [(e.at, e.value) for e in history if e.type == "keypoint"] == [
            p[1:] for p in confirmed
        ]
        points = naive.in_window(confirmed, window, times)
        expected = expected_cops(points, settings)
        assert plain(miner.cops()) == expected
        fold(known, events)
        assert known == {pattern: support for pattern, support, _, _ in expected}
        for event in events:
            if event.type == "cops":
                assert event.truncated == miner.cops().truncated
                listed = [(cop.pattern, cop.support, cop.confidence) for cop in event.cops]
                assert listed == [cop[:3] for cop in expected if cop[:3] in listed]
        if prefix:
            assert miner.occurrences() == naive.patterns(points, len(prefix), ties)[prefix]
            assert miner.fusion_patterns() == naive.fusion_patterns(points, prefix, ties)
    assert [event.seq for event in history] == list(range(len(history)))


@pytest.mark.parametrize("seed", range(100))
def test_cops_are_right_however_seldom_they_are_read(seed):
    rng, values, times, _, settings = stream_case(seed, 300)
    settings["prefix"] = None
    watched, quiet = Miner(**settings), Miner(**settings | {"emit": ()})
    seldom = rng.choice([1, 0.3, 0.03])
    for value, time in zip(values, times, strict=True):
        watched.update(value, time)
        quiet.update(value, time)
        if rng.random() < seldom:
            assert plain(quiet.cops()) == plain(watched.cops())
    assert plain(quiet.cops()) == plain(watched.cops())


@pytest.mark.parametrize("seed", range(150))
def test_the_papers_forecast_is_the_supports_of_the_extensions(seed):
    _, values, times, window, settings = stream_case(seed)
    prefix, ties = settings["prefix"], settings["ties"]
    width = len(prefix) if prefix else settings["context"]
    miner, count = Miner(**settings, model="cop"), 0
    for step, value in enumerate(values):
        events = miner.update(value, times[step])
        before, count = count, len(points_of(values[: step + 1], settings, False))
        if naive.is_missing(value) or count == before:
            assert all(event.type != "forecast" for event in events)
            continue
        points = naive.in_window(points_of(values[: step + 1], settings, False), window, times)
        last = [value for stretch, _, value in points[-width:] if stretch == points[-1][0]]
        due = len(last) == width and prefix in (None, naive.ranks(last))
        assert (events[-1].type == "forecast") == due
        if not due:
            assert miner.forecast() is None
            continue
        forecast, edges = events[-1], sorted(set(last))
        assert (forecast.keypoints, forecast.last) == (last, value)
        assert [band.low for band in forecast.bands] == [None, *edges]
        assert [band.high for band in forecast.bands] == [*edges, None]
        supports = naive.patterns(points, width + 1, ties)
        weights = []
        for band, inside in zip(forecast.bands, range(len(edges) + 1), strict=True):
            pattern = naive.ranks([*naive.ranks(last), inside + 0.5])
            if ties == "skip" and len(edges) < width:
                pattern = None
            assert (band.pattern, band.support) == (pattern, len(supports[pattern]))
            tied = supports[(*naive.ranks(last), inside)]
            weights.append(band.support + len(tied))
        shares = np.divide(weights, sum(weights)) if any(weights) else 1 / len(weights)
        shares = np.broadcast_to(shares, len(weights))
        assert [band.probability for band in forecast.bands] == pytest.approx(shares)
        assert miner.forecast().bands == forecast.bands


@pytest.mark.parametrize("seed", range(120))
def test_batches_and_restores_change_no_byte(seed):
    rng, values, times, _, settings = stream_case(seed, 200)
    settings["every"] = rng.choice([1, 1, 7])
    settings["emit"] = rng.choice([ALL_EVENTS, ALL_EVENTS, ["cops"]])
    rules = ["above:2", "below:1:0.5", "surprise", *["match"] * bool(settings["prefix"])]
    settings["alerts"] = rng.choice([[], rules])
    steady, batched, restored = Miner(**settings), Miner(**settings), Miner(**settings)
    expected = []
    for value, time in zip(values, times, strict=True):
        restored = Miner.from_bytes(restored.to_bytes())
        assert restored.forecast() == steady.forecast()
        events = steady.update(value, time)
        assert as_bytes(restored.update(value, time)) == as_bytes(events)
        expected += events
    events, start = [], 0
    while start < len(values):
        end = start + rng.choice([0, 1, 3, 50])
        events += batched.extend(values[start:end], times[start:end])
        start = end
    assert as_bytes(events) == as_bytes(expected)
    assert steady.to_bytes() == batched.to_bytes() == restored.to_bytes()
    assert steady.finish() == batched.finish() == restored.finish()


def test_every_spaces_out_cops_events_and_loses_no_change():
    miner, known, keypoints, sent_at = (
        Miner(minsup=3, window=60, every=5, emit=ALL_EVENTS),
        {},
        0,
        [],
    )
    for value in walk(2, 600):
        for event in miner.update(value):
            keypoints += event.type == "keypoint"
            if event.type == "cops":
                sent_at.append(keypoints)
                fold(known, [event])
                assert known == {cop.pattern: cop.support for cop in miner.cops()}
    assert min(np.diff(sent_at)) == 5


def test_every_thousandth_and_the_closing_cops_event_are_full():
    miner = Miner(minsup=3, window=50, emit=["cops"])
    events = miner.extend(walk(3, 5000)) + miner.finish()
    assert [n for n, event in enumerate(events, 1) if event.full] == [1000, 2000, len(events)]
    assert all(event.full for event in Miner(minsup=3, emit=["cops"], full=True).extend(WORKED))


def test_several_prefixes_share_keypoints_and_seq():
    values, prefixes = walk(4, 2000), [(1, 3, 2), (2, 1, 4, 3)]
    miner = Miner(prefixes, 5, "all", emit=ALL_EVENTS, key="k")
    events = miner.extend(values) + miner.finish()
    assert [(event.key, event.seq) for event in events] == [("k", n) for n in range(len(events))]
    for prefix in prefixes:
        assert miner.cops(prefix) == mine(values, prefix, 5)
    with pytest.raises(SettingsError, match="1,3,2 and the prefix 2,1,4,3"):
        miner.cops()


def test_a_result_stays_right_as_the_miner_moves_on():
    values = walk(5, 600)
    miner, twin = Miner([1, 3, 2], 2, 30), Miner([1, 3, 2], 2, 30)
    miner.extend(values[:200])
    twin.extend(values[:200])
    early = miner.cops()
    miner.extend(values[200:])
    assert plain(early) == plain(twin.cops()) != []


@pytest.mark.parametrize(
    ("settings", "call", "message"),
    [
        ({}, lambda miner: miner.update("x"), "not a number"),
        ({}, lambda miner: miner.update(1, "soon"), "not a time"),
        ({}, lambda miner: miner.update(1, dt.datetime(1500, 1, 1)), "years 1678"),
        ({}, lambda miner: miner.extend([1, 9, "x"]), "index 22"),
        ({}, lambda miner: miner.extend([1, 9], [1]), "2 values but 1 times"),
        ({}, lambda miner: miner.extend([1, 9], [1, "soon"]), "index 21"),
        ({"missing": "error"}, lambda miner: miner.update(math.inf), "index 20"),
        ({"missing": "error"}, lambda miner: miner.extend([1, 9, None]), "index 22"),
        ({"window": "1h"}, lambda miner: miner.update(1), "needs a time"),
        ({"window": "1h"}, lambda miner: miner.extend([1, 9], [30, None]), "index 21"),
    ],
)
def test_a_call_that_raises_leaves_the_miner_as_it_was(settings, call, message):
    miner = Miner(minsup=2, **settings)
    miner.extend(WORKED, range(20))
    before = miner.to_bytes()
    with pytest.raises(DataError, match=message):
        call(miner)
    assert miner.to_bytes() == before


def test_a_finished_miner_takes_no_more():
    miner = Miner()
    miner.extend(WORKED)
    assert miner.finish()
    for finished in miner, copy.deepcopy(miner):
        assert finished.finish() == []
        assert finished.forecast() is None
        with pytest.raises(DataError, match="finished"):
            finished.update(1.0)


@pytest.mark.parametrize(
    "time",
    [
        1_700_000_000.25,
        1_700_000_000_250,
        np.int64(1_700_000_000_250_000),
        1_700_000_000_250_000_000,
        "2023-11-14 22:13:20.25",
        "2023-11-14T23:13:20.250+01:00",
        dt.datetime(2023, 11, 14, 22, 13, 20, 250_000),
        np.datetime64("2023-11-14T22:13:20.250"),
        pd.Timestamp("2023-11-14 17:13:20.25", tz="America/New_York"),
    ],
)
def test_times_come_out_in_utc(time):
    events = Miner(emit=["keypoint"]).update(1, time)
    assert events[0].time == events[0].at_time == "2023-11-14T22:13:20.250Z"
    assert Miner(emit=["keypoint"]).extend([1], [time]) == events
    assert Miner(emit=["keypoint"]).extend([1], pd.Series([time])) == events


def test_times_keep_nanoseconds_and_reach_before_1970():
    times = ["1969-12-31T23:59:59.000000001Z", "1700-03-01T00:00:00Z"]
    assert [e.time for e in Miner(keypoints="none", emit="keypoint").extend([1, 2], times)] == times


def test_a_time_far_in_the_future_does_not_hold_the_window_open():
    times = list(range(1000))
    times[100] = 10**9
    miner = Miner([1, 2], 1, "20s", keypoints="none")
    miner.extend(range(1000), times)
    assert len(miner.occurrences()) == 19


def test_events_read_as_their_json():
    [event] = Miner(emit=["keypoint"], key="a").update(3)
    assert event.to_dict() == {
        "type": "keypoint",
        "key": "a",
        "seq": 0,
        "index": 0,
        "time": None,
        "value": 3.0,
        "at": 0,
        "at_time": None,
    }


def test_swings_around_the_first_value_are_seen():
    events = Miner(min_swing=1.5, emit="keypoint").extend([0, 1, -1, 1, -1, 1])
    assert [event.at for event in events] == [0, 2, 3, 4]


def test_a_time_may_be_compact_or_missing_as_pandas_has_it():
    events = Miner(keypoints="none", emit="keypoint").extend([1, 2], ["20240105", pd.NA])
    assert [event.time for event in events] == ["2024-01-05T00:00:00Z", None]


@pytest.mark.parametrize("emit", [(), "cops"])
def test_many_prefixes_at_once_equal_each_alone(emit):
    prefixes = [(1, 3, 2), (2, 1, 3), (1, 2, 1), (1, 3, 2, 5, 4, 7, 6), (3, 4, 1, 2)]
    settings = {"minsup": 2, "window": 150, "ties": "equal", "missing": "break"}
    values = np.random.default_rng(0).integers(0, 9, 1500) + np.arange(1500.0) // 50
    values[::211] = np.nan
    together = Miner(prefixes, emit=emit, **settings)
    alone = [Miner(prefix, emit="cops", **settings) for prefix in prefixes]
    for part in np.array_split(values, 400):
        together.extend(part)
        for prefix, miner in zip(prefixes, alone, strict=True):
            miner.extend(part)
            assert together.cops(prefix) == miner.cops()
