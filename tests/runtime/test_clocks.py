"""Times that jump, records that wait by the clock, and series that fall silent."""

import json
import random
import threading
import time

import pytest
from cases import walk
from command import EVERY_VALUE, lines, read_line, running, wait_for
from runs import ListSink, events_of

from copstream import Batch, Miner, SettingsError, Source, run
from copstream.runtime.stores import checkpoint

START, FUTURE = 1_700_000_000, 4_000_000_000
EVERY = {"keypoints": "none", "emit": "keypoint"}


class Rows(Source):
    """Each is a value, a time and a key."""

    def __init__(self, rows, size=7):
        self.rows, self.size = rows, size

    def read(self, position):
        for start in range(position or 0, len(self.rows), self.size):
            part = self.rows[start : start + self.size]
            yield Batch(*zip(*part, strict=True), position=start + len(part))


def steady(count, start=START, key="a", seed=1):
    return [(value, start + n, key) for n, value in enumerate(walk(seed, count))]


def in_runs(rows, ends, folder, **options):
    """The events and the count of rejects, over a run up to each of the ends."""
    sink = ListSink()
    summaries = [run(Rows(rows[:end]), sink, state=folder, **options) for end in ends]
    return sink.events, sum(summary.rejected for summary in summaries)


@pytest.mark.parametrize(
    "needs", [{"lateness": "5s"}, {"window": "1m"}, {"bars": "3s"}, {"idle": "1m"}]
)
@pytest.mark.parametrize("wild", [[FUTURE], [START + 86_400], [5, 6, 7], [FUTURE, 3, FUTURE]])
def test_a_wild_time_costs_its_own_record(needs, wild, tmp_path, caplog):
    clean = sorted(steady(100) + steady(100, key="b", seed=2), key=lambda row: row[1])
    rows = clean[:90] + [(99.0, at, "a") for at in wild] + clean[90:]
    options = {"minsup": 2, **needs}
    for size in 1, 1000:
        assert events_of(Rows(rows, size), **options) == events_of(Rows(clean), **options)
    assert "its time jumps alone" in caplog.text
    expected, _ = in_runs(clean, [None], tmp_path / "clean", **options)
    assert in_runs(rows, [91, None], tmp_path / "wild", **options) == (expected, len(wild))


@pytest.mark.parametrize("needs", [{"lateness": "5s"}, {"window": "1m"}])
@pytest.mark.parametrize(
    "times", [(START, FUTURE), (FUTURE, START), (5, START), (START, START + 50_000)]
)
@pytest.mark.parametrize("first", [1, 30])
def test_a_jump_that_lasts_is_accepted(needs, times, first):
    rows = steady(first, times[0]) + steady(30, times[1], seed=2)
    assert [event.value for event in events_of(Rows(rows), **EVERY, **needs)] == [
        r[0] for r in rows
    ]


@pytest.mark.parametrize("seed", range(20))
def test_no_record_is_lost_where_time_only_goes_on(seed):
    rng, at, rows = random.Random(seed), START, []
    for value in walk(seed, 200):
        at += rng.choice([0, 1, 1, 1, 60, 3000, 10**4, 10**6] if seed % 2 else [1] * 40 + [10**5])
        rows.append((value, at, "a"))
    miner = Miner(window="1d", minsup=2, key="a")
    expected = miner.extend(*list(zip(*rows, strict=True))[:2]) + miner.finish()
    assert events_of(Rows(rows, rng.randint(1, 50)), window="1d", minsup=2) == expected


def test_a_wild_last_record_does_not_empty_the_window():
    clean = steady(100)
    assert events_of(Rows([*clean, (9.0, FUTURE, "a")]), window="1h") == events_of(
        Rows(clean), window="1h"
    )


@pytest.mark.parametrize("place", [0, 10, 20])
@pytest.mark.parametrize("wild", [[FUTURE], [5, 6, 7], [START + 10**6]])
def test_speed_does_not_wait_for_a_wild_time(place, wild, tmp_path):
    times = [START + n for n in range(20)]
    times[place:place] = wild
    (tmp_path / "in").write_text(lines(["time,x", *(f"{at},1" for at in times)]))
    stop = threading.Event()
    (
        timer := threading.Timer(1 if (place, wild[0]) == (20, START + 10**6) else 60, stop.set)
    ).start()
    summary = run(tmp_path / "in", speed=1000, stop=stop, time_format="s")
    timer.cancel()
    # Nothing follows the last to show that a pause of some days is not true.
    assert summary.used == len(times) - stop.is_set()
    assert stop.is_set() == ((place, wild[0]) == (20, START + 10**6))


