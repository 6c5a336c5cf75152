"""When an incident counts as over: `clear`, `clear-for`, and the hour that applies without them."""

import pytest

from copstream import Miner, SettingsError

START, HOUR = 1_700_000_000, 3600


def story(values, rule, hours=None):
    times = hours and [START + int(hour * HOUR) for hour in hours]
    events = Miner(alerts=[rule], keypoints="none", emit="resolved").extend(values, times)
    return [(event.type, event.index) for event in events]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_that_wavers_pages_once(sign):
    values = [sign * value for value in [70, *[81, 78] * 6, 74, 75, 74, 73, 72, 71]]
    rule = {"rule": "above:80:1" if sign > 0 else "below:-80:1", "clear": 75 * sign, "clear-for": 3}
    assert story(values, rule) == [("alert", 1), ("resolved", 17)]
    assert len(story(values, rule | {"clear": None, "clear-for": 1})) == 12


def test_an_hour_on_the_safe_side_resolves():
    assert story([85, 70, 70], "above:80", [0, 1, 2]) == [("alert", 0), ("resolved", 2)]
    assert story([85, 70, 70], "above:80", [0, 1, 1.9]) == [("alert", 0)]


def test_a_breach_long_after_one_safe_value_is_a_new_incident():
    assert story([85, 70, 85], "above:80", [0, 1, 5]) == [
        ("alert", 0),
        ("resolved", 2),
        ("alert", 2),
    ]
    assert story([85, 70, 85], "above:80", [0, 1, 2]) == [("alert", 0)]


def test_clear_for_replaces_both_defaults():
    days = [24 * day for day in range(14)]
    assert story([85] + [70] * 13, {"rule": "above:80", "clear-for": 12}, days)[1][1] == 12
    assert story([85] + [70] * 13, {"rule": "above:80", "clear-for": "12d"}, days)[1][1] == 13


def test_a_reminder_between_the_levels_says_why_it_is_still_open():
    rule = {"rule": "above:80:1", "clear": 75, "remind": 2}
    _, reminder = Miner(alerts=[rule], emit=()).extend([85, 78, 78])
    assert reminder.message == "Still open. The series is at 78 and is not yet back past 75."


def test_new_hysteresis_and_labels_keep_an_incident_open():
    miner = Miner(alerts=[{"rule": "above:80", "labels": {"team": "a"}}], emit="resolved")
    [alert] = miner.extend([85])
    rule = {"rule": "above:80", "clear": 60, "clear_for": 1, "labels": {"team": "b"}}
    [resolved] = Miner.from_bytes(miner.to_bytes(), alerts=[rule]).extend([70, 50])
    assert (resolved.incident, resolved.index) == (alert.incident, 2)
    assert resolved.labels == alert.labels == {"team": "a"}


@pytest.mark.parametrize(
    ("rule", "name"),
    [("above:80", "above:80"), ("above:80.5:1", "above:80.5:1"), ("*=below:90:.8", "*=below:90")],
)
def test_an_alert_is_named_as_its_rule_was_written(rule, name):
    assert Miner(alerts=[rule], emit=()).update(85)[0].name == name


def test_a_saved_miner_keeps_the_chance_of_a_pending_alert():
    miner = Miner(alerts=[{"rule": "above:80", "for": 3}], missing="break", emit=())
    miner.extend([20, 85, 86])
    twin = Miner.from_bytes(miner.to_bytes())
    assert twin.extend([None, 85]) == miner.extend([None, 85]) != []


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"rule": "above:80", "clear": 85}, "clear is 85, but must be below the level 80"),
        ({"rule": "below:5", "clear": 0}, "clear is 0, but must be above the level 5"),
        ({"rule": "above:80", "clear": "low"}, "clear must be a number"),
        ({"rule": "surprise", "clear": 1}, "has no level"),
        ({"rule": "match", "clear-for": 2}, "takes no for or clear-for"),
        ({"rule": "above:1", "labels": {"team": 3}}, "labels must be texts"),
        ({"rule": "above:1", "labels": "team"}, "labels must be a table"),
        ({"rule": "above:1", "per": "plant"}, "per must be one of"),
        ({"rule": "above:1", "per": "device"}, "is for copstream.run"),
    ],
)
def test_a_wrong_table_is_refused(rule, message):
    with pytest.raises(SettingsError, match=message):
        Miner([1, 2], alerts=[rule])
