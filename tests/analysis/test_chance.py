"""`discover` and `after`. The benchmark `chance` has their rates on many more series."""

import naive
import numpy as np
import pandas as pd
import pytest
import walks
from cases import walk

from copstream import DataError, Miner, SettingsError, after, discover, mine
from copstream.analysis import significance
from copstream.analysis.pooling import common_clock
from copstream.analysis.surrogates import linear_processes
from copstream.analysis.surrogates import walks as random_walks
from copstream.base.series import Series
from copstream.mining.batch.codes import PatternCodes


@pytest.mark.parametrize("ties", [False, True])
def test_each_number_stands_for_the_pattern_at_its_place(ties):
    keypoints = np.append(np.random.default_rng(0).integers(0, 9, 900), np.nan)
    keypoints[50] = np.nan
    codes = PatternCodes(range(3, 7), ties)
    for length, starts, numbers in codes.of(keypoints):
        runs = {at: keypoints[at : at + length] for at in range(len(keypoints) - length)}
        patterns = {at: naive.ranks(run) for at, run in runs.items() if np.isfinite(run).all()}
        expected = {at: each for at, each in patterns.items() if ties or max(each) == length}
        assert (
            dict(zip(starts, map(codes.pattern, numbers.tolist()), strict=True)) == expected != {}
        )


@pytest.mark.long
def test_dull_series_seldom_give_a_finding():
    every = [
        make(np.random.default_rng(seed), 1000) for seed, make in enumerate(walks.DULL.values())
    ]
    assert sum(bool(discover(values).findings) for values in every) <= 1
    assert sum(after(values).outcomes[0].p <= 0.05 for values in every[:-1]) <= 1


@pytest.mark.long
def test_a_planted_shape_is_found_with_the_counts_that_mine_gives():
    values = walks.with_a_shape(np.random.default_rng(0))
    found = discover(values)
    assert found.findings[0].support > 1.5 * found.findings[0].expected
    for finding in found.findings:
        cops = mine(values, finding.pattern, 1, min_swing=finding.min_swing, max_length=7)
        assert (cops.prefix, cops.prefix_support) == (finding.pattern, finding.support)
        assert (finding.follows[0].pattern, finding.p <= 0.05) == (cops[0].pattern, True)
    assert discover(values, top=1).findings == found.findings[:1]
    assert discover(values, seed=1) != found


def test_a_planted_outcome_is_found():
    best = after(walks.with_an_outcome(np.random.default_rng(0)), top=1).outcomes[0]
    assert (best.p, best.mean > best.expected_mean) == (0.01, True)


def test_a_shape_that_chance_never_makes_can_be_tested():
    steps = np.random.default_rng(0).normal(0, 1, (40, 60))
    steps[:, :8] = 30, -20, 20, -20, 20, -20, 20, -30
    steps[:, 8:13] += 4
    shape = "saw=H1 L1 H2 L2 H3 L3 H4: H1 ~ H2 ~ H3 ~ H4, L1 ~ L2 ~ L3"
    [outcome] = after(steps.cumsum(), shape=shape, tolerance=1e-6, horizon=5).outcomes
    assert (outcome.cases, outcome.p) == (40, 0.01)


@pytest.mark.parametrize("horizon", [3, "10s"])
def test_changes_count_from_the_confirming_value(horizon):
    values, times = np.array(walk(1, 3000)), np.random.default_rng(0).integers(1, 5, 3000).cumsum()
    events = Miner(shape="double-top", min_swing=1, alerts="match", emit="keypoint").extend(values)
    known = [event.index for event in events if event.type == "alert"]
    if horizon == 3:
        changes = [values[at + 3] - values[at] for at in known if at + 3 < 3000]
    else:
        whole = [at for at in known if times[at] + 10 <= times[-1]]
        changes = [values[times <= times[at] + 10][-1] - values[at] for at in whole]
    turns = [event.at for event in events if event.type == "keypoint"]
    waits = [min(turn for turn in turns if turn >= at) - at for at in known if at <= turns[-1]]
    [found] = after(values, shape="double-top", min_swing=1, horizon=horizon, times=times).outcomes
    assert (found.shape, found.horizon, found.cases) == ("double-top", horizon, len(changes))
    assert (found.mean, found.median) == pytest.approx((np.mean(changes), np.median(changes)))
    assert (found.share_up, found.wait) == (np.mean(np.greater(changes, 0)), np.median(waits))


def test_the_trap_is_real_and_after_avoids_it():
    values, settings = np.array(walk(2, 20_000)), {"shape": "head-and-shoulders", "min_swing": 1}
    ends = np.asarray(mine(values, **settings).occurrences)[:-1, 1]
    assert np.mean(values[ends + 3] < values[ends]) > 0.8
    [found] = after(values, **settings, horizon=3).outcomes
    assert 0.4 < found.share_up < 0.6


