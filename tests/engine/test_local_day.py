"""--local, --hours and several sizes of bar."""

import datetime as dt
import json
import random
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import copstream
from copstream.app.status import read_status
from copstream.base.local_time import parse_hours
from copstream.mining.stream.calendar import Calendar, Day

NEW_YORK = {"local": "America/New_York", "hours": "09:30-16:00"}
CHANGES = [
    ("America/New_York", "2024-03-10"),
    ("America/New_York", "2024-11-03"),
    ("Europe/Berlin", "2024-10-27"),
    ("Australia/Lord_Howe", "2024-04-06"),
    ("America/Havana", "2024-03-10"),
    ("America/Havana", "2024-11-03"),
]


def ticks(keys=("a", "b"), rows=900):
    rng = np.random.default_rng(1)
    times = pd.date_range("2024-03-07", periods=rows, freq="10min", tz="UTC")
    parts = [
        pd.DataFrame({"time": times, "key": key, "value": rng.normal(size=rows).cumsum()})
        for key in keys
    ]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def run(data, out, **settings):
    out.unlink(missing_ok=True)
    summary = copstream.run(data, str(out), **{"emit": "keypoint"} | settings)
    return [json.loads(line) for line in out.read_text().splitlines()], summary


def points(events, key):
    return [(e["index"], e["time"], e["value"]) for e in events if e["key"] == key]


@pytest.mark.parametrize(("name", "date"), CHANGES)
@pytest.mark.parametrize("hours", ["00:00-00:00", "01:30-16:00", "02:30-02:30", "17:00-09:00"])
def test_the_calendar_agrees_with_a_walk_along_the_wall_clock(name, date, hours):
    zone, chosen = ZoneInfo(name), parse_hours(hours, "hours")
    first = dt.datetime.fromisoformat(date).replace(tzinfo=dt.UTC) - dt.timedelta(days=2)
    moments = [first + dt.timedelta(minutes=15 * step) for step in range(4 * 96)]
    times = [int(each.timestamp()) * 10**9 for each in moments]
    local = [each.astimezone(zone) for each in moments]
    walls = [int(each.replace(tzinfo=dt.UTC).timestamp()) - chosen.start for each in local]
    shift = abs(local[0].utcoffset() - local[-1].utcoffset()).total_seconds()
    calendar = Calendar(Day(zone, chosen))
    outside = [wall % 86400 >= ((chosen.end - chosen.start) % 86400 or 86400) for wall in walls]
    assert calendar.excludes_each(np.array(times)).tolist() == outside
    assert list(map(calendar.excludes, times)) == outside
    for period in 1800, 3600, 7200, 5 * 3600, 86400:
        start, newest, wanted = None, None, {}
        for time, wall in zip(times, walls, strict=True):
            floor = wall - wall % 86400 % period
            if newest is not None and (floor > newest or (wall == floor and period <= shift)):
                start = time
            newest = max(floor, newest or floor)
            wanted |= {time: start} if start else {}
        for time in random.Random(0).sample(list(wanted), len(wanted)):
            assert calendar.bar_of(time + 5, period * 10**9)[0] == wanted[time], (period, time)


def test_a_trading_day_starts_at_five_in_both_seasons(tmp_path):
    day = {"local": "America/New_York", "hours": "17:00-17:00", "keypoints": "none"}
    events, summary = run(ticks("a"), tmp_path / "o.jsonl", bars="1d", **day)
    assert [e["time"][8:13] for e in events][2:6] == ["08T22", "09T22", "10T21", "11T21"]
    assert summary.filtered == 0
    weeks, _ = run(ticks("a"), tmp_path / "o.jsonl", bars="1w", **day)
    assert [e["time"][8:13] for e in weeks] == ["03T22", "10T21"]


def test_hours_filter_alike_everywhere(tmp_path):
    data, out = ticks("a"), tmp_path / "o.jsonl"
    clock = data.time.dt.tz_convert("America/New_York").dt.strftime("%H:%M")
    inside = data[(clock >= "09:30") & (clock < "16:00")]
    wanted, _ = run(inside, out)
    events, summary = run(data, out, **NEW_YORK)
    assert (events, summary.filtered) == (wanted, len(data) - len(inside))
    assert run(data, out, series=[{"match": "a", **NEW_YORK}])[0] == wanted
    assert run(data, out, hours="09:30-16:00", timezone="America/New_York")[0] == wanted
    assert list(copstream.mine(data, **NEW_YORK)["a"]) == list(copstream.mine(inside)["a"])
    assert copstream.features(data, **NEW_YORK).equals(copstream.features(inside))
    miner = copstream.Miner(emit="keypoint", **NEW_YORK)
    found = [e for row in data.itertuples() for e in miner.update(row.value, row.time)]
    assert [e.index for e in found + miner.finish()] == [e["index"] for e in wanted]


