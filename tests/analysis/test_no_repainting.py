"""Nothing that is known at a cut changes afterwards, and a study's cases are a run's alerts."""

import random

import numpy as np
import pandas as pd
import pytest
from cases import walk

import copstream
from copstream.analysis.cases import CaseFinder
from copstream.analysis.inputs import in_bars
from copstream.base.series import Series
from copstream.base.times import iso
from copstream.engine.arguments import make_settings

SHAPES = list(copstream.shapes())


def drawn(seed):
    rng = random.Random(seed)
    values = [None if rng.random() < 0.01 else round(each, 1) for each in walk(seed, 500)]
    times = np.cumsum([rng.choice([5, 10, 20]) for _ in values]) + 1_700_000_000
    settings = {
        "shape": [*rng.sample(SHAPES, 6), "double-top", "cup=L0 H1 L1 H2: H1 ~ H2"],
        "prefix": rng.choice([None, [1, 3, 2]]),
        "bars": rng.choice([None, None, 2, "30s", "30s:max"]),
        "missing": rng.choice(["skip", "break"]),
        **rng.choice([{}, {"min_swing": 1}, {"min_swing": "auto:1"}, {"keypoints": "none"}]),
    }
    return rng, values, times, settings


def with_ranges(seed, rng, values, settings):
    """Seeds from 16 have highs and lows, range bars, or both."""
    if seed < 16:
        return None
    settings.pop("keypoints", None)
    settings["min_swing"] = rng.choice([1.5, "auto:2"])
    settings["bars"] = [None, "30s:range", "2:range", "30s", 2, None][seed % 6]
    if seed % 6 in (1, 2):
        return None
    wicks = np.array([[rng.randrange(8), -rng.randrange(8)] for _ in values]) / 10
    return np.array(values, float)[:, None] + wicks


def alerts_of(values, times=None, ranges=None, **settings):
    miner = copstream.Miner(alerts=settings.pop("alerts", "match"), emit=(), **settings)
    return miner.extend(values, times, **ends(ranges, slice(len(values)))) + miner.finish()


def ends(ranges, part):
    return {} if ranges is None else {"high": ranges[part, 0], "low": ranges[part, 1]}


def cases_of(values, times, ranges=None, **given):
    ranges = None if ranges is None else ranges[: len(values)]
    settings = make_settings(**given)
    series = in_bars(Series(None, np.array(values, float), times * 10**9, ranges=ranges), settings)
    cases = CaseFinder(settings, range(3, 4)).cases(series)
    names = [getattr(target, "name", "") for target in settings.targets]
    return sorted(
        (
            at,
            names[subject],
            (first, last),
            ["", "up", "down"][way],
            iso(int(series.known_at()[at])),
        )
        for subject, at, _, first, last, way in zip(*(each.tolist() for each in cases), strict=True)
    )


@pytest.mark.parametrize("breakout", [False, True])
@pytest.mark.parametrize("seed", range(28))
def test_a_cut_changes_nothing_before_it_and_cases_are_alerts(seed, breakout):
    rng, values, times, settings = drawn(seed)
    settings["ranges"] = with_ranges(seed, rng, values, settings)
    settings["breakout"], rules = breakout, ["match", "surprise:4", "above:5"]
    alerts, cases = (
        alerts_of(values, times, alerts=rules, **settings),
        cases_of(values, times, **settings),
    )
    matches = [each for each in alerts if each.rule == "match"]
    assert cases == sorted(
        (e.confirmed_at, e.shape or "", e.occurrence, e.breakout or "", e.known_at or e.time)
        for e in matches
    )
    assert cases
    for cut in rng.sample(range(1, len(values)), 5):
        last = iso(int(times[cut - 1]) * 10**9)
        early = alerts_of(values[:cut], times[:cut], alerts=rules, **settings)
        assert early == [each for each in alerts if (each.known_at or each.time) <= last]
        assert cases_of(values[:cut], times[:cut], **settings) == [c for c in cases if c[4] <= last]


@pytest.mark.parametrize("seed", range(4))
def test_features_up_to_a_cut_are_the_whole_series(seed):
    rng, values, times, settings = drawn(seed)
    settings["bars"], cut = "30s", rng.randrange(50, 200)
    whole = copstream.features(values[:200], times=times[:200], **settings)
    assert copstream.features(values[:cut], times=times[:cut], **settings).equals(whole[:cut])
    known = whole.dropna(subset="known_at")
    assert (known.known_at <= known.time).all()
    assert (known.known_at[known.confirms] == known.time[known.confirms]).all()