def test_a_pool_counts_all_series_as_one_sample():
    rngs = map(np.random.default_rng, range(6))
    frame = pd.DataFrame({f"s{n}": walks.with_an_outcome(rng, 300) for n, rng in enumerate(rngs)})
    settings = {"prefix": [1, 3, 2, 4], "horizon": 5, "value": "*"}
    apart, [pooled] = after(frame, **settings), after(frame, **settings, pool=True).outcomes
    assert pooled.cases == apart.to_dataframe().cases.sum()
    assert pooled.p == 0.01


@pytest.mark.long
def test_copies_of_one_walk_are_no_more_evidence_than_one():
    found = []
    for seed in range(4):
        frame = pd.DataFrame(dict.fromkeys("abcdefgh", walk(seed, 500)))
        found.append(after(frame, value="*", pool=True, top=1).outcomes[0].p <= 0.05)
    assert sum(found) <= 1


@pytest.mark.long
@pytest.mark.parametrize("kept", [1, 0.5])
def test_copies_with_other_stamps_are_no_more_evidence_than_one(kept):
    found = []
    for rng in map(np.random.default_rng, range(3)):
        frame = walks.stamped(rng, walks.prices(rng, 400, 6, 1.0), kept)
        found.append(after(frame, horizon=5, pool=True, top=1).outcomes[0].p <= 0.05)
    assert sum(found) <= 1


@pytest.mark.parametrize("make", [random_walks, linear_processes])
def test_surrogates_move_together_as_their_series_do(make):
    rng = np.random.default_rng(0)
    one, other = rng.normal(size=(2, 1000))
    times = np.arange(1000) * 60_000 + rng.integers(-1000, 1000, (3, 1000))
    members = [
        Series("a", one, times[0]),
        Series("copy", one[100:], times[1, 100:]),
        Series("other", other, times[2]),
    ]
    first, copy, unlike = (
        np.diff(next(make(series, False, 0, ticks.moments(), [1]))[0, -900:])
        for series, ticks in zip(members, common_clock(members), strict=True)
    )
    assert np.corrcoef(first, copy)[0, 1] > 0.7
    assert abs(np.corrcoef(first, unlike)[0, 1]) < 0.15


def test_the_clock_goes_on_where_the_longest_series_has_ended():
    stamps = [0, 100, 200, 300], [202, 298, 400], [500, 600]
    members = [Series(None, np.zeros(len(own)), np.array(own)) for own in stamps]
    ticks = [each.of_values.tolist() for each in common_clock(members)]
    assert ticks == [[0, 1, 2, 3], [2, 3, 4], [5, 6]]


@pytest.mark.long
@pytest.mark.parametrize("change", ["units", "percent"])
def test_chance_on_a_price_is_the_same_for_any_seed_and_any_other_shapes(change):
    values = 100 * np.exp(np.random.default_rng(3).normal(0.001, 0.05, 2000).cumsum())
    settings = {"min_swing": "5%", "horizon": 10, "change": change}
    found = [after(values, shape="double-top", seed=s, **settings).outcomes[0] for s in range(3)]
    assert np.ptp([each.expected_mean for each in found]) < (found[0].high - found[0].low) / 10
    among = after(values, shape=["rectangle", "double-top"], **settings).outcomes[1]
    assert among.expected_mean == found[0].expected_mean
    assert among.expected_share_up == found[0].expected_share_up


@pytest.mark.parametrize("pool", [False, True])
def test_batches_and_jobs_change_no_result(monkeypatch, pool):
    rng = np.random.default_rng(0)
    frame = walks.stamped(rng, walks.prices(rng, 250, 2, 0.5), 0.95)
    settings = {"prefix": [1, 3, 2], "horizon": [2, "5m"], "pool": pool}
    expected = after(frame, **settings, jobs=2).to_dataframe()
    monkeypatch.setattr(significance, "_BATCH", 1)
    pd.testing.assert_frame_equal(after(frame, **settings).to_dataframe(), expected)


@pytest.mark.parametrize(
    "values", [[5.0] * 300, range(300), [1e308, -1e308, 0, 1e307] * 80, [1, None, 3, 2, None] * 90]
)
def test_odd_series_give_no_false_figure(values):
    assert all(finding.support >= 10 for finding in discover(values, missing="break").findings)
    for outcome in after(values, [1, 3, 2]).outcomes:
        assert outcome.mean is None or np.isfinite([outcome.mean, outcome.share_up]).all()
        assert (outcome.p is None) == (outcome.cases < 20)


def test_what_cannot_be_judged_is_named():
    with pytest.raises(DataError, match="too short to judge: it has 50 usable values"):
        discover(walk(0, 50))
    with pytest.raises(SettingsError, match="horizon by duration needs times"):
        after(walk(0, 300), horizon="1h")
    with pytest.raises(SettingsError, match="horizon must be at least 1"):
        after(walk(0, 300), horizon=[1, 0])
