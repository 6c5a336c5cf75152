"""`find`, the search by example, and the rule `like`."""

import csv
import io
import json
import math
import random

import numpy as np
import pandas as pd
import pytest
from cases import walk
from command import copstream as command
from runs import events_of

import copstream
from copstream.analysis import likeness
from copstream.analysis.cases import CaseFinder
from copstream.analysis.inputs import in_bars
from copstream.base.series import Series
from copstream.engine.arguments import make_settings
from copstream.errors import CopstreamError


def reduced(values, points):
    """Each value is repeated, so that all parts are equally long."""
    means = np.repeat(values, points).reshape(points, -1).mean(1)
    return (means - means.mean()) / means.std(), means.std()


def plain_distance(example, stretch):
    points = min(64, max(len(example) // 2, 8))
    band = max(round(3 * points / 64), 1)
    (a, size), (b, own) = reduced(example, points), reduced(stretch, points)
    if not size / 3 <= own <= size * 3 or (a * b).mean() <= 0.5:
        return math.inf
    costs = {(-1, -1): 0.0}
    for i in range(points):
        for j in range(max(i - band, 0), min(i + band + 1, points)):
            before = min(costs.get(at, math.inf) for at in [(i - 1, j), (i, j - 1), (i - 1, j - 1)])
            costs[i, j] = before + (a[i] - b[j]) ** 2
    ratio = np.linalg.norm(np.diff(a)) / np.linalg.norm(np.diff(b))
    return math.sqrt(costs[i, j] / points) * max(ratio, 1 / ratio) ** 2


def plain_stretches(values, example):
    least = min(64, max(len(example) // 2, 8))
    lengths = {max(round(len(example) * 2 ** (step / 4)), least) for step in range(-4, 5)}
    found = [
        (plain_distance(example, values[last - length + 1 : last + 1]), last - length + 1, last)
        for length in lengths
        for last in range(length - 1, len(values))
        if last % max(length // 16, 1) == 0
    ]
    return [each for each in found if each[0] < math.inf]


def apart(stretches):
    taken = []
    for distance, a, b in stretches:
        if all(min(b, d) - max(a, c) + 1 <= (min(b - a, d - c) + 1) / 4 for _, c, d in taken):
            taken.append((distance, a, b))
    return [(pytest.approx(distance), a, b) for distance, a, b in taken]


def spans(cases):
    return [(case.distance, case.first, case.last) for case in cases]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(likeness, "CHUNK", 97)
    monkeypatch.setattr("copstream.analysis.search._CHANCE_ROUNDS", 1)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_and_the_rule_equal_a_plain_reading(seed):
    rng, values = random.Random(seed), np.array(walk(seed, 420))
    example = np.array(walk(seed + 50, rng.choice([9, 14, 23, 40])))
    stretches = plain_stretches(values, example)
    closest, within = apart(sorted(stretches)), sorted(stretches)[len(stretches) // 3][0] * 1.0001
    assert spans(copstream.find(values, like=example, within=99)) == closest != []
    for top in 1, 3:
        assert spans(copstream.find(values, like=example, top=top)) == closest[:top]
    as_they_come = apart(
        sorted((s for s in stretches if s[0] <= within), key=lambda s: (s[2], s[0]))
    )
    rule = {"rule": f"like:example:{within}", "example": example}
    alerts, miner = [], copstream.Miner(alerts=rule, emit=())
    for start in range(0, len(values), 50):  # so no later value can have changed an alert
        miner = copstream.Miner.from_bytes(miner.to_bytes())
        alerts += miner.extend(values[start : start + 50])
    assert [(each.distance, *each.occurrence) for each in alerts + miner.finish()] == as_they_come
    assert all(each.index == each.occurrence[1] for each in alerts)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (-40, 1e-9), (0, 1e12)])
def test_a_constant_or_a_scale_changes_no_case(seed, shift, scale):
    values, example = np.array(walk(seed, 400)), np.array(walk(seed + 9, 20))
    moved = copstream.find((values + shift) * scale, like=example * scale, top=5)
    expected = [
        (pytest.approx(d, abs=1e-6), a, b)
        for d, a, b in spans(copstream.find(values, like=example, top=5))
    ]
    assert spans(moved) == expected != []


@pytest.mark.parametrize("missing", ["skip", "break"])
@pytest.mark.parametrize("bars", [None, 2])
def test_the_cases_of_a_study_are_the_alerts_of_the_rule(missing, bars):
    values = np.array(walk(4, 900))
    values[[100, 101, 340]], values[500:560] = np.nan, np.nan
    example, settings = np.array(walk(7, 16)), {"missing": missing, "bars": bars}
    miner = copstream.Miner(alerts={"rule": "like:x:0.6", "example": example}, emit=(), **settings)
    alerts = miner.extend(values) + miner.finish()
    series = in_bars(Series(None, values, None), make_settings(**settings))
    like = likeness.likeness_of(example, 0.6, False, [series])
    cases = CaseFinder(make_settings(**settings), range(2, 3), like).cases(series)
    assert [each.occurrence for each in alerts] == list(zip(cases.firsts, cases.lasts, strict=True))
    assert len(alerts) > 3


def hill(length):
    share = np.linspace(0, 1, length)
    return 10 * share * np.sin(3 * np.pi * share)


@pytest.fixture
def planted(tmp_path, monkeypatch):
    """Two series of minutes, with the same shape at three speeds and sizes."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(0, 0.05, (2, 400))
    values[0, 50:80] += hill(30)
    values[0, 300:345] += 2 * hill(45)
    values[1, 200:220] += 0.6 * hill(20)
    times = pd.date_range("2024-03-01", periods=400, freq="min")
    frame = pd.DataFrame(
        {"time": [*times] * 2, "key": np.repeat(["a", "=b"], 400), "value": values.ravel()}
    )
    frame.sort_values("time", kind="stable").to_csv("in.csv", index=False)
    return frame


def near(cases, expected):
    found = sorted((case["key"], case["first"], case["last"]) for case in cases)
    return [(k, pytest.approx(a, abs=5), pytest.approx(b, abs=5)) for k, a, b in found] == expected


@pytest.mark.parametrize("like", ["a@50..79", "a@2024-03-01T00:50..2024-03-01 01:19"])
def test_a_stretch_finds_its_likes_and_not_itself(planted, like):
    found = copstream.find(planted, like=like, within=0.3)
    assert near(found.to_dataframe().to_dict("records"), [("=b", 200, 219), ("a", 300, 344)])
    assert found.by_chance < 1
    assert copstream.mine(
        planted[50:80].value, found.prefix, min_swing=found.min_swing
    ).prefix_support


def test_from_the_command_to_a_live_rule(planted):
    flags = "--like", "a@50..79", "--within", 0.3
    table = command(
        "find", "in.csv", "--key", "key", *flags, "--save-example", "x=1.csv", "--jobs", 2
    ).out
    assert "2 cases within 0.3" in table
    assert "2024-03-01 05:4" in table
    cases = command(
        "find", "in.csv", "--key", "key", "--like", "x=1.csv", "--within", 0.3, "--json"
    ).events
    assert near(cases, [("=b", 200, 219), ("a", 300, 344)])
    rows = list(
        csv.DictReader(io.StringIO(command("find", "in.csv", "--key", "key", *flags, "--csv").out))
    )
    assert {row["key"] for row in rows} == {"a", "'=b"}
    assert [float(row["change_5"]) for row in rows] == [case["changes"]["5"] for case in cases]
    rule = {"key": "key", "alerts": "*=like:x=1.csv", "emit": "resolved"}
    whole = events_of("in.csv", **rule)
    assert [event.type for event in whole] == ["alert", "resolved"] * 3
    assert [event.key for event in whole if event.type == "alert"] == ["a", "=b", "a"]
    assert sorted(events_of("in.csv", jobs=2, **rule), key=repr) == sorted(whole, key=repr)
    planted[planted.time < "2024-03-01 05:20"].sort_values("time", kind="stable").to_csv(
        "old.csv", index=False
    )
    later = events_of("in.csv", history="old.csv", state="state", **rule)
    assert [each.occurrence for each in later[:1]] == [
        e.occurrence for e in whole if e.type == "alert"
    ][2:]
    assert near(
        copstream.find("state", like="a@50..79", within=0.3).to_dataframe().to_dict("records"),
        [("=b", 200, 219), ("a", 300, 344)],
    )


def test_no_match_is_an_answer_with_the_nearest_distance(planted):
    found = copstream.find(planted, like="a@50..79", within=0.001)
    assert (len(found), found.nearest) == (0, copstream.find(planted, like="a@50..79")[0].distance)
    assert copstream.find(planted, like=1000 * hill(30)).nearest is None
    assert copstream.find(planted, like=1000 * hill(30), any_size=True).nearest < 0.1


def test_chance_gives_about_as_many_cases_in_a_random_walk(monkeypatch):
    monkeypatch.undo()
    found = copstream.find(walk(3, 2000), like=np.linspace(0, 3, 16) ** 2, top=25)
    assert 12 < found.by_chance < 50


@pytest.mark.parametrize(
    ("like", "message"),
    [
        ([5] * 20, "is flat"),
        ([1, 2, 3], "too short"),
        (range(500), "longer than the series"),
        ([1, None, 3, None] * 9, "too many gaps"),
        ("50..79", "must name its series, as in a@last:100; there are a, =b"),
        ("c@last:20", "no series 'c'; there are a, =b"),
        ("a@390..420", "does not lie within the series' indexes, 0 to 399"),
        ("a@2023-01-01..2023-02-01", "holds no value; the series runs from 2024-03-01"),
        ("a@last:3m", "too short"),
        ("absent.csv", "no file absent.csv; --like takes"),
        ("in.csv", "must hold one series, but its times repeat"),
    ],
)
def test_an_unusable_example_is_refused(planted, like, message):
    with pytest.raises(CopstreamError, match=message):
        copstream.find(planted, like=like)


@pytest.mark.parametrize("breakout", [False, True])
def test_the_cases_of_shapes_are_a_runs_alerts_and_the_newest_come_first(breakout):
    values, times = walk(2, 1500), [1_700_000_000 + 60 * n for n in range(1500)]
    settings = {"shape": "double-top,double-bottom", "bars": "2m", "breakout": breakout}
    alerts = copstream.Miner(alerts="match", emit=(), **settings).extend(values, times)[::-1]
    found = copstream.find(values, times=times, horizon=[1, "4m"], **settings)
    assert [
        (c.shape, (c.first, c.last), c.confirmed_at, c.known_at, c.breakout) for c in found
    ] == [(a.shape, a.occurrence, a.index, a.known_at, a.breakout) for a in alerts]
    bars, case = values[1 - times[0] // 60 % 2 :: 2], found[3]
    assert case.changes == {
        "1": bars[case.confirmed_at + 1] - bars[case.confirmed_at],
        "4m": bars[case.confirmed_at + 2] - bars[case.confirmed_at],
    }
    assert (
        copstream.find(values, times=times, horizon=[1, "4m"], top=2, **settings).cases
        == found.cases[:2]
    )
    recent = copstream.find(values, times=times, recent=300, **settings)
    assert 0 < len(recent) == sum(case.confirmed_at >= 751 - 300 for case in found) < len(found)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([100, 90, 110, 100, 110], [(2, 4)]),
        ([100, 90, 110, 100, 110, 107], [(2, 4)]),  # the turn would be at the high
        ([100, 90, 110, 100, 114, 110], []),
        ([100, 90, 110, 100, 110, 104], []),  # it is confirmed
    ],
)
def test_a_forming_shape_is_one_that_a_turn_now_would_complete(values, expected):
    found = copstream.find(values, shape="double-top", min_swing=5, forming=True)
    assert [(case.first, case.last) for case in found] == expected
    assert all(c.forming and c.confirmed_at is None and not any(c.changes.values()) for c in found)


def test_after_finds_what_follows_an_example():
    rng = np.random.default_rng(1)
    steps = rng.normal(0, 0.3, (30, 70))
    steps[:, 1:16] += np.diff(hill(16))
    steps[:, 16:22] += 1
    found = copstream.after(steps.cumsum(), like=hill(16), within=0.25, horizon=8)
    [outcome] = found.outcomes
    assert 25 <= outcome.cases <= 35
    assert outcome.p <= 0.05 < 2 < outcome.mean


def test_a_missing_file_is_refused_and_saved_state_needs_none(tmp_path):
    path = tmp_path / "example.txt"
    with pytest.raises(copstream.SettingsError, match="no example file"):
        copstream.Miner(alerts=f"like:{path}")
    path.write_text("".join(f"{value}\n" for value in hill(16)))
    saved = copstream.Miner(alerts=f"like:{path}:0.2", emit=()).to_bytes()
    path.unlink()
    [alert] = copstream.Miner.from_bytes(saved).extend([0] * 5 + [*hill(16)])
    assert json.dumps(alert.to_dict()["occurrence"]).endswith(f"{alert.index}]")
