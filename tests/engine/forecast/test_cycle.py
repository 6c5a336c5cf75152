import numpy as np
import pytest

from copstream import DataError, Miner, SettingsError, backtest
from copstream.engine.arguments import make_settings
from copstream.engine.forecast.cycle import Cycle
from copstream.engine.forecast.moment import AS_IT_WAS, CORRECTED, FIELDS, WEIGHT, Moment
from copstream.engine.forecast.period import find_period


def cyclic(count, period=24):
    rng = np.random.default_rng(0)
    return np.resize(rng.normal(size=period), count) + 0.4 * rng.normal(size=count)


@pytest.mark.parametrize("period", [7, 24, 288])
@pytest.mark.parametrize("size", [1.0, 1e307, 1e-300])
def test_the_period_is_found_and_not_a_multiple(period, size):
    assert find_period(cyclic(4096, period) * size, 0) == period


def test_series_without_a_cycle_have_no_period():
    noise, blips = np.random.default_rng(1).normal(size=4096), np.zeros(4096)
    blips[[100, 600]] = 1
    for values in noise, noise.cumsum(), blips, np.ones(4096), np.arange(4096) * 0.1:
        assert find_period(values, 0) == 0


def test_a_cycle_is_dropped_when_it_fades():
    miner = Miner(emit="forecast", window=100)
    assert miner.extend(cyclic(600))[-1].period == 24
    last = miner.extend(np.random.default_rng(1).normal(size=5700))[-1]
    assert last.to_dict()["period"] is None


def test_a_cycle_sharpens_the_bands_and_the_wait():
    found, none = (backtest(cyclic(1200), period=period).swings for period in (None, "none"))
    assert found.log_loss < none.log_loss - 0.1
    assert found.wait_loss < none.wait_loss
    assert found.wait_coverage >= 0.87


def test_earlier_cycles_weigh_by_their_likeness_to_the_present():
    busy, quiet = np.random.default_rng(2).normal(size=(2, 24))
    cycle, moment = Cycle(make_settings(period=24)), Moment()
    for value in np.concatenate([busy, quiet, busy, busy, quiet[:12] + 100]):
        cycle.add(float(value), 0)
    cycle.recall(moment, 1, 1.0)
    weights = list(moment.runs)[WEIGHT::FIELDS]  # the newest cycle is first
    assert weights[2] > 4 * max(weights[0], weights[1], weights[3])
    assert 1 < sum(weights) < 4


def test_unweighted_runs_of_older_state_count_once_each():
    moment = Moment()
    moment.restore(([0.0] * 5, [1.0, 3.0, 5.0], [1, 2, 3]))
    assert [moment.runs_beyond(field, 3.0, False) for field in (AS_IT_WAS, CORRECTED)] == [2, 2]
    with pytest.raises(ValueError, match="earlier cycles"):
        moment.restore(([0.0] * 5, [1.0, 3.0], [1]))


@pytest.mark.parametrize("size", [4e307, 1e-320])
def test_a_cycle_of_extreme_values_gives_probabilities(size):
    miner = Miner(emit="forecast", period=24)
    events = miner.extend(np.clip(cyclic(200), -4, 4) * size)
    assert all(sum(band.probability for band in e.bands) == pytest.approx(1) for e in events)
    assert Miner.from_bytes(miner.to_bytes()).forecast() == miner.forecast()


def test_a_duration_is_the_values_that_it_spans():
    values, times = cyclic(500), 1_700_000_000 + 3600 * np.arange(500)
    by_time, by_count = (Miner(period=p).extend(values, times)[-1] for p in ("1d", 24))
    assert by_time == by_count
    with pytest.raises(DataError, match="period"):
        Miner(period="1d").update(1.0)


@pytest.mark.parametrize("period", [None, 24, "1d", "none"])
def test_a_restored_miner_goes_on_alike(period):
    values, times = cyclic(700), 1_700_000_000 + 3600 * np.arange(700)
    values[::53] = np.nan
    whole, broken = (Miner(period=period, window=150, min_swing=0.5) for _ in range(2))
    for part in np.array_split(np.arange(700), 11):
        broken = Miner.from_bytes(broken.to_bytes())
        assert broken.forecast() == whole.forecast()
        assert broken.extend(values[part], times[part]) == whole.extend(values[part], times[part])
    assert broken.to_bytes() == whole.to_bytes()
    assert Miner.from_bytes(whole.to_bytes(), period=12).forecast().period == 12


@pytest.mark.parametrize("period", [0, 1, -3, 2.5, "soon", 10**9])
def test_a_wrong_period_is_refused(period):
    with pytest.raises(SettingsError, match="period"):
        Miner(period=period)
