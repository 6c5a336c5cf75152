"""`per = "device"`: one incident for all the fields of a record's key."""

import json
import time

import pandas as pd
import pytest
from command import copstream as command
from command import lines, read_line, running
from runs import ListSink, events_of

import copstream

RULE = {"rule": "above:80:1", "per": "device", "clear-for": 1, "labels": {"team": "plant"}}
ROWS = [(70, 70, 70), (85, 70, 85), (85, 85, 85), (70, 85, 70), (85, 70, 70), (70, 70, 70)]


def frame(rows=ROWS, keys=("p/1",)):
    table = [(10**9 + n, key, *row) for n, row in enumerate(rows) for key in keys]
    return pd.DataFrame(table, columns=["time", "key", "a", "b/x", "c"])


def told(table, **options):
    options = {"alerts": [RULE], "emit": "resolved", "key": "key", "value": "*"} | options
    return events_of(table, **options)


def test_the_fields_of_one_incident_grow_and_shrink():
    *alerts, resolved = events = told(frame())
    assert [each.fields for each in alerts] == [["a", "c"], ["a", "b/x", "c"], ["b/x"], ["a"]]
    assert [each.reminder for each in alerts] == [0, 1, 2, 3]
    assert [(each.key, each.seq, each.index) for each in events] == [
        ("p/1", n, n + 1) for n in range(5)
    ]
    assert {(each.incident, each.labels["team"]) for each in events} == {
        (resolved.incident, "plant")
    }
    assert alerts[0].message.startswith(
        "p/1: 2 fields are in trouble: a, c. a: The series is at 85"
    )
    assert resolved.type == "resolved"


def test_a_device_is_reminded_of_once_however_many_fields_are_in_trouble():
    events = told(frame([(85, 70, 70)] + [(85, 85, 85)] * 6), alerts=[RULE | {"remind": 3}])
    assert [(event.index, event.reminder) for event in events] == [(0, 0), (1, 1), (3, 2), (6, 3)]


def test_jobs_give_the_same():
    table = frame(ROWS * 40, "pqr")
    one, two = (sorted(told(table, jobs=jobs), key=lambda e: e.key) for jobs in (1, 2))
    assert one == two != []


def test_a_removed_rule_resolves_the_device(tmp_path):
    frame(ROWS[:2]).to_csv(tmp_path / "in.csv", index=False)
    [alert] = told(tmp_path / "in.csv", state=tmp_path / "s")
    [resolved] = told(tmp_path / "in.csv", state=tmp_path / "s", alerts="below:0")
    assert (resolved.key, resolved.incident) == (alert.key, alert.incident)


def test_a_forgotten_device_resolves():
    table = pd.concat([frame(ROWS[:2]), frame([(1, 1, 1)] * 99, "q")[3:]])
    assert [(event.key, event.type) for event in told(table, idle="1m")] == [
        ("p/1", "alert"),
        ("p/1", "resolved"),
    ]


def test_a_backtest_counts_one_page_for_a_device():
    given = {"key": "key", "value": "*", "labels": [(0, 0)]}
    assert copstream.backtest(frame(), alerts=[RULE], **given)["p/1"].false_alerts == 1
    each = copstream.backtest(frame(), alerts=[RULE | {"per": None}], **given)
    assert sum(score.false_alerts for score in each.values()) == 4


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_dead_device_pages_once(jobs):
    rule = json.dumps({"rule": "stale:300ms", "per": "device"})
    flags = "--key", "id", "--value", "*", "--alert", rule, "--emit", "resolved", "--jobs", jobs
    with running("run", "-", "--format", "jsonl", *flags) as process:
        record = lines([json.dumps({"id": "pump", **dict.fromkeys("abcde", 1)})]).encode()
        process.stdin.write(record)
        alert = json.loads(read_line(process.stdout))
        process.stdin.write(record)
        resolved = json.loads(read_line(process.stdout))
    assert (alert["key"], alert["fields"], alert["rule"]) == ("pump", [*"abcde"], "stale")
    assert (resolved["type"], resolved["incident"]) == ("resolved", alert["incident"])


def test_with_one_value_a_record_it_is_said_to_join_nothing():
    result = command("run", "-", "--alert", json.dumps(RULE), "--emit", "", stdin="85\n")
    assert "per = device joins nothing" in result.err
    assert len(result.events) == 1


class Quiet(copstream.Source):
    """Gives some values and then nothing, until the sink has seen enough."""

    is_live, ends_series = True, False

    def __init__(self, values, is_done):
        self.values, self.is_done = values, is_done

    def read(self, position):
        yield copstream.Batch(self.values, position=1)
        for _ in range(3000):
            if self.is_done():
                return
            time.sleep(0.01)
            yield copstream.Batch()


def test_a_sensor_that_reports_on_change_resolves_by_the_clock_after_a_restart(tmp_path):
    sink, rule = ListSink(), {"rule": "above:80", "clear-for": "2s"}
    options = {"alerts": [rule], "emit": "resolved", "state": tmp_path}
    copstream.run(Quiet([85, 70], lambda: True), sink, **options)
    copstream.run(Quiet([], lambda: len(sink.events) > 1), sink, **options)
    assert [event.type for event in sink.events] == ["alert", "resolved"]
