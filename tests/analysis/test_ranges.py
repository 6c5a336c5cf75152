"""Highs and lows: by their definition, in batch, in a stream, and through all that a run saves."""

import json
import math
import random

import msgspec
import numpy as np
import pandas as pd
import pytest

import copstream
from copstream.analysis.inputs import in_bars
from copstream.analysis.mine import keypoints_of
from copstream.base.series import Series
from copstream.engine.arguments import make_settings
from copstream.formats.frames import to_records
from copstream.formats.options import ReadOptions
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.saved import Changes

ENDS = {"high": "high", "low": "low"}


def candles(seed=0, count=300):
    rng = np.random.default_rng(seed)
    close = (100 + rng.normal(size=count).cumsum()).round(1)
    wicks = rng.integers(0, 15, (2, count)) / 10
    return pd.DataFrame(
        {
            "time": 1_700_000_040 + 20 * np.arange(count),
            "high": (close + wicks[0]).round(1),
            "low": (close - wicks[1]).round(1),
            "close": close,
        }
    )


def by_definition(rows, swing):
    """Each keypoint's index and value. A row is a value, a high and a low."""
    highs, lows = [row[1] for row in rows], [row[2] for row in rows]
    found, way, at = [(0, rows[0][0])], 0, 0
    for index in range(1, len(rows)):
        if way == 0:
            top, bottom = max(highs[:index]), min(lows[:index])
            rise = highs[index] - bottom if highs[index] > top else 0
            fall = top - lows[index] if lows[index] < bottom else 0
            if max(rise, fall) > swing:
                way, at = 1 if rise >= fall else -1, index
        elif highs[index] > highs[at] if way > 0 else lows[index] < lows[at]:
            at = index
        elif (highs[at] - lows[index] if way > 0 else highs[index] - lows[at]) > swing:
            found.append((at, highs[at] if way > 0 else lows[at]))
            way, at = -way, index
    return [*found, (len(rows) - 1, rows[-1][way])]


def turns(events):
    return [(each.at, each.value) for each in events if each.type == "keypoint"]


def streamed(frame, finish=False, **settings):
    miner = copstream.Miner(emit="keypoint", **settings)
    return miner.extend(frame, **ENDS) + (miner.finish() if finish else [])


