import random

import numpy as np
import pytest
from cases import as_bytes, series, walk

from copstream import DataError, Miner, SettingsError

LOW, HIGH = 70, 85


def told(values, rule, times=None, **settings):
    settings = {"keypoints": "none", "emit": "resolved"} | settings
    return Miner(alerts=[rule], **settings).extend(values, times)


def story(events):
    return [(event.type, event.index) for event in events]


def test_a_breach_within_the_swing_is_not_missed():
    [alert] = Miner(alerts="above:80", min_swing=10, emit=()).extend([78, 77] + [85] * 50)
    assert (alert.index, alert.probability) == (2, 1)


@pytest.mark.parametrize("seed", range(150))
def test_an_incident_is_open_at_every_value_past_the_level(seed):
    rng = random.Random(seed)
    values, sign = series(rng, 200), rng.choice([1, -1])
    level = rng.choice([value for value in values if value is not None and np.isfinite(value)])
    settings = rng.choice([{"keypoints": "none"}, {}, *({"min_swing": s} for s in (2, 99, "auto"))])
    miner = Miner(
        **settings,
        bars=rng.choice([None, None, "7:mean", "5s:min", "5s:max"]),
        missing=rng.choice(["skip", "break"]),
        window=rng.choice([5, "all"]),
        emit="resolved",
        alerts=f"{'above' if sign > 0 else 'below'}:{level}:{rng.choice([0.3, 0.8, 1])}",
    )
    open_now, seen = set(), set()
    for time, value in enumerate(values):
        if rng.random() < 0.1:
            miner = Miner.from_bytes(miner.to_bytes())
        for event in miner.update(value, time):
            if event.type == "alert":
                assert (open_now, event.incident in seen) == (set(), False)
                open_now, seen = {event.incident}, seen | {event.incident}
            else:
                open_now.remove(event.incident)
        if value is not None and np.isfinite(value) and sign * value >= sign * level:
            assert open_now
    assert seen


def test_resolved_is_made_only_when_it_is_asked_for():
    values = [LOW, HIGH] + [LOW] * 10
    assert story(told(values, "above:80")) == [("alert", 1), ("resolved", 11)]
    assert story(told(values, "above:80", emit=())) == [("alert", 1)]


@pytest.mark.parametrize("span", [4, "3s"])
def test_a_condition_must_hold_without_a_break(span):
    values = [HIGH] * 3 + [LOW] + [HIGH] * 5
    assert story(told(values, {"rule": "above:80", "for": span}, range(9))) == [("alert", 7)]


@pytest.mark.parametrize("span", [3, "3s"])
def test_reminders_repeat_the_incident_while_the_trouble_lasts(span):
    rule = {"rule": "above:80", "remind": span, "name": "too hot", "severity": "error"}
    events = told([HIGH] * 8 + [LOW] * 10, rule, range(18), key="boiler")
    assert story(events) == [("alert", 0), ("alert", 3), ("alert", 6), ("resolved", 17)]
    assert [event.reminder for event in events[:3]] == [0, 1, 2]
    assert len({(event.incident, event.name, event.severity) for event in events}) == 1
    assert (events[0].name, events[0].severity) == ("too hot", "error")


def test_an_incidents_id_is_the_same_wherever_a_replay_starts():
    values, times = ([LOW] * 20 + [HIGH]) * 3, range(10**9, 10**9 + 63)
    whole, later = (told(values[at:], "above:80", times[at:], emit=()) for at in (0, 30))
    assert [alert.incident for alert in whole[1:]] == [alert.incident for alert in later]
    others = told(values, "above:80", times, emit=(), key="b")
    assert len({alert.incident for alert in whole + others}) == 6


def test_a_rule_holds_for_the_series_that_it_names():
    found = {key: len(told([HIGH], "boiler*=above:80", key=key)) for key in ("boiler 2", "b", None)}
    assert found == {"boiler 2": 1, "b": 0, None: 0}


def test_the_next_turn_ends_a_match():
    events = told([1, 5, 2, 6, 1], "match", prefix=[1, 3, 2], keypoints="lep")
    assert story(events) == [("alert", 3), ("resolved", 4)]


def test_match_names_no_band_that_the_series_has_passed():
    events = Miner([1, 3, 2, 4], alerts="match", emit="forecast").extend(walk(1, 5000))
    passed = 0
    for forecast, alert in zip(events[::2], events[1::2], strict=True):
        if " between " in alert.message:  # the series is falling, so the lower end must lie ahead
            assert float(alert.message.split()[-3]) < forecast.last
        passed += "still in reach" in alert.message
    assert passed > 10


def test_rules_change_with_the_history_kept():
    values = walk(1, 600)
    miner = Miner([1, 3, 2], emit="resolved", alerts=["below:999", "above:-999"])
    first, second = miner.extend(values)
    rules = [{"rule": "below:999", "severity": "info"}, "match", "surprise"]
    changed = Miner.from_bytes(miner.to_bytes(), alerts=rules, emit="cops,forecast,resolved")
    assert changed.cops() == miner.cops() != []
    events = changed.extend(walk(2, 60))
    assert [event.seq for event in events] == list(range(2, 2 + len(events)))
    ended = [event.incident for event in events if event.type == "resolved"]
    assert (second.incident in ended, first.incident in ended) == (True, False)
    assert {event.rule for event in events if event.type == "alert"} <= {"match", "surprise"}
    assert next(event for event in events if event.type == "cops").full
    assert next(event for event in events if event.type == "forecast").interval
    with pytest.raises(SettingsError, match="window decides what is mined"):
        Miner.from_bytes(miner.to_bytes(), window=5)


def test_settings_that_stay_the_same_change_nothing():
    miner = Miner(alerts=[{"rule": "above:3", "for": 2}, "surprise"])
    miner.extend(walk(1, 400))
    twin = Miner.from_bytes(miner.to_bytes(), alerts=miner.settings["alerts"], every=1)
    assert as_bytes(twin.extend(walk(2, 99))) == as_bytes(miner.extend(walk(2, 99)))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"rule": "above:1", "sevrity": "info"}, "no key 'sevrity'"),
        ({"rule": "above:1", "severity": "high"}, "severity must be one of"),
        ({"rule": "above:1", "for": "soon"}, "alert's for .* not a duration"),
        ({"rule": "a=above:1", "series": "b"}, "name its series once"),
        ({"rule": "match", "for": 3}, "takes no for"),
        ({"name": "x"}, "needs a rule"),
        ("a=no-data:5s", "about the whole source"),
        ("=above:1", "name its series once"),
    ],
)
def test_a_wrong_rule_is_named(rule, message):
    with pytest.raises(SettingsError, match=message):
        Miner([1, 2], alerts=[rule])


def test_a_duration_needs_times():
    with pytest.raises(DataError, match=r"the duration in the alert above:1\.0:0\.8 needs a time"):
        told([1], {"rule": "above:1", "for": "5m"})