@pytest.mark.parametrize("seed", range(18, 22))
def test_features_of_highs_and_lows_up_to_a_cut_are_the_whole_series(seed):
    rng, values, times, settings = drawn(seed)
    given = ends(with_ranges(seed, rng, values, settings), slice(None))
    frame, cut = pd.DataFrame({"time": times, "close": values, **given}), rng.randrange(50, 200)
    settings |= {name: name for name in given}
    whole = copstream.features(frame[:200], **settings)
    assert copstream.features(frame[:cut], **settings).equals(whole[:cut])
    assert whole.confirms.sum() > 5


@pytest.mark.parametrize("seed", [*range(4), *range(18, 22)])
def test_a_miner_that_is_restored_while_it_waits_for_a_breakout_goes_on_the_same(seed):
    rng, values, times, settings = drawn(seed)
    ranges = with_ranges(seed, rng, values, settings)
    settings |= {"breakout": True, "alerts": {"rule": "match", "remind": 2}, "emit": "resolved"}
    steady, restored = copstream.Miner(**settings), copstream.Miner(**settings)
    for start in range(0, 300, 3):
        part = values[start : start + 3], times[start : start + 3]
        restored = copstream.Miner.from_bytes(restored.to_bytes())
        given = ends(ranges, slice(start, start + 3))
        assert restored.extend(*part, **given) == steady.extend(*part, **given)


def test_the_last_value_completes_no_shape():
    settings = {"shape": "double-top", "min_swing": 5}
    assert alerts_of([100, 90, 110, 100, 110], **settings) == []
    assert alerts_of([100, 90, 110, 100, 110, 125, 140], **settings) == []
    assert [each.index for each in alerts_of([100, 90, 110, 100, 110, 104], **settings)] == [5]
    assert copstream.mine([100, 90, 110, 100, 110], minsup=1, **settings).prefix_support == 1


@pytest.mark.parametrize(
    ("shape", "values", "expected"),
    [
        ("double-top", [80, 110, 100, 110, 104, 101, 99], [(6, "down")]),
        ("double-top", [80, 110, 100, 110, 95], [(4, "down")]),
        ("double-top", [102, 110, 100, 110, 104, 99], []),  # no rise into it
        ("double-top", [80, 110, 100, 110, 104, 114, 99], []),  # a new high first
        ("double-top", [80, 110, 100, 110, 104, 103, 102, 99], []),  # too late
        ("double-bottom", [120, 90, 100, 90, 96, 101], [(5, "up")]),
        ("head-and-shoulders", [60, 111, 100, 130, 102, 111, 105.5, 104.5], [(7, "down")]),
        ("rectangle", [90, 110, 100, 110, 100, 110, 104, 111], [(7, "up"), (7, "up")]),
        ("triangle", [105, 130, 100, 126, 104, 122, 110, 107.5], [(7, "down"), (7, "down")]),
    ],
)
def test_breakouts_by_hand(shape, values, expected):
    alerts = alerts_of(values, shape=shape, min_swing=5, breakout=True)
    assert {(each.index, each.breakout) for each in alerts} == set(expected)


def test_with_bars_an_event_says_when_it_became_known():
    miner = copstream.Miner(bars="1m", emit="keypoint")
    [event] = miner.extend(
        [1, 2, 3], ["2024-01-01T09:00:10", "2024-01-01T09:00:50", "2024-01-01T09:03:07"]
    )
    assert (event.time, event.known_at) == ("2024-01-01T09:00:00Z", "2024-01-01T09:03:07Z")
    assert "known_at" not in copstream.Miner(emit="keypoint").update(1, 10**9)[0].to_dict()


@pytest.mark.parametrize("lead", ["", "L0 < L1, ", "L0 << L1, "])
@pytest.mark.parametrize(("second", "count"), [(111, 1), (125, 0)])
def test_the_rise_into_a_shape_does_not_widen_its_tolerance(lead, second, count):
    values, shape = [50, 0, 110, 100, second, 90], f"top=L0 H1 L1 H2: {lead}H1 ~ H2"
    assert copstream.mine(values, shape=shape, minsup=1).prefix_support == count
    assert len(alerts_of(values, shape=shape)) == count


def test_a_breakout_needs_a_shape():
    with pytest.raises(copstream.SettingsError, match="name one with --shape"):
        copstream.after(walk(0, 500), [1, 3, 2], breakout=True)
