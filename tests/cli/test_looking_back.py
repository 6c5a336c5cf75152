"""A state folder as a source, --since and --until, and the command `status`."""

import datetime
import fcntl
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from timeline import START, column, kept, readings, write

import copstream
from copstream import DataError, SettingsError, StateError
from copstream.analysis.changes import Terms
from copstream.base.series import Series
from copstream.cli import options as cli_options
from copstream.cli.main import cli
from copstream.engine.arguments import make_settings
from copstream.runtime.stores import lock
from copstream.views import report
from copstream.views.commands import Input

ROWS = readings(1, 160)
READING = {"key": "key", "value": ["temp", "flow"]}
FLAGS = "--key", "key", "--value", "temp", "--value", "flow"
PROMISES = Path(__file__).parents[1] / "promises"


@pytest.fixture(autouse=True)
def _logs_stay_as_they_are(monkeypatch):
    monkeypatch.setattr(cli_options, "set_up_logs", lambda style: None)


@pytest.fixture
def call(capfd):
    def invoke(*words):
        capfd.readouterr()
        cli.main(list(map(str, words)), standalone_mode=False)
        return capfd.readouterr().out

    return invoke


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A file, a folder with all of its values, and one with the last 100 of each series."""
    home = tmp_path_factory.mktemp("made")
    file = write(home / "all.csv", ROWS)
    copstream.run(file, state=home / "whole", alerts="*/temp=above:70", **READING)
    copstream.run(file, state=home / "recent", keep=100, **READING)
    return file, home / "whole", home / "recent"


def at(row):
    return START + 10 * row


def keypoints(source, tmp_path, **options):
    copstream.run(source, tmp_path / "out.jsonl", emit="keypoint", keypoints="none", **options)
    events = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    return sorted((e["key"], e["index"], e["time"], e["value"]) for e in events)


@pytest.mark.parametrize(
    "words",
    [
        ["mine", "--json", "--minsup", "3"],
        ["features", "-o", "-", "--prefix", "1,3,2"],
        ["after", "--json", "--prefix", "1,3,2", "--pool", "--horizon", "1"],
    ],
    ids=lambda words: words[0],
)
def test_a_folder_gives_what_a_file_of_its_values_gives(made, call, words):
    file, whole, _ = made
    assert call(*words, whole) == call(*words, file, *FLAGS) != ""


def test_the_library_counts_as_the_run_did(made):
    _, whole, recent = made
    values = column(ROWS, "b", 2)
    own = copstream.mine(values[60:], "1,3,2", 2).occurrences
    for found in (
        copstream.mine(recent, "1,3,2", 2),
        copstream.mine(str(whole), "1,3,2", 2, since=at(60), value="temp"),
    ):
        assert np.array_equal(found["b/temp"].occurrences, np.asarray(own) + 60)
        assert found["b/temp"].occurrences.confirmed_at == [n + 60 for n in own.confirmed_at]
    table = copstream.features(recent, "1,3,2", value="temp", since=at(70), until=at(150))
    table = table[table.key == "b/temp"]
    assert (table["index"].tolist(), table.value.tolist()) == (list(range(70, 150)), values[70:150])
    first = next(n for n in range(100, 160) if values[n] > 70 and max(values[n - 12 : n]) < 70)
    scored = copstream.backtest(recent, alerts="b/temp=above:70", labels=[(first, first)])
    assert scored["b/temp"].caught == 1


def test_the_commands_count_as_the_run_did(made, call):
    recent = made[2]
    assert json.loads(call("mine", recent, "--json").splitlines()[0])["index"] == 159
    lines = call("features", recent, "-o", "-", "--prefix", "1,3,2").splitlines()
    assert lines[1].replace('"', "").startswith("a/temp,60,")
    found = json.loads(call("inspect", recent, "--json", "--since", at(70)))
    assert found["records"][0]["values"] == {"temp": ROWS[140][2], "flow": ROWS[140][3]}


def test_a_page_moves_every_index(monkeypatch):
    monkeypatch.setattr(report, "page", lambda title, data, kind: data)
    values, settings = (
        np.array(column(ROWS, "a", 2))[:90],
        make_settings("1,3,2", alerts="above:70"),
    )
    plain, moved = (
        report.Report(settings, Terms(), Input(), "UTC").page("", [series])["scenes"][0]
        for series in (Series("a", values, None, first) for first in (0, 1000))
    )
    for indexes in (
        lambda scene: scene["subjects"][0]["cases"]["known"],
        lambda scene: scene["groups"][0]["marks"],
        lambda scene: [scene["groups"][0]["forecast"].index],
        lambda scene: [alert["at"] for alert in scene["alerts"]],
    ):
        assert indexes(moved) == [index + 1000 for index in indexes(plain)] != []
    for name in "y", "turn":
        assert moved["points"]["packed"][name] == plain["points"]["packed"][name]


@pytest.mark.long
def test_a_report_of_a_folder_is_that_of_a_file(tmp_path, call):
    (tmp_path / "a").mkdir()
    file = write(tmp_path / "a" / "same", ROWS[:120])
    copstream.run(file, state=tmp_path / "same", **READING)
    rules = *FLAGS, "--alert", "above:70", "--alert", "together", "-o", "-"
    # Only the commands that they suggest differ.
    pages = [
        call("report", each, *rules).replace(str(each), "") for each in (tmp_path / "same", file)
    ]
    is_same = pages[0] == pages[1]
    assert is_same


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_run_of_a_folder_keeps_its_indexes(made, tmp_path, jobs):
    every = keypoints(made[0], tmp_path, **READING)
    assert keypoints(made[2], tmp_path, jobs=jobs) == [each for each in every if each[1] >= 60]


def test_a_folder_as_history(made, tmp_path):
    rows = readings(1, 170)
    live, state = write(tmp_path / "live.csv", rows[300:]), tmp_path / "new"
    found = keypoints(live, tmp_path, key="key", value="temp", history=made[2], state=state, na="x")
    assert [each[:2] for each in found] == [(k, n) for k in "ab" for n in range(160, 170)]
    assert kept(state)["a"][:2] == (60, column(rows, "a", 2)[60:])
    assert copstream.run(live, key="key", value="temp", where="key=a", history=made[2]).series == 1


def test_flags_of_reading_are_applied_already_or_refused(made, call, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        f"source = '{made[0]}'\nstate = '{tmp_path / 's'}'\nsink = '{tmp_path / 'out'}'\n"
        "key = 'key'\ntime = 'time'\nvalue = 'temp'\nwhere = ['key=a', 'key=b']\nna = ['x']\n"
    )
    copstream.run(
        made[0],
        state=tmp_path / "s",
        key="key",
        time="time",
        value="temp",
        where=["key=a", "key=b"],
        na="x",
    )

    def keys(*words):
        return [json.loads(line)["key"] for line in call("mine", "--json", *words).splitlines()]

    assert keys(tmp_path / "s", "--config", config) == ["a", "b"]
    assert keys(made[1], "--value", "fl*", "--where", "key=b") == ["b/flow"]
    for words, message in [
        (["--value", "rpm"], "no field 'rpm'; it keeps temp, flow"),
        (["--key", "site"], "--key cannot apply"),
        (["--where", "site=1"], "--where site=... cannot apply"),
        ([made[0]], "the only source"),
    ]:
        with pytest.raises(SettingsError, match=message):
            keys(made[1], *words)


def test_a_folder_is_not_harmed(made, call):
    file, whole, _ = made
    before = kept(whole)
    for attempt, message in [
        (lambda: copstream.run(whole, state=whole), "own --state"),
        (lambda: copstream.run(file, state=whole, history=whole), "own --state"),
        (lambda: copstream.run(whole, whole / "values.db"), "being read"),
        (lambda: call("report", whole, "-o", whole / "checkpoint"), "being read"),
    ]:
        with pytest.raises(SettingsError, match=message):
            attempt()
    assert kept(whole) == before


def test_a_range_filters_records(made, call, tmp_path, caplog):
    file = made[0]
    cut = write(tmp_path / "cut.csv", ROWS[40:200])
    berlin = "--since", "2023-11-14 23:16:40", "--until", at(100), "--timezone", "Europe/Berlin"
    assert call("mine", "--json", file, *FLAGS, *berlin) == call("mine", "--json", cut, *FLAGS)
    summary = copstream.run(file, since=at(20), until=at(100), **READING)
    assert (summary.used, summary.filtered) == (160, 160)
    frames = [pd.read_csv(each) for each in (file, cut)]
    since = datetime.datetime.fromtimestamp(at(20), datetime.UTC)
    found = copstream.mine(frames[0], since=since, until=at(100), **READING)
    assert found == copstream.mine(frames[1], **READING)
    assert copstream.run(file, until="1h", **READING).used == 320
    assert copstream.run(file, since="1h", **READING).filtered == 320
    assert "no record passed --since" in caplog.text


def test_a_range_may_change_at_a_restart(made, tmp_path):
    copstream.run(
        write(tmp_path / "in.csv", ROWS[:100]), state=tmp_path / "s", since=at(10), **READING
    )
    copstream.run(write(tmp_path / "in.csv", ROWS), state=tmp_path / "s", until=at(90), **READING)
    assert kept(tmp_path / "s")["a/temp"][1] == column(ROWS, "a", 2)[10:90]


def test_a_range_that_cannot_be_used(made, call):
    file, whole, _ = made
    for attempt, kind, message in [
        (lambda: call("mine", file, *FLAGS, "--since", "1h"), DataError, "passed --since"),
        (lambda: copstream.mine(whole, since="1h"), DataError, "passed --since"),
        (lambda: copstream.run(file, history=whole, since="1h", **READING), DataError, "within"),
        (lambda: copstream.run(file, until="1h", time="none", **READING), SettingsError, "times"),
        (lambda: copstream.mine([1, 2, 1], since="1h"), copstream.CopstreamError, "since"),
        (lambda: copstream.mine(whole, since="1h", until="2h"), SettingsError, "not before"),
        (lambda: copstream.mine(whole, since="30"), SettingsError, "how long ago"),
        (lambda: copstream.mine(whole, since="01/02/2023"), SettingsError, "year first"),
    ]:
        with pytest.raises(kind, match=message):
            attempt()


def test_status_with_and_without_kept_values(made, call, tmp_path):
    rows = [(at(n), "x\x1b[2J", v, 0) for n, v in enumerate([1, 99, *[1] * 30, 98, 97])]
    file, shown = write(tmp_path / "in.csv", rows), []
    for keep in 20, 0:
        state = tmp_path / str(keep)
        copstream.run(file, state=state, keep=keep, key="key", value="temp", alerts="above:70")
        shown.append(found := json.loads(call("status", state, "--json")))
        last = {"values": 34, "last": 97.0, "time": "2023-11-14T22:18:50Z", "kept": keep}
        assert found["series"][0].items() >= last.items()
        assert found["running"] is False
    assert [each["resolved"] is None for each in shown[0]["incidents"]] == [True, False]
    assert shown[0]["incidents"][0] == shown[1]["incidents"][0]
    text = call("status", tmp_path / "20", "--top", 1)
    assert "\x1b" not in text
    assert "1 open incident" in text
    assert "and 1 more" in text
    with pytest.raises(DataError, match="holds no values"):
        call("mine", tmp_path / "0")


@pytest.mark.parametrize("name", ["checkpoint-1", "checkpoint-2", "journal-1", "open-incidents"])
def test_status_of_earlier_releases(name, call, tmp_path):
    state, sample = tmp_path / "state", PROMISES / name / "state"
    state.mkdir()
    shutil.copy(sample / "checkpoint" if sample.is_dir() else sample, state / "checkpoint")
    for journal in sample.parent.glob("journal-*"):
        shutil.copy(journal, state)
    found = json.loads(call("status", state, "--json"))
    assert found["series"]
    assert found["incidents"] or name != "open-incidents"
    with pytest.raises(DataError, match="earlier release"):
        copstream.mine(state)


def test_asking_for_the_lock_fails_no_run(made, call, monkeypatch):
    whole, asked = made[1], []
    with (whole / "lock").open("ab") as asker:
        fcntl.flock(asker, fcntl.LOCK_SH)
        monkeypatch.setattr(lock.time, "sleep", lambda _: (asked.append(True), asker.close()))
        held = lock.lock_folder(whole)
    try:
        assert asked
        assert json.loads(call("status", whole, "--json"))["running"] is True
        assert copstream.mine(whole)
        with pytest.raises(StateError, match="in use"):
            lock.lock_folder(whole)
    finally:
        held.release()
