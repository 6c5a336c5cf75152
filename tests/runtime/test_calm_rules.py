"""`seasonal` and `together` in whole runs: their status, backtests, kills and jobs."""

import json
import logging
import pickle
import re
import shutil
from pathlib import Path

import command
import numpy as np
import pandas as pd
import pytest
from runs import events_of

import copstream
from copstream.app import supervision
from copstream.app.status import read_status

pytestmark = pytest.mark.usefixtures("own_folder")

RULES = {"key": "key", "value": "*", "alerts": ["seasonal", "together"], "window": 10}
FLAGS = ["--key", "key", "--value", "*", "--alert", "seasonal", "--alert", "together"]
A_DAY = 144


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plant(days=8):
    """Two pumps with a daily cycle. On the seventh day each one's power jumps for five hours."""
    rows, frames = np.arange(days * A_DAY), []
    for seed, key in enumerate("ab"):
        speed = 2 + np.sin(2 * np.pi * rows / A_DAY)
        noise = np.random.default_rng(seed).normal(0, 0.02, (3, len(rows)))
        power = speed + noise[0] + 3 * ((rows >= 950) & (rows < 980))
        fields = {"power": power, "flow": speed + noise[1], "hum": noise[2]}
        times = pd.to_datetime(1_709_510_400 + 600 * rows, unit="s")
        frames.append(pd.DataFrame({"time": times, "key": key, **fields}).round({"hum": 4}))
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)


def lines_about_rules(caplog):
    return [line for line in caplog.messages if line.startswith("the alert ")]


def test_status_says_what_each_rule_does_for_series_and_records(tmp_path):
    events_of(plant()[: 2 * A_DAY], state=tmp_path, emit=(), **RULES)
    assert {each.state for each in read_status(tmp_path).rules} == {"learning"}
    mute = {"series": "b/flow", "from": "2024-03-11T00:00", "until": "2024-03-13T00:00"}
    events_of(plant(), state=tmp_path, emit=(), mute=mute, **RULES)
    found = json.loads(command.copstream("status", tmp_path, "--json").out)["rules"]
    states = {(each["key"], each["name"]): each["state"] for each in found}
    assert states["a", "together"] == states["a/flow", "seasonal"] == "watching"
    assert (states["b/flow", "seasonal"], len(states)) == ("muted", 8)
    table = command.copstream("status", tmp_path).out
    assert re.search(r"a/hum +seasonal +silent +the series shows no daily", table)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_log_counts_the_states_after_history_and_at_the_end(tmp_path, caplog, jobs):
    caplog.set_level(logging.INFO, "copstream")
    plant()[: 2 * A_DAY].to_csv(tmp_path / "old.csv", index=False)
    plant()[2 * A_DAY :].to_csv(tmp_path / "new.csv", index=False)
    events_of(tmp_path / "new.csv", history=str(tmp_path / "old.csv"), jobs=jobs, **RULES)
    lines = lines_about_rules(caplog)
    assert lines[0] == "the alert together: 2 learning (it needs 300 records)"
    assert lines[1].startswith("the alert seasonal: 6 learning (")
    assert re.fullmatch(r"the alert seasonal: 2 silent \(.*\), 4 watching.*", lines[-1])


def test_the_log_speaks_only_of_changes(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "copstream")
    monkeypatch.setattr(supervision, "_LOOK_EVERY", 0.0)
    monkeypatch.setattr(supervision, "_SAY_EVERY", 0.0)
    monkeypatch.setattr(supervision, "_WORK_TO_LOOK", 0)
    monkeypatch.setattr("copstream.runtime.loop._TURN", -1.0)
    frame = plant(4)[::2][["time", "flow"]]
    for start in range(0, len(frame), 50):
        frame[start : start + 50].to_csv(f"{start:03}.csv", index=False)
    events_of(sorted(Path().glob("*.csv")), value="flow", alerts=["seasonal", "above:9"])
    states = [line.split()[4] for line in lines_about_rules(caplog)]
    assert states == ["learning", "watching", "watching"]  # the last is that of the end


