import random

import numpy as np
import pandas as pd
import pytest
from cases import as_bytes, case, walk

import copstream
from copstream import DataError, Miner, SettingsError, mine

EVERY_VALUE = {"keypoints": "none", "emit": "keypoint"}


def ticks(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(600) < 0.1, np.nan, np.round(walk(seed, 600), 2))
    seconds = rng.choice([0, 1, 7, 40, 400], 600, p=[0.1, 0.4, 0.3, 0.15, 0.05]).cumsum()
    return pd.Series(values, pd.Timestamp("1969-12-31 23:00Z") + pd.to_timedelta(seconds, "s"))


@pytest.mark.parametrize("how", ["last", "mean", "max", "min"])
@pytest.mark.parametrize(("size", "rule"), [("1m", "1min"), ("90s", "90s"), ("1h", "1h")])
def test_bars_by_time_equal_pandas_resample(size, rule, how):
    series = ticks(len(size + how))
    miner = Miner(bars=f"{size}:{how}", **EVERY_VALUE)
    table = copstream.to_dataframe(miner.extend(series) + miner.finish())
    expected = getattr(series.resample(rule), how)().dropna()
    assert table.value.tolist() == expected.tolist()
    assert table.time.tolist() == expected.index.tolist()
    assert mine(series, minsup=2, bars=f"{size}:{how}") == mine(expected, minsup=2)


@pytest.mark.parametrize("how", ["last", "mean", "max", "min"])
def test_bars_by_count_equal_pandas_groupby(how):
    series = ticks(1)
    expected = getattr(series.groupby(np.arange(600) // 7), how)().dropna().tolist()
    miner = Miner(bars=f"7:{how}", **EVERY_VALUE)
    assert [event.value for event in miner.extend(series)] == expected[:-1]
    assert [event.value for event in miner.finish()] == expected[-1:]


def test_weeks_start_on_monday():
    miner = Miner(bars="1w", **EVERY_VALUE)
    [event] = miner.extend([1, 2, 3], ["2024-01-03", "2024-01-07", "2024-01-08"])
    assert (event.value, event.time) == (2, "2024-01-01T00:00:00Z")


def test_a_straggler_joins_the_open_bar_and_a_wild_time_does_not_hold_it_open():
    events = Miner(bars="10s", **EVERY_VALUE).extend(range(7), [1, 11, 9, 21, 10**9, 31, 41])
    assert [event.value for event in events] == [0, 2, 3, 4, 5]


@pytest.mark.parametrize("bars", ["1m:mean", "5:max"])
def test_bars_and_the_automatic_swing_are_saved_and_never_look_ahead(bars):
    series, settings = ticks(2), {"bars": bars, "min_swing": "auto:1", "emit": "keypoint,forecast"}
    miner, events = Miner(**settings), []
    for time, value in series.items():
        miner = Miner.from_bytes(miner.to_bytes())
        events += miner.update(value, time)
    assert as_bytes(events) == as_bytes(Miner(**settings).extend(series))
    assert len(events) > 20


@pytest.mark.parametrize("seed", range(60))
def test_confirmed_at_is_the_index_of_the_last_keypoints_event(seed):
    _, values, settings = case(seed)
    miner = Miner(**settings, window="all", emit="keypoint")
    known = {event.at: event.index for event in miner.extend(values) + miner.finish()}
    for cops in mine(values, **settings), miner.cops():
        for cop in cops:
            assert cop.occurrences.confirmed_at == [known[last] for _, last in cop.occurrences]
            assert cop.occurrences[-1].confirmed_at == cop.occurrences.confirmed_at[-1]
    assert known or not any(map(np.isfinite, filter(None, values)))


def test_the_automatic_swing_does_not_depend_on_the_unit():
    values = np.array(walk(random.Random(0).random(), 2000))
    assert mine(values, min_swing="auto") == mine(values * 1024, min_swing="auto:3") != []


def test_bars_by_time_need_times():
    for call in lambda: mine([1, 2], bars="1m"), lambda: Miner(bars="1m").update(1):
        with pytest.raises(DataError, match="index 0: a bar by time needs a time"):
            call()


@pytest.mark.parametrize(
    "setting", [{"bars": 0}, {"bars": "1m:median"}, {"bars": "soon"}, {"min_swing": "auto:0"}]
)
def test_a_wrong_size_is_named(setting):
    with pytest.raises(SettingsError, match=r"bar|auto:K"):
        Miner(**setting)
