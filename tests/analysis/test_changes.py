"""How changes are measured, and what an outcome says about them."""

import math

import numpy as np
import pandas as pd
import pytest
import walks

from copstream import DataError, Miner, SettingsError, after
from copstream.analysis.changes import parse_horizons, terms_of
from copstream.analysis.intervals import interval
from copstream.base.series import Series
from copstream.views.findings import outcome_lines

MEASURES = {
    "units": lambda first, last: last - first,
    "percent": lambda first, last: 100 * (last / first - 1),
    "log": lambda first, last: math.log(last) - math.log(first),
}


@pytest.mark.parametrize(
    ("change", "delay", "cost"),
    [("units", 0, 0.1), ("units", 1, "1%"), ("percent", 2, "1%"), ("percent", 0, 1), ("log", 3, 1)],
)
def test_an_outcome_is_a_plain_reading_of_the_alerts(change, delay, cost):
    values = 50 * np.exp(np.random.default_rng(1).normal(0, 0.02, 300).cumsum())
    alerts = Miner([1, 3, 2], alerts="match", emit=()).extend(values)
    starts = [each.index + delay for each in alerts if each.index + delay + 4 < 300]
    measure = MEASURES[change]
    changes = [measure(values[at], values[at + 4]) for at in starts]
    dear = values * 1.01 if cost == "1%" else values + cost
    costs = [measure(values[at], dear[at]) for at in starts]
    [found] = after(values, [1, 3, 2], horizon=4, change=change, delay=delay, cost=cost).outcomes
    assert (found.cases, found.mean) == (len(changes), pytest.approx(np.mean(changes)))
    assert found.net == pytest.approx(abs(found.mean) - np.mean(costs))
    assert found.halves == pytest.approx([half.mean() for half in np.array_split(changes, 2)])
    assert found.low < found.mean < found.high


@pytest.mark.parametrize(
    ("horizon", "steps"),
    [("1h", [1] * 5), ("1d", [1] * 5), ("2d", [2, 2, 2, 2, 1]), ("7d", [5] * 5)],
)
def test_a_duration_that_ends_in_a_weekend_ends_on_monday(horizon, steps):
    days = pd.bdate_range("2024-01-01", periods=20).to_numpy("datetime64[ns]").view(np.int64)
    series, terms = Series(None, np.arange(20.0), days), terms_of("units", 0, None)
    changes = terms.changes(series, np.arange(20), *parse_horizons(horizon))
    assert (changes[:5].tolist(), math.isnan(changes[-1])) == (steps, True)


def test_the_interval_of_separate_cases_is_about_students():
    changes = np.random.default_rng(0).normal(size=10)
    low, high = interval(changes, np.arange(10) * 100, 1)
    assert (high - low) / 2 == pytest.approx(2.262 * changes.std(ddof=1) / 3, rel=1e-3)
    assert interval(changes, np.arange(10), 20) == (None, None)


def test_intervals_cover_where_cases_overlap():
    ticks, covered = np.arange(0, 2000, 3), 0
    for seed in range(400):
        values = np.random.default_rng(seed).normal(size=2020).cumsum()
        low, high = interval(values[ticks + 20] - values[ticks], ticks, 20)
        covered += low < 0 < high
    assert 0.92 < covered / 400 < 0.98


@pytest.mark.parametrize(
    ("length", "cost", "words"),
    [
        (1500, 0.1, "Left after costs: 1, and 1 even at the worse end"),
        (1500, 9, "Nothing is left after costs."),
        (200, 0.1, "Nothing has the 20 cases that a test needs"),
    ],
)
def test_the_table_says_what_is_left(length, cost, words):
    values = walks.with_an_outcome(np.random.default_rng(0), length)
    found = after(values, [1, 3, 2, 4], horizon=5 if length > 200 else 150, cost=cost)
    text = " ".join(outcome_lines(found, None, terms_of("units", 0, cost)))
    assert words in text
    assert ("after costs" in text) == (length > 200)


@pytest.mark.parametrize("terms", [{"change": "percent"}, {"change": "log"}, {"cost": "1%"}])
def test_shares_need_values_above_zero(terms):
    with pytest.raises(DataError, match="needs values above 0, but the value at index 2 is 0;"):
        after([1, 2, 0] * 100, **terms)


@pytest.mark.parametrize(
    "terms", [{"change": "pips"}, {"delay": -1}, {"cost": "-1%"}, {"cost": "nan"}, {"cost": True}]
)
def test_wrong_terms_are_named(terms):
    with pytest.raises(SettingsError, match=f"{next(iter(terms))} must be"):
        after([1, 2, 3] * 100, **terms)