def test_a_backtest_needs_no_labels_and_counts_the_pages_of_a_run():
    frame = plant()
    alerts = events_of(frame, emit=(), **RULES)
    found = copstream.backtest(frame, **RULES)
    for key in "a", "a/power", "b/flow":
        pages = sum(alert.key == key for alert in alerts)
        assert (found[key].pages, pages > 0) == (pages, key != "b/flow")
        assert found[key].pages_a_week == pytest.approx(pages * 7 / 8, rel=0.01)
    one = found["a/power"]
    assert [each.rule for each in one.rules] == ["seasonal:0.5", "seasonal", "seasonal:2"]
    assert pickle.loads(pickle.dumps(one)) == one


@pytest.mark.long
@pytest.mark.parametrize("name", ["backtest", "report"])
def test_seasonal_and_like_work_on_history_and_seasonal_names_the_flag_of_times(name):
    plant()[::2][["time", "power"]].to_csv("in.csv", index=False)
    Path("trip.txt").write_text(command.lines(plant().power[::2][940:990]))
    rules = ["--value", "power", "--alert", "seasonal", "--alert", "like:trip.txt"]
    if name == "backtest":
        out = command.copstream(name, "in.csv", *rules).out
        assert re.search(r"^seasonal +[1-9]", out, re.M)
        assert re.search(r"^like\S* +[1-9]", out, re.M)
    else:
        command.copstream(name, "in.csv", *rules, "-o", "out.html")
        assert "The usual range on a Sunday" in (page := Path("out.html").read_text())
        assert "like:" in page
    untimed = ["trip.txt", "--alert", "seasonal", *["-o", "out.html"] * (name == "report")]
    assert "--time" in command.copstream(name, *untimed, status=2).err


@pytest.mark.long
def test_the_events_are_the_same_under_jobs_and_after_a_kill():
    def by_key(events):
        return sorted(events, key=lambda each: (each["key"], each["seq"]))

    flags = [*FLAGS, "--window", 10, "--emit", "resolved"]
    rows = plant().to_csv(index=False).splitlines(keepends=True)
    Path("in.csv").write_text("".join(rows))
    whole = by_key(command.copstream("run", "in.csv", *flags).events)
    assert {(each["rule"], each["type"]) for each in whole} == {
        (rule, kind) for rule in RULES["alerts"] for kind in ("alert", "resolved")
    }
    assert by_key(command.copstream("run", "in.csv", *flags, "--jobs", 2).events) == whole

    def is_open():
        saved = Path("state/checkpoint").exists() and read_status("state").incidents
        return saved and {each.name for each in saved if not each.resolved} == {*RULES["alerts"]}

    Path("in.csv").write_text("".join(rows[: 1 + 2 * 953]))
    flags += ["--state", "state", "--sink", "out.jsonl"]
    with command.running("run", "in.csv", "--follow", *flags) as process:
        command.wait_for(is_open)
        process.kill()
        assert process.wait() == -9
    Path("in.csv").write_text("".join(rows))
    command.copstream("run", "in.csv", *flags)
    assert by_key(map(json.loads, Path("out.jsonl").read_text().splitlines())) == whole


def test_an_open_incident_of_together_from_a_release_resolves():
    """Commit 49fcd85 made the checkpoint from the first 505 of these rows."""
    Path("state").mkdir()
    shutil.copy(Path(__file__).with_name("together-49fcd85.checkpoint"), "state/checkpoint")
    [opened] = read_status("state").incidents
    Path("in.csv").write_text(rig(800))
    events = events_of("in.csv", value="*", alerts="together", emit="resolved", state="state")
    assert [(each.type, each.incident) for each in events] == [("resolved", opened.incident)]
    assert events[0].index >= 520


def rig(count):
    def row(n):
        speed, fault = n * 37 % 101, 40 * (500 <= n < 520)
        return f"{10**9 + n},{speed + n * 7 % 5 + fault},{speed + n * 5 % 3}\n"

    return "time,power,flow\n" + "".join(map(row, range(count)))
