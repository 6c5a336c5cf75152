"""The rule `seasonal`, the calm `together`, and counters, on weeks of made-up readings."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from runs import events_of

import copstream
from copstream import Miner

MONDAY, HOUR, DAY = (
    1_709_510_400,
    3600,
    86_400,
)  # 4 March 2024; Berlin's summer time starts on the 31st
STEP = 600


def demand(days, zone="UTC", seed=0):
    """Busy on working mornings by the wall clock."""
    times = MONDAY + np.arange(0, days * DAY, STEP)
    own = zoneinfo.ZoneInfo(zone)
    walls = [datetime.datetime.fromtimestamp(time, own) for time in times.tolist()]
    hours = np.array([wall.hour + wall.minute / 60 for wall in walls])
    works = np.array([wall.weekday() < 5 for wall in walls])
    values = (
        20 + 10 * np.sin(np.pi * hours / 24) ** 2 + 60 * works * np.exp(-(((hours - 9) / 2) ** 2))
    )
    return values + np.random.default_rng(seed).normal(0, 1, len(times)), times


def during(times, day, hour, hours):
    start = MONDAY + day * DAY + hour * HOUR
    return (times >= start) & (times < start + hours * HOUR)


def alerts_of(values, times, **settings):
    settings = {"alerts": "seasonal", "emit": (), "window": 10} | settings
    return Miner(**settings).extend(values, times)


def quiet_monday():
    values, times = demand(17)
    values[during(times, 14, 5, 8)] = 27
    return values, times


def test_a_quiet_monday_morning_pages_once_and_says_what_was_expected():
    alert, resolved = alerts_of(*quiet_monday(), emit="resolved")
    assert "2024-03-18T06" < alert.time < "2024-03-18T10" < resolved.time < "2024-03-18T15"
    assert (alert.signal, alert.last) == ("outside", 27)
    assert alert.last < alert.low < alert.expected < alert.high
    assert "on a Monday at" in alert.message


def test_a_jump_is_sudden_from_the_fourth_day():
    values, times = demand(5)
    values[during(times, 3, 22, 0.2)] += 40
    [alert] = alerts_of(values, times)
    assert (alert.signal, alert.time) == ("sudden", "2024-03-07T22:00:00Z")


def test_it_goes_on_the_same_from_saved_state_and_takes_no_more_memory():
    values, times = quiet_monday()
    miner, events, sizes = Miner(alerts="seasonal", emit="resolved", window=10), [], []
    for start in range(0, len(values), 37):
        sizes.append(len(saved := miner.to_bytes()))
        miner = Miner.from_bytes(saved)
        events += miner.extend(values[start : start + 37], times[start : start + 37])
    assert events == alerts_of(values, times, emit="resolved") != []
    assert max(sizes) < 12_000


@pytest.mark.parametrize("kind", ["walk", "heavy", "constant"])
def test_a_series_with_no_season_never_pages(kind):
    rng, times = np.random.default_rng(1), demand(21)[1]
    values = {"walk": rng.normal(size=len(times)).cumsum(), "heavy": rng.standard_t(2, len(times))}
    miner = Miner(alerts="seasonal", emit=(), window=10)
    assert miner.extend(values.get(kind, np.ones(len(times))), times) == []
    assert miner._engine.alerter.statuses()[0][1][0] == "silent"


@pytest.mark.parametrize("start", [0, 210])  # days after which summer time starts, or ends
def test_a_change_of_summer_time_pages_nobody(start, monkeypatch):
    monkeypatch.setitem(globals(), "MONDAY", MONDAY + (7 + start) * DAY)
    assert (
        alerts_of(*demand(28, "Europe/Berlin"), local="Europe/Berlin", alerts="seasonal:1.5") == []
    )


def test_the_zone_is_that_of_timezone_if_local_is_not_given(tmp_path):
    values, times = quiet_monday()
    frame = pd.DataFrame({"time": pd.to_datetime(times, unit="s"), "value": values})
    [alert] = events_of(frame, alerts="seasonal", emit=(), timezone="Asia/Tokyo")
    assert [alert] == alerts_of(values, times, local="Asia/Tokyo") != alerts_of(values, times)


def test_gaps_wild_times_and_a_clock_that_is_set_back_page_nobody_and_blind_nothing():
    values, times = quiet_monday()
    times[1500] += 10_000 * DAY // 10
    kept = ~during(times, 9, 3, 60)
    assert [each.time[:10] for each in alerts_of(values[kept], times[kept])] == ["2024-03-18"]
    values, times = quiet_monday()
    twice = np.r_[values[:700], values], np.r_[times[:700] + 28 * DAY, times]
    assert [each.time[:10] for each in alerts_of(*twice)] == ["2024-03-18"]


def test_a_muted_window_teaches_nothing():
    values, times = demand(24)
    values[during(times, 7, 5, 8) | during(times, 21, 5, 8)] = 27
    mute = {"from": "2024-03-11T05:00", "until": "2024-03-11T13:00"}
    assert [each.time[:10] for each in alerts_of(values, times, mute=mute)] == ["2024-03-25"]
    assert "2024-03-25" not in [each.time[:10] for each in alerts_of(values, times)]


def test_seasonal_needs_times(tmp_path):
    (tmp_path / "in.txt").write_text("1\n2\n")
    with pytest.raises(copstream.SettingsError, match=r"seasonal needs times; .* --time"):
        copstream.run(tmp_path / "in.txt", alerts="seasonal")


@pytest.mark.parametrize("rule", ["seasonal", "surprise"])
def test_a_counter_is_judged_by_its_rate(rule):
    rates, times = demand(17)
    counts = rates.cumsum()
    counts[1500:] -= counts[1500]  # a reset
    calm = alerts_of(counts, times, alerts=rule)
    assert [each for each in calm if each.time > "2024-03-12"] == []
    rates[during(times, 15, 14, 1)] = 400
    miner, alerts = Miner(alerts=rule, emit=(), window=10), []
    for part in np.array_split(np.arange(len(times)), 9):
        miner = Miner.from_bytes(miner.to_bytes())
        alerts += miner.extend(rates.cumsum()[part], times[part])
    assert alerts == alerts_of(rates.cumsum(), times, alerts=rule)
    assert (alerts[-1].time, alerts[-1].last) == ("2024-03-19T14:00:00Z", pytest.approx(400 / STEP))
    assert "counter" in alerts[-1].message


def pump(days=11, seed=0):
    """It starts with an inrush each morning and stops each evening."""
    rng, times = np.random.default_rng(seed), MONDAY + np.arange(0, days * DAY, 300)
    hours = times % DAY / HOUR
    speed = ((hours > 6) & (hours < 18)) * (1 + 0.1 * np.sin(times / 9000))
    frame = pd.DataFrame({"flow": 100 * speed, "pressure": 1 + 4 * speed, "power": 30 * speed})
    frame["power"] += 40 * np.diff(speed, prepend=0).clip(0)
    frame *= 1 + 0.01 * rng.normal(size=frame.shape)
    return frame.assign(
        meter=frame.flow.cumsum() / 12, setting=3.0, time=pd.to_datetime(times, unit="s")
    ), times


def pages(frame, rule="together", **options):
    """Those after the first six days, in which it has seen too few starts to know them all."""
    events = events_of(frame, value="*", alerts=rule, emit=(), window=10, **options)
    return [each for each in events if each.time > "2024-03-10"]


def test_daily_starts_a_constant_and_a_field_that_drops_out_page_nobody():
    frame, times = pump()
    assert len(pages(frame, "together:2")) >= 5
    frame.loc[during(times, 6, 9, 40), "pressure"] = np.nan
    assert pages(frame[~during(times, 4, 9, 30)]) == []


def test_a_slow_fault_names_its_field_with_its_value_and_what_was_expected(tmp_path):
    frame, times = pump()
    healthy, fault = frame.pressure.copy(), during(times, 7, 9, 5)
    frame.loc[fault, "pressure"] *= 1 - 0.2 * np.linspace(0, 1, fault.sum())
    [alert] = pages(frame)
    assert (alert.fields, fault[alert.index]) == (["pressure"], True)
    assert alert.last < alert.expected == pytest.approx(healthy[alert.index], rel=0.04)
    cuts = [*range(500, len(frame), 700), len(frame)]
    assert [each for end in cuts for each in pages(frame[:end], state=tmp_path)] == [alert]
