import json
import math
import random

import numpy as np
import pytest
from cases import as_bytes, case, walk
from real import paper_series

from copstream import Miner, backtest


@pytest.mark.parametrize("seed", range(80))
def test_a_forecast_covers_just_what_can_still_happen(seed):
    """At any moment, not only when a keypoint is confirmed."""
    rng, values, settings = case(seed, 300)
    miner = Miner(**settings, window=rng.choice([30, "all"]), emit=["keypoint", "forecast"])
    waiting, free = [], settings["keypoints"] == "none"
    for value in values:
        events = miner.update(value)
        if (
            events
            and value is not None
            and math.isfinite(value)
            and miner.settings["missing"] == "skip"
        ):
            turn = events[0].value
            for forecast in waiting:
                [band] = [
                    b
                    for b in forecast.bands
                    if (b.low is None or b.low <= turn) and (b.high is None or turn < b.high)
                ]
                assert band.probability > 0
                side = np.sign(turn - forecast.keypoints[-1])
                assert free or forecast.direction == {1: "up", -1: "down", 0: "flat"}[side]
        waiting = [] if events else waiting
        forecast = miner.forecast()
        assert forecast or all(event.type != "forecast" for event in events)
        if forecast:
            waiting.append(forecast)
            assert sum(band.probability for band in forecast.bands) == pytest.approx(1)
            assert not forecast.interval or forecast.interval.low <= forecast.interval.high
            for band in [] if free else forecast.bands:
                below = band.high is not None and band.high <= forecast.last
                above = band.low is not None and band.low > forecast.last
                if {"up": below, "down": above, "flat": below or above}[forecast.direction]:
                    assert band.probability == 0


@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
def test_without_a_prefix_each_keypoint_from_the_contexts_on_has_a_forecast(rule):
    miner = Miner(keypoints=rule, context=5, emit=["keypoint", "forecast"])
    types = [event.type for event in miner.extend(np.round(walk(1, 500)))]
    assert types == ["keypoint"] * 4 + ["keypoint", "forecast"] * (len(types) // 2 - 2)


def test_later_values_change_no_earlier_event():
    values = walk(2, 3000)
    runs = [
        Miner(alerts=["surprise", "above:5"]).extend(values[:2000] + future)
        for future in (values[2000:], [1e6, -1e6] * 50)
    ]
    early, other = ([event for event in events if event.index < 2000] for events in runs)
    assert early == other


def test_a_miner_that_emits_no_forecasts_still_gives_one():
    values = walk(3, 4000)
    loud, quiet = Miner(window=1000), Miner(window=1000, emit=())
    for start in range(0, 4000, 500):
        loud.extend(values[start : start + 500])
        quiet.extend(values[start : start + 500])
        assert quiet.forecast() == Miner.from_bytes(quiet.to_bytes()).forecast()
        assert quiet.forecast().interval
        if start < 1500:  # nothing has left the window yet
            assert quiet.forecast().interval == loud.forecast().interval
            assert quiet.forecast().wait == loud.forecast().wait


def test_the_model_forgets_with_the_window():
    miner = Miner(window=60, emit=["forecast"])
    miner.extend(np.array(walk(4, 2000)) * 1000)
    interval = miner.extend(walk(5, 400))[-1].interval
    assert interval.high - interval.low < 20


@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
@pytest.mark.parametrize("sizes", [[1.0], [1.7e308], [5e-324], [1.7e308, 1e-300, 1.0, 0.0]])
def test_extreme_values_and_long_gaps_keep_events_finite(rule, sizes):
    rng = random.Random(0)
    values = [3.0] * 400 + [rng.choice(sizes) * rng.uniform(-1, 1) for _ in range(1200)]
    values[900:900] = [None] * 3000
    miner = Miner(keypoints=rule, alerts=["surprise", "above:0", "below:1e308"])
    events = miner.extend(values)
    assert "nan" not in repr(events)
    assert "inf" not in repr(events)
    assert json.loads(as_bytes(events[-1:]))
    assert backtest(values, keypoints=rule).to_dict()["adaptive"]["width"] is not None


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("nyse", 0.23),
        ("sp500", 0.87),
        ("chengdu_pm25", 0.94),
        ("guangzhou_temp", 1.14),
        ("heart_rate", 0.87),
    ],
)
@pytest.mark.long
def test_real_series_are_forecast_well_and_honestly(name, most):
    result = backtest(paper_series(name), keypoints="swing", window="all")
    assert result.adaptive.log_loss <= most < result.cop.log_loss
    assert result.adaptive.calibration_gap <= 0.02
    assert 0.87 <= result.adaptive.coverage <= 0.93
    if name in ("guangzhou_temp", "sp500"):
        assert not result.informative  # the rival knows the daily cycle of guangzhou_temp too
