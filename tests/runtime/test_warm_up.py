"""--history: history and then live gives the events of one unbroken run."""

import json
import random
import re
import threading

import pandas as pd
import pytest
from command import copstream as command
from runs import ListSink, events_of
from timeline import column, kept, readings, without_seq, write

import copstream
from copstream.runtime.stores import checkpoint

READ = {"key": "key", "time": "time", "value": "temp"}
HOT = {"alerts": "above:70:1", "emit": "resolved"}


def drawn(rng):
    rules = ["above:70", {"rule": "below:35:1", "for": 2, "remind": 3}, "match", "surprise:5"]
    fields = rng.choice(["temp", ["temp", "flow"]])
    if fields != "temp":
        rules += ["together:9", {"rule": "above:6:1", "per": "device"}]
    return READ | {
        "value": fields,
        "prefix": [1, 3, 2],
        "minsup": 2,
        "bars": rng.choice([None, None, 3, "1m:mean"]),
        "lateness": rng.choice([None, "25s"]),
        "min_swing": rng.choice([None, "auto"]),
        "alerts": rng.sample(rules, rng.randint(1, len(rules))),
        "emit": "keypoint,cops,forecast,resolved",
    }


@pytest.mark.parametrize("seed", range(30))
def test_history_and_then_live_is_one_unbroken_run(tmp_path, seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", rng.choice([0, 10**9]))
    rows, options = readings(seed, 260, keys="abc"[: rng.randint(1, 3)]), drawn(rng)
    cut = rng.randrange(1, len(rows))
    start = rng.choice([0, cut, max(cut - rng.randint(1, 50), 0)])
    whole, state = tmp_path / "whole.csv", tmp_path / "state"
    past = events_of(write(whole, rows[:cut]), state=tmp_path / "unbroken", **options)
    later = events_of(write(whole, rows), state=tmp_path / "unbroken", **options)
    options["history"], live, events = write(tmp_path / "history.csv", rows[:cut]), rows[start:], []
    for end in rng.randrange(1, len(live) + 1), len(live):  # a restart, perhaps within the overlap
        events += events_of(write(tmp_path / "live.csv", live[:end]), state=state, **options)
    ended = {event.incident for event in past if event.type == "resolved"}
    left_open = {event.incident for event in past if event.type == "alert"} - ended
    announced, rest = events[: len(left_open)], events[len(left_open) :]
    assert {(each.incident, each.reminder) for each in announced} == {(n, 0) for n in left_open}
    assert without_seq(rest) == without_seq(later)
    assert len({(event.key, event.seq) for event in events}) == len(events)
    assert kept(state) == kept(tmp_path / "unbroken")


def files(tmp_path, cut=200, start=150):
    rows = readings(1, 200)
    return write(tmp_path / "old.csv", rows[:cut]), write(tmp_path / "new.csv", rows[start:]), rows


def test_the_summary_is_of_the_live_source_and_counts_the_overlap_as_filtered(tmp_path, caplog):
    old, new, _ = files(tmp_path)
    summary = copstream.run(new, history=old, **READ)
    assert (summary.used, summary.filtered) == (200, 50)
    assert not [each for each in caplog.records if each.levelname == "WARNING"]


def test_a_dataframe_and_jobs_give_the_same(tmp_path):
    old, new, _ = files(tmp_path, cut=140, start=130)
    plain = events_of(new, history=old, **READ, **HOT)
    assert plain[0].time < pd.Timestamp(readings(1, 71)[-1][0], unit="s").isoformat()
    assert events_of(new, history=pd.read_csv(old), **READ, **HOT) == plain
    spread = events_of(new, history=old, jobs=2, **READ, **HOT)
    assert sorted(spread, key=lambda e: (e.key, e.seq)) == sorted(
        plain, key=lambda e: (e.key, e.seq)
    )


def test_under_state_history_is_read_once_and_may_then_be_gone(tmp_path):
    old, new, rows = files(tmp_path)
    copstream.run(new, history=old, state=tmp_path / "state", **READ)
    old.unlink()
    assert events_of(new, history=old, state=tmp_path / "state", **READ) == []
    assert kept(tmp_path / "state")["a"][1] == column(rows, "a", 2)


def test_a_stop_during_history_saves_and_sends_nothing(tmp_path):
    old, new, rows = files(tmp_path)
    stop, sink, state = threading.Event(), ListSink(), tmp_path / "state"

    class Stopped(copstream.Source):
        def read(self, position):
            stop.set()
            yield copstream.Batch([99.0] * 5, keys="aaaaa")

    copstream.run(new, sink, history=Stopped(), state=state, stop=stop, **READ, **HOT)
    assert (sink.events, kept(state)) == ([], {})
    copstream.run(new, history=old, state=state, **READ, **HOT)
    assert kept(state)["a"][1] == column(rows, "a", 2)


def test_the_table_has_its_own_flags_and_renames_keys(tmp_path):
    rows = readings(2, 60)
    (tmp_path / "old.csv").write_text(
        "when;pump;temp;flow\n" + "".join(";".join(map(str, row)) + "\n" for row in rows[:80])
    )
    live = [
        {"time": row[0], "topic": f"plant/{row[1]}/{field}", "v": value}
        for row in rows[70:]
        for field, value in zip(("temp", "flow"), row[2:], strict=True)
    ]
    (tmp_path / "new.jsonl").write_text("".join(json.dumps(each) + "\n" for each in live))
    (tmp_path / "run.toml").write_text(
        'key = "topic"\nvalue = "v"\nstate = "state"\n[history]\nsource = "absent.csv"\n'
        'key = "pump"\ntime = "when"\nvalue = ["temp", "flow"]\nrename = "plant/{key}/{field}"\n'
    )
    command("run", "new.jsonl", "--config", "run.toml", "--history", "old.csv", cwd=tmp_path)
    assert kept(tmp_path / "state")["plant/b/flow"][1] == column(rows, "b", 3)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (
            lambda t, k, v, f: (t, f"pump-{k}", v, f),
            "has 'pump-a' where the source has 'a'; see rename",
        ),
        (lambda t, k, v, f: (t - 7200, k, v, f), "so the time between is unknown.*timezone"),
        (lambda t, k, v, f: (t + 7200, k, v, f), "every live record was filtered.*timezone"),
        (lambda t, k, v, f: (t, k, v / 100, f), "history runs from .* starts near .* see value"),
        (lambda t, k, v, f: (t, k, v * 1000, f), "history runs from .* starts near .* see value"),
    ],
)
def test_history_that_does_not_meet_the_source_is_warned_of(tmp_path, change, warning, caplog):
    old, new, rows = files(tmp_path, start=200)
    copstream.run(new, history=write(old, [change(*row) for row in rows[:200]]), **READ)
    [message] = [each.message for each in caplog.records if each.levelname == "WARNING"]
    assert re.search(warning, message)


