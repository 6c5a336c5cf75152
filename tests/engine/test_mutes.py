"""Maintenance windows."""

import datetime
import random
import zoneinfo

import pytest
from cases import walk

import copstream
from copstream import DataError, Miner, SettingsError

START = 1_704_067_200  # 2024-01-01, a Monday
WINDOW = {"from": "2024-01-01T00:10", "until": "2024-01-01T00:20"}


def minutes(values, alerts, mute=WINDOW, **settings):
    miner = Miner(alerts=alerts, mute=mute, emit="resolved", **settings)
    events = miner.extend(values, [START + 60 * n for n in range(len(values))])
    return [(event.type, event.index) for event in events]


@pytest.mark.parametrize("hold", [None, 3, "5m"])
def test_trouble_that_outlasts_the_window_pages_at_the_first_record_after_it(hold):
    assert minutes([70] * 12 + [85] * 20, [{"rule": "above:80", "for": hold}]) == [("alert", 20)]


def test_trouble_within_the_window_pages_nobody():
    assert minutes([70] * 10 + [85] * 10 + [70] * 20, "above:80:1") == []


def test_an_open_incident_resolves_in_the_window_and_sends_no_reminder():
    rule = {"rule": "above:80", "remind": 4, "clear-for": 2}
    assert minutes([70] * 8 + [85] * 8 + [70] * 9, [rule]) == [("alert", 8), ("resolved", 17)]


def test_patterns_choose_the_series_and_the_rules():
    rules, values = ["above:80", {"rule": "above:81", "name": "hot"}], [70] * 12 + [85]
    assert len(minutes(values, rules, WINDOW | {"name": "h*"})) == 1
    assert minutes(values, rules, WINDOW | {"name": "above"}) == []
    assert len(minutes(values, rules, WINDOW | {"series": "b*"}, key="a")) == 2
    assert minutes(values, rules, WINDOW | {"series": "b*"}, key="boiler") == []


def test_a_shape_that_forms_in_the_window_is_not_announced_later():
    values = [0] * 16 + [1, 5, 2, 3] + [4, 5, 6]
    assert minutes(values, "match", (), prefix=[1, 3, 2]) != []
    assert minutes(values, "match", prefix=[1, 3, 2]) == []


def test_surprise_learns_nothing_in_the_window():
    def score_after(middle, mute):
        miner = Miner(alerts="surprise", mute=mute, emit=())
        values = [n % 7 for n in range(500)] + middle * 10 + [n % 7 for n in range(280)] + [12]
        return miner.extend(values, [START + 60 * n for n in range(801)]), miner.score

    mute = {"from": "2024-01-01T08:20", "until": "2024-01-01T08:40"}
    assert score_after([30, 31], ())[1] < score_after([3, 4], ())[1]
    alerts, score = score_after([30, 31], mute)
    assert ([alert.index for alert in alerts], score) == ([800], score_after([3, 4], mute)[1])


@pytest.mark.parametrize("seed", range(12))
def test_weekly_windows_follow_the_wall_clock(seed):
    rng = random.Random(seed)
    name = rng.choice(["Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "UTC"])
    days, (start, end) = rng.sample(range(7), 3), rng.choices([0, 4, 9, 22, 23], k=2)
    mute = {
        "days": [["mon", "tue", "wed", "thu", "fri", "sat", "sun"][day] for day in days],
        "hours": f"{start}:00-{end}:00",
    }
    miner = Miner(alerts=[{"rule": "above:0:1", "clear-for": 1}], mute=mute, local=name, emit=())
    for time in range(START + 60 * 86_400, START + 100 * 86_400, 1800):
        wall = datetime.datetime.fromtimestamp(time, zoneinfo.ZoneInfo(name))
        is_muted = (
            wall.weekday() in days and wall.hour >= start and (wall.hour < end or end <= start)
        ) or (end <= start and wall.hour < end and (wall.weekday() - 1) % 7 in days)
        assert bool(miner.extend([1, -1], [time, time])) != is_muted, wall


def test_the_settings_make_the_same_miner():
    mute = [{"days": "fri-mon", "zone": "Asia/Tokyo"}, {"until": datetime.date(2030, 1, 1)}]
    miner = Miner(alerts="above:1", mute=mute, local="Europe/Rome")
    assert miner.settings["mute"][0]["days"] == ["mon", "fri", "sat", "sun"]
    assert Miner.from_bytes(miner.to_bytes()).settings == miner.settings


def test_a_backtest_counts_no_muted_alert():
    values, times = [70] * 12 + [85] + [70] * 30 + [85], [START + 60 * n for n in range(44)]
    given = {
        "times": times,
        "alerts": [{"rule": "above:80:1", "name": "hot"}],
        "labels": [(43, 43)],
    }
    assert copstream.backtest(values, **given).false_alerts == 1
    assert copstream.backtest(values, **given, mute=WINDOW | {"name": "hot"}).false_alerts == 0


@pytest.mark.parametrize(
    ("mute", "message"),
    [
        ({"from": "2024-02-01", "until": "2024-01-01"}, "mute 1: it ends at 2024-01-01, before"),
        ({"from": "2024-02-01"}, "it must end"),
        ({"until": "soon"}, "until must be a time"),
        ({"days": "funday"}, "'funday' is not a day"),
        ({"hours": "25:00-26:00"}, "two times of day"),
        ({"hours": "1:00-2:00", "zone": "Mars"}, "not a time zone"),
        ({"hour": "1:00-2:00"}, "no key 'hour'"),
        ("sunday", "must be a table"),
    ],
)
def test_a_wrong_mute_is_refused(mute, message):
    with pytest.raises(SettingsError, match=message):
        Miner(alerts="above:1", mute=mute)


def test_a_mute_needs_times():
    with pytest.raises(DataError, match="a mute needs a time"):
        Miner(alerts="above:1", mute=WINDOW).extend(walk(0, 5))
