"""Alert rules in a run: by the clock, across restarts, and as they change."""

import json
import signal
import time

import pytest
from cases import walk
from command import copstream as command
from command import lines, read_line, running
from runs import events_of

import copstream


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


class Live(copstream.Source):
    """Each step is a value, or the text of a pause in seconds."""

    is_live, ends_series = True, False

    def __init__(self, *steps):
        self.steps = steps

    def read(self, position):
        for step in self.steps:
            if not isinstance(step, str):
                yield copstream.Batch([step], keys=["pump"], position=1)
            for _ in range(round(float(step) / 0.06) if isinstance(step, str) else 0):
                time.sleep(0.06)
                yield copstream.Batch()


def told(source, rule, **options):
    return events_of(source, alerts=[rule], emit="resolved", **options)


def test_stale_stays_open_across_a_restart_and_ends_with_a_value():
    [alert] = told(Live(1, "0.5"), "stale:100ms", state="state")
    assert told(Live("0.4"), "stale:100ms", state="state") == []
    [resolved] = told(Live(2), "stale:100ms", state="state")
    assert (resolved.type, resolved.incident, resolved.seq) == ("resolved", alert.incident, 1)


def test_no_data_counts_from_the_start_and_only_a_usable_value_ends_it():
    [alert] = told(Live("0.3", None, "0.3"), "no-data:100ms", state="state")
    assert (alert.rule, alert.key, alert.time is None) == ("no-data", "", False)
    assert told(Live("0.3"), "no-data:100ms", state="state") == []
    resolved, again = told(Live(1, "0.5"), "no-data:100ms", state="state")
    assert resolved.incident == alert.incident != again.incident


def test_a_live_alert_has_a_time_and_does_not_look_like_an_earlier_runs():
    [first], [second] = (told(Live(85), "above:80") for _ in range(2))
    assert None is not first.time < second.time
    assert first.incident != second.incident


def test_a_device_that_reports_once_is_judged_and_recalled_by_the_clock():
    events = told(Live(85, "0.9"), {"rule": "above:80", "for": "200ms", "remind": "200ms"})
    assert [event.reminder for event in events][:2] == [0, 1]
    assert told(Live(85, 70, "0.4"), {"rule": "above:80", "for": "200ms"}) == []


def test_a_device_that_lacks_a_field_is_mined_for_those_it_has(folder):
    records = [{"id": "kitchen", "t": 20, "h": 40}, {"id": "freezer", "t": 9}, {"id": "door"}]
    (folder / "in.jsonl").write_text(lines(map(json.dumps, records)))
    flags = "--key", "id", "--value", "t", "--value", "h", "--on-error", "skip", "--emit", ""
    result = command("run", "in.jsonl", *flags, "--alert", "freezer/t=above:0")
    assert [event["key"] for event in result.events] == ["freezer/t"]
    assert "used 2 + missing 0 + filtered 0 + rejected 1; 3 series" in result.err


def test_rules_change_under_a_state(folder):
    rows = [f"{value}\n" for value in walk(1, 400)]
    (folder / "in.txt").write_text("".join(rows[:200]))
    [old] = events_of("in.txt", state="state", alerts="below:999", emit="resolved")
    (folder / "in.txt").write_text("".join(rows))
    events = events_of("in.txt", state="state", alerts="below:998", emit="resolved,cops", every=9)
    ended, new = (event for event in events if event.type != "cops")
    assert (ended.incident, new.index) == (old.incident, 200)
    assert next(event for event in events if event.type == "cops").cops[0].support > 40


def test_sighup_reloads_the_rules_and_a_failed_reload_keeps_them(folder):
    def reload(text):
        (folder / "c.toml").write_text('emit = ["resolved"]\n' + text)
        process.send_signal(signal.SIGHUP)
        return read_line(process.stderr)

    def event_of(value):
        process.stdin.write(f"{value}\n".encode())
        return json.loads(read_line(process.stdout))

    (folder / "c.toml").write_text('emit = ["resolved"]\nalert = ["above:80"]')
    with running("run", "-", "--config", "c.toml") as process:
        first = event_of(85)
        assert "standard input: numbers" in read_line(process.stderr)
        assert "reloaded: 1 alert rule" in reload('[[alert]]\nrule = "above:90"\nname = "hot"')
        assert json.loads(read_line(process.stdout))["incident"] == first["incident"]
        assert "old rules stay: c.toml: alert 1: 'abov:1'" in reload('[[alert]]\nrule = "abov:1"')
        assert "old rules stay: minsup was 10 and is now 3" in reload("minsup = 3")
        second = event_of(95)
        assert (second["name"], second["index"]) == ("hot", 1)


def test_sighup_reloads_a_series_table_unless_it_changes_the_keypoints(folder):
    def reload(text):
        (folder / "c.toml").write_text(start + text)
        process.send_signal(signal.SIGHUP)
        return read_line(process.stderr)

    def event_of(value):
        process.stdin.write(f"{value}\n".encode())
        return json.loads(read_line(process.stdout))

    start = 'emit = []\nalert = ["above:80", "below:0"]\n[[series]]\nmatch = "*"\n'
    (folder / "c.toml").write_text(start)
    with running("run", "-", "--config", "c.toml") as process:
        assert not event_of(85).get("labels")
        assert "standard input: numbers" in read_line(process.stderr)
        assert "reloaded" in reload('labels = {team = "plant"}')
        assert "old rules stay: bars was not given and is now" in reload("bars = 2")
        assert "old rules stay: c.toml: series 1: minsup" in reload("minsup = 0")
        assert event_of(-1)["labels"] == {"team": "plant"}


def test_a_pattern_that_matches_no_series_gets_a_warning():
    flags = "--key", "k", "--alert", "boilr*=above:80", "--alert", "b*=below:0"
    error = command("run", "-", *flags, stdin="k,value\nboiler,1\n").err
    assert error.count("matches no series so far; there are boiler") == 1


def test_a_duration_needs_a_file_with_times(folder):
    (folder / "in.txt").write_text("1\n")
    with pytest.raises(copstream.SettingsError, match="needs times; name their field with --time"):
        told("in.txt", {"rule": "above:0", "for": "1m"})
