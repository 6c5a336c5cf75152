"""A restart with other settings keeps what was learned, and what is new learns from kept values."""

import random

import pytest
from runs import events_of
from timeline import column, kept, readings, without_seq, write

import copstream
from copstream.runtime.pipelines.mining import MiningPipeline

BASE = {
    "key": "key",
    "time": "time",
    "value": "temp",
    "prefix": [[1, 3, 2]],
    "minsup": 2,
    "emit": "keypoint,cops,forecast,resolved",
    "full": True,
    "alerts": ["above:75:1"],
}


def spiked(count=700):
    rows = readings(1, count)
    return [(t, k, v + 400 * (n == len(rows) - 40), f) for n, (t, k, v, f) in enumerate(rows)]


def restarted(folder, rows, cut, before, after, **more):
    """The events after a restart that changes the settings."""
    folder.mkdir(exist_ok=True)
    events_of(write(folder / "in.csv", rows[:cut]), state=folder / "state", **before)
    return events_of(write(folder / "in.csv", rows), state=folder / "state", **after, **more)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"prefix": [[2, 1, 3], [1, 3, 2]]}),
        ({"prefix": [[2, 1, 3], [1, 3, 2]]}, {}),
        ({"prefix": None}, {}),
        ({}, {"shape": "double-top"}),
        ({"shape": "double-top"}, {"shape": "double-top", "tolerance": 4}),
        ({}, {"alerts": ["above:75:1", "surprise"]}),
        (
            {"value": ["temp", "flow"]},
            {"value": ["temp", "flow"], "alerts": ["above:75:1", "together:2"]},
        ),
        ({"emit": "keypoint,resolved", "alerts": []}, {"alerts": []}),
    ],
)
def test_what_is_added_goes_on_as_if_it_had_always_been_there(tmp_path, before, after):
    rows = spiked()
    changed = restarted(tmp_path / "changed", rows, 1300, BASE | before, BASE | after)
    always = restarted(tmp_path / "always", rows, 1300, BASE | after, BASE | after)
    assert without_seq(changed) == without_seq(always)
    for rule in {"surprise", "together"} & {each.split(":")[0] for each in after.get("alerts", ())}:
        assert any(event.type == "alert" and event.rule == rule for event in changed)


def test_without_kept_values_a_new_prefix_is_still_counted_over_the_window(tmp_path):
    rows, after = spiked(200), BASE | {"prefix": [[2, 1, 3], [1, 3, 2]], "keep": 0}
    changed = restarted(tmp_path / "changed", rows, 300, BASE | {"keep": 0}, after)
    always = restarted(tmp_path / "always", rows, 300, after, after)
    cops = [
        [each for each in without_seq(run) if each["type"] == "cops"] for run in (changed, always)
    ]
    assert cops[0] == cops[1] != []


@pytest.mark.parametrize("seed", range(10))
def test_relearning_gives_what_the_new_settings_would_have_given(tmp_path, seed):
    rng = random.Random(seed)
    choices = [
        {"min_swing": 9},
        {"min_swing": "auto"},
        {"bars": "30s"},
        {"minsup": 4},
        {"window": 50},
    ]
    before, after = (BASE | each for each in rng.sample(choices, 2))
    rows, cut = readings(seed, 200), rng.randrange(50, 350)
    changed = restarted(tmp_path / "changed", rows, cut, before, after, relearn=True)
    always = restarted(tmp_path / "always", rows, cut, after, after)
    assert without_seq(changed) == without_seq(always)


def test_relearning_from_the_last_values_keeps_indexes_numbers_and_incidents(tmp_path):
    rows = [
        (t, k, 90 if 280 <= n < 300 else min(v, 70), f)
        for n, (t, k, v, f) in enumerate(readings(2, 200))
    ]
    options = BASE | {"state": tmp_path / "state", "keep": 40}
    before = events_of(write(tmp_path / "in.csv", rows[:300]), **options)
    after = events_of(write(tmp_path / "in.csv", rows), **options, min_swing=5, relearn=True)
    own = [[event for event in run if event.key == "a"] for run in (before, after)]
    assert [event.seq for event in own[0] + own[1]] == list(range(len(own[0] + own[1])))
    assert all(column(rows, "a", 2)[e.at] == e.value for e in own[1] if e.type == "keypoint")
    opened = {event.incident for event in before if event.type == "alert"}
    assert {e.incident for e in after if e.type in ("alert", "resolved")} == opened != set()


def test_a_change_of_keypoints_is_refused_with_the_flag_that_allows_it(tmp_path):
    with pytest.raises(copstream.StateError, match=r"min_swing was not given .*add --relearn"):
        restarted(tmp_path, readings(0, 50), 60, BASE, BASE | {"min_swing": 3})


def test_relearning_says_so_if_no_values_are_kept(tmp_path):
    with pytest.raises(copstream.StateError, match="holds no values to learn from"):
        restarted(
            tmp_path, readings(0, 50), 60, BASE | {"keep": 0}, BASE | {"minsup": 3}, relearn=True
        )


def test_a_crash_while_relearning_loses_nothing(tmp_path, monkeypatch):
    rows, after = readings(3, 100), BASE | {"min_swing": 8}
    events_of(write(path := tmp_path / "in.csv", rows[:120]), state=tmp_path / "state", **BASE)
    with monkeypatch.context() as patch:
        patch.setattr(MiningPipeline, "snapshot", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            events_of(path, state=tmp_path / "state", relearn=True, **after)
    events = events_of(write(path, rows), state=tmp_path / "state", relearn=True, **after)
    assert without_seq(events) == without_seq(restarted(tmp_path / "x", rows, 120, after, after))


@pytest.mark.parametrize("first", ["temp", "TEMP", "3"])
@pytest.mark.parametrize("lateness", [None, "25s"])
def test_an_added_field_leaves_the_first_all_that_it_has_learned(tmp_path, first, lateness):
    rows, one = readings(4, 150), BASE | {"value": first, "lateness": lateness}
    both = one | {"value": ["flow", first]}
    restarted(tmp_path / "added", rows[:200], 200, one, both)  # no record has both fields yet
    added = restarted(tmp_path / "added", rows, 200, both, both)
    alone = restarted(tmp_path / "alone", rows, 200, one, one)

    def mined(events, key):
        kinds = ("keypoint", "cops", "forecast")
        return [e.to_dict() | {"key": ""} for e in events if e.key == key and e.type in kinds]

    assert mined(added, "a/temp") == mined(alone, "a") != []
    values = kept(tmp_path / "added" / "state")
    assert values["a/temp"] == kept(tmp_path / "alone" / "state")["a"]
    assert values["a/flow"][1][:9] == column(rows, "a", 3)[100:109]
    assert (
        events_of(tmp_path / "added" / "in.csv", state=tmp_path / "added" / "state", **both) == []
    )


def test_a_field_that_is_taken_away_is_refused(tmp_path):
    with pytest.raises(copstream.StateError, match="value was"):
        restarted(tmp_path, readings(0, 50), 60, BASE | {"value": ["temp", "flow"]}, BASE)


def test_a_stored_miner_takes_another_prefix():
    values, prefixes = column(readings(5, 200), "a", 2), [[1, 3, 2], [3, 1, 2]]
    one, both = copstream.Miner(prefixes[0], minsup=2), copstream.Miner(prefixes, minsup=2)
    one.extend(values), both.extend(values)
    changed = copstream.Miner.from_bytes(one.to_bytes(), prefix=prefixes)
    assert changed.cops(prefixes[1]) == both.cops(prefixes[1]) != []