@pytest.mark.parametrize("bars", [None, "1m", "3:mean", "1m:range", "3:range"])
@pytest.mark.parametrize("seed", range(6))
def test_batch_stream_and_definition_agree(seed, bars):
    frame, swing = candles(seed), [1, 2.5, 5][seed % 3]
    is_ticks = "range" in str(bars)
    table = frame.assign(high=frame.close, low=frame.close) if is_ticks else frame
    table = table[["close", "high", "low"]]
    series = Series(None, frame.close.to_numpy(), frame.time.to_numpy() * 10**9)
    series = series if is_ticks else series._replace(ranges=table.to_numpy()[:, 1:])
    if bars:
        how = {"close": "mean" if "mean" in bars else "last", "high": "max", "low": "min"}
        table = table.groupby(table.index // 3).agg(how)
    expected = by_definition(table.to_numpy().tolist(), swing)
    assert len(expected) > 3

    miner, events = copstream.Miner(min_swing=swing, bars=bars, emit="keypoint"), []
    for time, high, low, close in frame.to_numpy().tolist():
        events += (
            miner.update(close, time) if is_ticks else miner.update_range(close, high, low, time)
        )
    assert np.allclose(turns(events + miner.finish()), expected)

    settings = make_settings(min_swing=swing, bars=bars)
    series = in_bars(series, settings)
    values, locator = keypoints_of(series.values, settings, ranges=series.ranges)
    assert np.allclose(np.column_stack([locator.indexes, values[:-1]]), expected)


@pytest.mark.parametrize("swing", [2, "1%", "auto"])
def test_ranges_of_no_height_change_no_event(swing):
    rng = random.Random(1)
    values = [None if rng.random() < 0.02 else each for each in candles().close]
    settings = {"min_swing": swing, "missing": "break", "emit": ["keypoint", "forecast", "cops"]}
    plain, ranged = (copstream.Miner(minsup=2, **settings) for _ in range(2))
    events = ranged.extend(values, high=values, low=[None] * len(values)) + ranged.finish()
    assert events == plain.extend(values) + plain.finish()


class Kept(copstream.Sink):
    def __init__(self):
        self.events = []

    def write(self, events):
        self.events += events


def run(source, **settings):
    copstream.run(source, sink := Kept(), emit="keypoint", **{"min_swing": 3, **ENDS} | settings)
    return sink.events


def written(path, frame):
    if path.suffix == ".csv":
        frame.rename(columns=str.title).to_csv(path, index=False)
    else:
        frame.to_json(path, orient="records", lines=True)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", None])
@pytest.mark.parametrize("more", [{}, {"lateness": "1m"}])
def test_a_run_reads_them(tmp_path, name, more):
    frame = candles()
    frame.loc[[5, 40], "high"] = frame.loc[[7], "close"] = math.nan
    source = written(tmp_path / name, frame) if name else frame
    assert run(source, **more) == streamed(frame, True, min_swing=3)


@pytest.mark.long
def test_jobs_give_the_same(tmp_path):
    frame = pd.concat([candles(seed).assign(key=f"s{seed}") for seed in range(3)])
    path = written(tmp_path / "a.csv", frame.sort_values("time"))
    one, two = ([e for e in run(path, key="key", jobs=n) if e.key == "s1"] for n in (1, 2))
    assert turns(one) == turns(two) == turns(streamed(candles(1), True, min_swing=3))


@pytest.mark.parametrize("more", [{}, {"bars": "1m"}])
def test_state_keeps_them_for_restarts_studies_and_relearning(tmp_path, more):
    frame, path, state = candles(count=400), tmp_path / "a.csv", tmp_path / "state"
    events = []
    for count in 100, 200, 301:
        events += run(written(path, frame[:count]), state=state, **more)
    assert events == streamed(frame[:301], min_swing=3, **more)

    kept, read = (
        copstream.mine(data, minsup=2, min_swing=2, **given)
        for data, given in [(state, {}), (frame[:301], ENDS)]
    )
    assert list(kept) == list(read) != list(copstream.mine(frame[:301], minsup=2, min_swing=2))

    later = run(written(path, frame), state=state, min_swing=2, relearn=True, **more)
    assert len(later) > 3
    assert turns(later) == turns(streamed(frame, min_swing=2, **more))[-len(later) :]


@pytest.mark.parametrize("is_folder", [False, True])
def test_history_hands_over(tmp_path, is_folder):
    frame = candles()
    history = written(tmp_path / "old.csv", frame[:200])
    if is_folder:
        run(history, state=(history := tmp_path / "state"))
    events = run(written(tmp_path / "new.csv", frame[190:]), history=history)
    whole = streamed(frame, True, min_swing=3)
    assert turns(events) == turns(each for each in whole if each.index >= 200)


def test_a_high_under_its_low_is_refused_with_its_place(tmp_path):
    frame = candles()
    frame.loc[7, "high"] = 1
    with pytest.raises(copstream.DataError, match="line 9: the high is under the low"):
        run(written(tmp_path / "a.csv", frame))
    run(tmp_path / "a.csv", rejects=tmp_path / "rejects.jsonl")
    assert "under the low" in json.loads((tmp_path / "rejects.jsonl").read_text())["reason"]
    with pytest.raises(copstream.DataError, match="row 7: the high is under the low"):
        copstream.mine(frame, min_swing=2, **ENDS)
    with pytest.raises(copstream.DataError, match="index 0: the high is under the low"):
        copstream.Miner(min_swing=2).update_range(1.0, 0.0, 2.0)


def test_values_outside_their_range_get_one_warning(tmp_path, caplog):
    frame = candles()
    frame.loc[3:12, "close"] = 1
    run(written(tmp_path / "a.csv", frame), state=tmp_path / "state")
    copstream.mine(frame, min_swing=2, **ENDS)
    said = [each for each in caplog.messages if "(10 values in all)" in each]
    assert [each.split(":")[0].split(", ")[-1] for each in said] == ["line 5", "row 3"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (ENDS, "highs and lows need --min-swing"),
        ({"bars": "1m:range"}, "bars of range need --min-swing"),
        ({"high": "high", "min_swing": 2}, "go together"),
        ({**ENDS, "min_swing": 2, "value": ["close", "low"]}, "give one --value"),
        ({**ENDS, "min_swing": 2, "rate": "1m"}, "a counter has no highs"),
    ],
)
def test_settings_that_do_not_fit(settings, message):
    for use in (
        copstream.mine,
        copstream.features,
        lambda *a, **k: copstream.run(*a, Kept(), **k),
    ):
        with pytest.raises(copstream.SettingsError, match=message):
            use(candles(), **settings)


def test_surrogates_keep_the_wicks():
    values, ranges = (
        np.array([10, 12, 20, np.nan]),
        np.array([[11, 9], [13, 9], [22, 18], [0, 0.0]]),
    )
    series = Series(None, values, None, ranges=ranges)
    assert series.with_values(values).ranges[:3].tolist() == ranges[:3].tolist()
    # The third bar opens after a jump.
    turned = series.with_values(np.array([10, 8, 0, np.nan]))
    assert turned.ranges[:3].tolist() == [[11, 9], [11, 7], [4, 0]]


def test_hours_and_several_sizes_keep_them(tmp_path):
    frame = candles()
    events = run(written(tmp_path / "a.csv", frame), hours="22:30-23:30", bars="1m,2m")
    inside = frame[frame.time.between(1_700_001_000, 1_700_004_599)]
    for size in "1m", "2m":
        own = turns(each for each in events if each.key == size)
        assert own == turns(streamed(inside, True, min_swing=3, bars=size))


def test_a_replay_of_the_journal_has_them():
    settings, policy = make_settings(min_swing=3, bars="1m"), Policy(False, 10, 0)
    first, second = (MiningPipeline(settings, policy, copstream.Summary()) for _ in range(2))
    first.mark_saved(10**6, 10**6)
    list(first.process(to_records(candles(), None, ReadOptions(**ENDS))))
    changes = first.changes()
    assert changes.feeds
    second.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(changes), type=Changes))
    assert second.snapshot().miners == first.snapshot().miners