def test_a_clock_that_is_set_back_long_after_the_handover_is_not_filtered(tmp_path):
    rows = readings(3, 600, keys="a")
    old, new = write(tmp_path / "old.csv", rows[:100]), write(tmp_path / "new.csv", rows + rows[:9])
    assert copstream.run(new, history=old, **READ).used == 509


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("absent.csv", "history: absent.csv: No such file"),
        ("14d", "no past to read"),
        ("mqtt://127.0.0.1:1/topic", "cannot be a live source"),
        ({"rename": "x"}, "needs a source"),
        ({"source": "old.csv", "minsup": 3}, "no key 'minsup'"),
        ({"source": "old.csv", "rename": "{topic}"}, "at most {key} and {field}"),
        ({"source": "old.csv", "rename": "x"}, "gives several keys one name"),
        ({"source": "old.csv", "where": "key=z"}, "no usable values"),
        ({"source": "old.csv", "value": "tmp"}, "old.csv: .*no column 'tmp'"),
    ],
)
def test_bad_history_is_refused(tmp_path, history, message, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(copstream.CopstreamError, match=message):
        copstream.run(files(tmp_path)[1], history=history, **READ)


def test_no_sink_overwrites_history(tmp_path):
    old, new, _ = files(tmp_path)
    with pytest.raises(copstream.SettingsError, match="already an input"):
        copstream.run(new, old, history=old, **READ)
