"""[[series]] gives each series what it would get alone, and --rate what its definition says."""

import json
import math
import random

import numpy as np
import pandas as pd
import pytest

import copstream
from copstream.engine.arguments import make_settings
from copstream.views.counters import is_counter

OWN = {
    "a": {"min_swing": 3, "shape": "double-top"},
    "b": {"bars": 2, "prefix": "1,3,2"},
    "c": {"rate": "1m", "keypoints": "none", "prefix": "1,2"},
}
TABLES = [{"match": key, **own} for key, own in OWN.items()]


def frame(rows=450):
    steps = np.random.default_rng(1).normal(size=(3, rows))
    times = pd.date_range("2024-01-01", periods=rows, freq="30s")
    values = {"a": steps[0].cumsum(), "b": steps[1].cumsum(), "c": abs(steps[2]).cumsum() % 90}
    parts = [pd.DataFrame({"time": times, "key": k, "value": v}) for k, v in values.items()]
    return pd.concat(parts).sort_values("time", kind="stable").reset_index(drop=True)


def events_of(data, out, **settings):
    copstream.run(data, out, key="key", emit=["keypoint"], **settings)
    return [json.loads(line) for line in out.read_text().splitlines()]


def test_later_tables_win_and_equal_results_are_shared():
    settings = make_settings(
        bars=5,
        series=[
            {"match": "*", "min-swing": 1, "labels": {"team": "a", "site": "x"}, "unit": "bar"},
            {"match": "t*", "keypoints": "lep", "bars": "none", "labels": {"team": "b"}},
        ],
    )
    pressure, temp = settings.for_key("p"), settings.for_key("t1")
    assert (pressure.keypoints, pressure.swing_amount, pressure.bars.size) == ("swing", 1, 5)
    assert (temp.keypoints, temp.bars, temp.unit, temp.series) == ("lep", None, "bar", ())
    assert dict(temp.labels) == {"team": "b", "site": "x"}
    assert temp is settings.for_key("t2")
    assert make_settings(**settings.arguments()) == settings


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"bars": 2}, "needs match"),
        ({"match": "b", "min-swng": 2}, "did you mean min-swing"),
        ({"match": "b", "missing": "break"}, "holds for all series"),
        ({"match": "b", "rate": "soon"}, "rate"),
        ({"match": "b", "rate": "0s"}, "rate"),
        ({"match": "b", "unit": "a\nb"}, "unit"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(table, words):
    with pytest.raises(copstream.SettingsError, match=f"series 2: .*{words}"):
        make_settings(series=[{"match": "*", "minsup": 3}, table])


def test_analyses_treat_each_series_as_if_alone(caplog):
    data = frame()
    mined = copstream.mine(data, minsup=2, series=[*TABLES, {"match": "z*"}])
    followed = copstream.after(data, horizon=2, series=TABLES)
    table = copstream.features(data, series=TABLES)
    assert "series 4, 'z*', matches no series" in caplog.text
    for key, own in OWN.items():
        alone = data[data.key == key]
        assert list(mined[key]) == list(copstream.mine(alone, minsup=2, **own)[key])
        [together], [single] = (
            each[key].outcomes for each in (followed, copstream.after(alone, horizon=2, **own))
        )
        assert (together.cases, together.mean) == (single.cases, single.mean)
        features = copstream.features(alone, **own)
        pd.testing.assert_frame_equal(table.loc[alone.index, features.columns], features)
    with pytest.raises(copstream.SettingsError, match="--pool needs the same"):
        copstream.after(data, pool=True, series=TABLES)


def test_a_run_treats_each_series_as_if_alone(tmp_path):
    data = frame(100)
    together = events_of(data, tmp_path / "all.jsonl", series=TABLES)
    for key, own in OWN.items():
        alone = events_of(data[data.key == key], tmp_path / f"{key}.jsonl", **own)
        assert alone
        assert [each for each in together if each["key"] == key] == alone


def test_a_restart_judges_each_series_by_itself(tmp_path):
    path = tmp_path / "in.csv"
    frame(60).to_csv(path, index=False)

    def restart(*more, **flags):
        copstream.run(path, key="key", state=tmp_path / "s", series=[*TABLES, *more], **flags)

    restart()
    restart({"match": "a", "unit": "m", "shape": "double-bottom"}, {"match": "z", "bars": 9})
    with pytest.raises(copstream.StateError, match=r"min_swing was 3.0 .* for 'a'.*--relearn"):
        restart({"match": "a", "min_swing": 1})
    restart({"match": "a", "min_swing": 1}, relearn=True)
    restart({"match": "a", "min_swing": 1})


def test_alerts_carry_the_labels_and_the_unit_across_a_save():
    miner = copstream.Miner(
        emit=(),
        key="pump",
        alerts=[{"rule": "above:5", "labels": {"team": "rule"}}],
        series={"match": "p*", "unit": "bar", "labels": {"team": "series", "site": "x"}},
    )
    [alert] = copstream.Miner.from_bytes(miner.to_bytes()).update(7)
    assert alert.labels == {"team": "rule", "site": "x"}
    assert "at 7 bar and has reached the level 5 bar." in alert.message
    with pytest.raises(copstream.SettingsError, match="bars was not given"):
        copstream.Miner.from_bytes(miner.to_bytes(), series={"match": "p*", "bars": 2})


@pytest.mark.parametrize("seed", range(8))
def test_a_rate_is_the_increase_for_each_duration(seed):
    draw, count, second, rows = random.Random(seed), 0, 1000, []
    for _ in range(80):
        count = draw.randint(0, 9) + count * (draw.random() > 0.1)
        second += draw.choice([15, 15, 30, 60, 0, -15])
        rows.append((math.nan if draw.random() < 0.1 else count, second))
    wanted, last, carried = [], None, 0
    for index, (count, second) in enumerate(rows):
        if not math.isnan(count):
            is_later = last and second >= last[1]
            carried = carried + count - last[0] * (count >= last[0]) if is_later else 0
            if is_later and second > last[1]:
                wanted.append((index, pytest.approx(carried * 60 / (second - last[1]))))
                carried = 0
            last = count, second
    settings = {"rate": "1m", "keypoints": "none", "missing": draw.choice(["skip", "break"])}
    miner, got = copstream.Miner(minsup=2, emit="keypoint", **settings), []
    values, times = [row[0] for row in rows], np.array([row[1] for row in rows], "datetime64[s]")
    for value, time in zip(values, times, strict=True):
        got += [(each.index, each.value) for each in miner.update(value, time)]
        miner = copstream.Miner.from_bytes(miner.to_bytes())
    assert got == wanted
    batch = copstream.mine(values, minsup=2, times=times, **settings)
    assert [(c.pattern, c.support) for c in batch] == [(c.pattern, c.support) for c in miner.cops()]


def test_the_first_value_of_a_counter_is_no_error_and_a_rate_needs_times():
    miner = copstream.Miner(rate="1s", missing="error")
    miner.update(5, "2024-01-01")
    with pytest.raises(copstream.DataError, match="a rate"):
        miner.update(6)


def test_a_counter_is_told_from_other_series():
    steps = np.random.default_rng(0).normal(size=500)
    assert is_counter(abs(steps).cumsum())
    assert is_counter(abs(steps).cumsum() % 100)
    assert not is_counter(100 + steps.cumsum())
    assert not is_counter((steps > 0) * 1.0)