def test_fields_of_one_record_may_have_different_hours(tmp_path):
    data, out = ticks("a").drop(columns="key").assign(other=lambda d: d.value), tmp_path / "o.jsonl"
    events, _ = run(data, out, value=["value", "other"], series=[{"match": "other", **NEW_YORK}])
    assert points(events, "value") == points(run(data, out, value="value")[0], None)
    assert points(events, "other") == points(run(data, out, value="value", **NEW_YORK)[0], None)


def test_hours_need_times_and_records(tmp_path, caplog):
    with pytest.raises(copstream.CopstreamError, match="hours"):
        copstream.mine([1, 2, 3], hours="09:30-16:00")
    with pytest.raises(copstream.DataError, match="no record passed --hours 09:31-09:32 in UTC"):
        copstream.mine(ticks(), hours="09:31-09:32")
    run(ticks(), tmp_path / "o.jsonl", hours="09:31-09:32")
    assert "no record passed --hours" in caplog.text


def test_each_size_is_mined_as_if_alone(tmp_path, caplog):
    data, out = ticks(), tmp_path / "o.jsonl"
    tables = [{"match": "*/1h", "min_swing": 2}, {"match": "a", "unit": "m"}]
    events, _ = run(data, out, bars="30m,60m:max", series=tables)
    mined = copstream.mine(data, bars="30m,1h:max", series=tables, minsup=3)
    table = copstream.features(data, bars="30m,1h:max", series=tables)
    assert list(mined) == ["a/30m", "a/1h", "b/30m", "b/1h"]
    assert "matches no" not in caplog.text
    for name, own in ("30m", {"bars": "30m"}), ("1h", {"bars": "1h:max", "min_swing": 2}):
        assert points(events, f"b/{name}") == points(run(data, out, **own)[0], "b") != []
        assert list(mined[f"b/{name}"]) == list(copstream.mine(data, minsup=3, **own)["b"])
        alone = copstream.features(data, **own)
        assert table[table.key == f"b/{name}"].pattern.equals(alone[alone.key == "b"].pattern)
    assert list(copstream.mine(data.value, bars="5,50")) == ["5", "50"]
    with pytest.raises(copstream.SettingsError, match="one size"):
        copstream.Miner(bars="5m,1h")
    with pytest.raises(copstream.SettingsError, match="one number or two"):
        copstream.mine(data, bars="1,000")


def test_sizes_resume_and_relearn_from_values_that_are_kept_once(tmp_path):
    data, file, out = ticks(), tmp_path / "ticks.csv", tmp_path / "o.jsonl"
    saved = {"key": "key", "state": tmp_path / "state", "emit": ["keypoint", "resolved"]}
    saved["alerts"] = "above:-1000"

    def go_on(rows, **settings):
        data[:rows].to_csv(file, index=False)
        log = tmp_path / "events.jsonl"
        before = len(log.read_text().splitlines()) if log.exists() else 0
        copstream.run(str(file), str(log), **saved, **settings)
        return [json.loads(line) for line in log.read_text().splitlines()[before:]]

    go_on(400, bars="30m")
    with pytest.raises(copstream.StateError, match="--relearn"):
        go_on(800, bars="30m,1h")
    events = go_on(800, bars="30m,1h", relearn=True)
    assert [e["key"] for e in events if e["type"] == "resolved"] == ["a", "b"]
    go_on(1200, bars="30m,1h")
    with pytest.raises(copstream.StateError, match="local"):
        go_on(1200, bars="30m,1h", local="Asia/Kolkata")
    events = go_on(1800, bars="1h,2h", local="Asia/Kolkata", relearn=True)
    events = [e for e in events if e["type"] == "keypoint"]
    whole, _ = run(data, out, bars="1h,2h", local="Asia/Kolkata")
    for key in "a/1h", "b/2h":
        assert len(points(events, key)) > 3
        assert set(points(events, key)) < set(points(whole, key))
    status = read_status(saved["state"])
    assert {(s.key, s.kept) for s in status.series} == {
        (f"{key}/{size}", 900) for key in "ab" for size in ("1h", "2h")
    }
    assert list(copstream.mine(saved["state"])) == ["a", "b"]


def test_a_zone_changes_directly_and_hours_keep_the_indexes(tmp_path):
    data, file = ticks("a"), tmp_path / "ticks.csv"
    for rows, more in (300, {}), (600, {"local": "Asia/Tokyo"}), (600, NEW_YORK):
        data[:rows].to_csv(file, index=False)
        copstream.run(
            str(file),
            str(tmp_path / "o.jsonl"),
            state=tmp_path / "s",
            relearn="hours" in more,
            **more,
        )
    copstream.run(str(file), str(tmp_path / "o.jsonl"), state=tmp_path / "s", **NEW_YORK)
    assert [each.values for each in read_status(tmp_path / "s").series] == [600]