class Live(Source):
    is_live = True

    def __init__(self, *steps):
        """Each is a batch, or a condition to wait for in silence."""
        self.steps = steps

    def read(self, position):
        for step in self.steps:
            deadline = time.monotonic() + 60
            while callable(step) and not step():
                assert time.monotonic() < deadline
                time.sleep(0.01)
                yield Batch()
            yield Batch() if callable(step) else step


def test_a_live_source_lets_a_held_record_go_by_the_clock():
    sink = ListSink()
    first, late = (
        Batch([2, 1], [START + 0.2, START + 0.1]),
        Batch([0, 3], [START + 0.15, START + 9]),
    )
    summary = run(Live(first, lambda: len(sink.events) == 2, late), sink, lateness="300ms", **EVERY)
    assert ([event.value for event in sink.events], summary.rejected) == ([1, 2, 3], 1)


def test_so_does_a_pipe():
    with running("run", "-", "--lateness", "200ms", *EVERY_VALUE) as process:
        process.stdin.write(f"time,x\n{START},7\n".encode())
        assert json.loads(read_line(process.stdout))["value"] == 7


def coming_and_going(seed):
    rng, rows = random.Random(seed), []
    for second in range(1500):
        key = f"k{(second // 60 + rng.randrange(3)) % 8}"
        rows.append((rng.randrange(100), START + second, key))
    return rows


@pytest.mark.parametrize("seed", range(3))
def test_a_silent_series_is_finished_and_returns_as_a_new_one(seed):
    rows, stints, sink = coming_and_going(seed), {}, ListSink()
    summary = run(Rows(rows, 50), sink, idle="100s", max_keys=5, minsup=2)
    assert summary.used == len(rows)
    for value, at, key in rows:
        own = stints.setdefault(key, [[]])
        if own[-1] and at - own[-1][-1][1] >= 100:
            own.append([])
        own[-1].append((value, at))
    for key, own in stints.items():
        expected = []
        for stint in own:
            miner = Miner(minsup=2, key=key)
            expected += miner.extend(*zip(*stint, strict=True)) + miner.finish()
        found = [event.to_dict() for event in sink.events if event.key == key]
        assert len(own) > 1
        assert found == [event.to_dict() | {"seq": n} for n, event in enumerate(expected)]


@pytest.mark.parametrize("journal_from", [0, 10**9])
def test_forgetting_survives_restarts(journal_from, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", journal_from)
    rows = coming_and_going(1)
    options = {"idle": "100s", "lateness": "3s", "alerts": "above:90", "emit": "keypoint,resolved"}
    expected, _ = in_runs(rows, [None], tmp_path / "whole", **options)
    assert in_runs(rows, range(50, 1501, 50), tmp_path / "parts", **options) == (expected, 0)
    opened = [event.incident for event in expected if event.type == "alert"]
    assert len(set(opened)) == len(opened) > 10
    assert any("is forgotten" in event.message for event in expected if event.type == "resolved")


def test_a_live_source_forgets_by_the_clock_and_repeats_no_incident():
    sink = ListSink()
    steps = Batch([9], keys=["a"]), lambda: len(sink.events) == 2, Batch([9], keys=["a"])
    run(Live(*steps), sink, idle="200ms", alerts="above:5", emit="resolved")
    first, resolved, second = sink.events
    assert [event.seq for event in sink.events] == [0, 1, 2]
    assert first.incident == resolved.incident != second.incident


def test_what_idle_cannot_serve_is_refused(tmp_path):
    (tmp_path / "in").write_text("1\n2\n")
    with pytest.raises(SettingsError, match="--idle needs times"):
        run(tmp_path / "in", idle="1h")
    with pytest.raises(SettingsError, match="before the alert stale:2h could fire"):
        run(tmp_path / "in", idle="1h", alerts="stale:2h")


def test_an_alert_by_the_clock_is_in_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", 0)
    sink, options = ListSink(), {"alerts": "stale:100ms", "emit": "resolved", "state": tmp_path}
    run(Live(Batch([1], position=1)), sink, **options)
    run(Live(Batch([2]), lambda: sink.events), sink, **options)
    assert wait_for(lambda: list(tmp_path.glob("journal-*")))
    run(Live(Batch([3])), sink, **options)
    assert [(event.type, event.seq) for event in sink.events] == [("alert", 0), ("resolved", 1)]
