"""pandas and polars, in and out, and the table of features."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import walk
from runs import events_of

import copstream
from copstream import DataError, Miner, SettingsError, features, mine

TIMES = pd.date_range("2024-03-30", periods=400, freq="17min", tz="Europe/Rome")
SERIES = {"a": walk(1, 400), "b": walk(2, 400)}
LONG = pd.concat(
    pd.DataFrame({"key": key, "time": TIMES, "value": values}) for key, values in SERIES.items()
).sample(frac=1, random_state=0)


@pytest.mark.parametrize("frame", [LONG, pl.from_pandas(LONG)], ids=["pandas", "polars"])
def test_a_long_frame_is_split_by_key_and_put_in_time_order(frame):
    found = mine(frame, [1, 3, 2], 3)
    assert found == {key: mine(values, [1, 3, 2], 3) for key, values in SERIES.items()}
    for library in "pandas", "polars":
        table = found.to_dataframe(library)
        assert (next(iter(table.columns)), len(table)) == ("key", sum(map(len, found.values())))
    events = [event for event in events_of(frame, state=None) if event.key == "a"]
    miner = Miner(key="a")
    assert events == miner.extend(SERIES["a"], TIMES) + miner.finish()
    assert copstream.backtest(frame)["b"] == copstream.backtest(SERIES["b"])


def test_a_wide_frame_takes_patterns_and_its_index_as_times():
    frame = pd.DataFrame({"T_a": SERIES["a"], "T_b": SERIES["b"], "T_note": "x", "rh": 1}, TIMES)
    expected = mine(pd.Series(SERIES["b"], TIMES), bars="1h", minsup=3)
    assert mine(frame, value="T_*", exclude="T_a", bars="1h", minsup=3) == {"T_b": expected}
    assert mine(frame, value="T_b", bars="1h", minsup=3) == expected != []


def test_a_run_on_a_frame_resumes(tmp_path):
    frame = LONG.sort_values(["time", "key"])
    events = events_of(frame[:300], state=tmp_path) + events_of(frame, state=tmp_path)
    assert events == events_of(frame, state=tmp_path / "other") != []


def test_what_is_wrong_with_a_frame_is_named():
    with pytest.raises(SettingsError, match="no column 'price'; the columns are key, time, value"):
        mine(LONG, value="price")
    with pytest.raises(DataError, match="the column key, index 0"):
        mine(LONG, value="key", key="value")
    with pytest.raises(DataError, match="takes one series"):
        Miner().extend(LONG)
    with pytest.raises(SettingsError, match="need a DataFrame"):
        mine([1, 2], key="symbol")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_events_of_all_types_make_one_table(library):
    miner = Miner([1, 3, 2], 2, emit="keypoint,cops,forecast", alerts="match")
    events = miner.extend(pd.Series(SERIES["a"], TIMES))
    table = copstream.to_dataframe(events, library)
    assert list(table["type"]) == [event.type for event in events]
    assert table["time"][0] == TIMES[0]


@pytest.mark.parametrize("settings", [{}, {"min_swing": "auto", "bars": "1h", "missing": "break"}])
def test_cutting_off_later_rows_changes_no_feature(settings):
    series = pd.Series(SERIES["a"], TIMES).mask(np.arange(400) % 97 == 50)
    whole = features(series, **settings)
    assert whole.index.equals(series.index)
    for cut in 30, 150, 151, 399:
        pd.testing.assert_frame_equal(
            *(
                frame.astype(object).map(lambda cell: 0 if pd.isna(cell) else cell)
                for frame in (features(series[:cut], **settings), whole[:cut])
            )
        )


def test_features_say_what_a_miner_knew():
    miner, shapes = Miner(min_swing=1), Miner(shape="uptrend", min_swing=1)
    table = features(SERIES["a"], shape="uptrend", min_swing=1)
    for value, row in zip(SERIES["a"], table.itertuples(), strict=True):
        events, forecast = miner.update(value), miner.forecast()
        shapes.update(value)
        assert row.uptrend == (shapes.forecast() is not None)
        if forecast:
            assert row.confirms == bool(events)
            assert row.pattern == ",".join(map(str, forecast.pattern))
            assert (row.last_turn, row.swing) == (forecast.keypoints[-1], value - row.last_turn)
            bands = [b for b in forecast.bands[1:] if b.low >= forecast.keypoints[-2]]
            assert row.chance_above_2 == pytest.approx(sum(band.probability for band in bands))
    assert table.uptrend.any()
    assert table.interval_low.notna().any()


@pytest.mark.parametrize("frame", [LONG, pl.from_pandas(LONG)], ids=["pandas", "polars"])
def test_features_come_in_the_frames_order_and_library(frame):
    table = features(frame)
    assert type(table) is type(frame)
    assert list(table["value"]) == list(frame["value"])
