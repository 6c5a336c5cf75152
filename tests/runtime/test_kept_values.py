"""What a state folder keeps of values and incidents, and that it ends where the checkpoint does."""

import contextlib
import errno
import random
import shutil
import sqlite3
from collections import namedtuple

import pytest
from runs import ListSink, events_of
from timeline import column, kept, readings, write

import copstream
from copstream.runtime import loop
from copstream.runtime.stores import checkpoint, recent_values, recorder
from copstream.runtime.stores.folder import logged_incidents

READ = {"key": "key", "time": "time", "value": "temp"}


class Crash(BaseException):
    pass


class Rows(copstream.Source):
    """Commits after each batch, or never. It may crash before a row."""

    def __init__(self, rows, size=37, crash_at=None, commits=True):
        self.rows, self.size, self.crash_at, self.commits = rows, size, crash_at, commits

    def read(self, position):
        for start in range(position or 0, len(self.rows), self.size):
            if self.crash_at is not None and start >= self.crash_at:
                raise Crash
            times, keys, values, _ = zip(*self.rows[start : start + self.size], strict=True)
            yield copstream.Batch(values, times=times, keys=keys, position=start + len(keys))

    def commit_within(self):
        return 0.0 if self.commits else 1e9


@pytest.fixture(autouse=True)
def short_tail(monkeypatch):
    monkeypatch.setattr(recent_values, "_LONG_TAIL", 120)
    monkeypatch.setattr(loop, "_WORK_TO_COMMIT", 0)


def expected(rows, keep=10**9):
    return {
        key: (max(len(values) - keep, 0), values[-keep:], column(rows, key, 0)[-keep:])
        for key in dict.fromkeys(row[1] for row in rows)
        for values in [column(rows, key, 2)]
    }


def incidents(folder):
    return [each[:7] for each in logged_incidents(folder)]


@pytest.mark.parametrize("seed", range(8))
def test_after_any_crash_both_end_where_the_checkpoint_does(tmp_path, seed, monkeypatch):
    rng = random.Random(seed)
    rows, keep = readings(seed, 400), rng.choice([7, 150, 50_000])
    options = {"keep": keep, "alerts": "above:70:1", "emit": ()}
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", rng.choice([0, 10**9]))
    monkeypatch.setattr(recorder, "_MOST_EVENTS", 1)
    state = tmp_path / "broken"
    for end in sorted(rng.sample(range(1, 700), 3)):
        copstream.run(Rows(rows[:end], rng.randint(5, 200)), state=state, **options)
        before = incidents(state)
        with pytest.raises(Crash):
            copstream.run(Rows(rows, 10, 790, commits=False), state=state, **options)
        assert (kept(state), incidents(state)) == (expected(rows[:end], keep), before)
    copstream.run(Rows(rows), state=state, **options)
    copstream.run(Rows(rows), state=tmp_path / "whole", **options)
    assert kept(state) == expected(rows, keep)
    assert incidents(state) == incidents(tmp_path / "whole") != []


def test_the_log_has_what_the_events_say_though_no_resolution_is_sent(tmp_path):
    rows = readings(1, 300)
    told = events_of(Rows(rows), state=tmp_path / "told", alerts="above:70:1", emit="resolved")
    untold = events_of(Rows(rows), state=tmp_path / "untold", alerts="above:70:1", emit=())
    ends = {each.incident: each.time for each in told if each.type == "resolved"}
    wanted = {each.incident: (each.time, ends.get(each.incident)) for each in untold}
    logged = logged_incidents(tmp_path / "untold")
    assert {each.incident: (each.opened, each.resolved) for each in logged} == wanted
    assert [each.seq for each in untold if each.key == "a"][:3] == [0, 1, 2]
    is_resolved = [each.resolved is not None for each in logged]
    assert is_resolved == sorted(is_resolved)
    assert len(set(is_resolved)) == 2


def test_a_duration_is_kept_back_from_each_series_newest_value(tmp_path):
    rows = readings(2, 600)
    rows = [row for row in rows if row[1] == "a" or row[0] < rows[500][0]]
    copstream.run(Rows(rows), state=tmp_path, keep="10m")
    assert kept(tmp_path) == expected(rows, 61)
    with contextlib.closing(sqlite3.connect(tmp_path / "values.db")) as db:
        assert (
            db.execute("SELECT sum(length(readings)) / 8 FROM chunks").fetchone()[0]
            < len(rows) * 0.7
        )


def test_fields_that_a_record_lacks_stay_absent(tmp_path):
    path = tmp_path / "in.jsonl"
    path.write_text('{"a": 1, "b": 2}\n{"a": 3}\n{"a": 4, "b": null}\n{"b": 5}\n')
    copstream.run(path, state=tmp_path / "state", value="*")
    assert repr(kept(tmp_path / "state")) == repr(
        {"a": (0, [1.0, 3.0, 4.0], None), "b": (0, [2.0, float("nan"), 5.0], None)}
    )


def test_a_key_that_comes_again_starts_from_index_0(tmp_path):
    rows = [row for n, row in enumerate(readings(3, 300)) if row[1] == "a" or not 100 < n < 500]
    copstream.run(Rows(rows), state=tmp_path, idle="10m")
    assert kept(tmp_path)["b"][:2] == (0, column(rows, "b", 2)[50:])


def test_the_folder_stays_within_keep_size(tmp_path, monkeypatch):
    monkeypatch.undo()
    sizes, rows = [], readings(4, 1000, keys=[f"k{n}" for n in range(60)])

    class Watched(Rows):
        def commit(self):
            sizes.append(sum(path.stat().st_size for path in tmp_path.glob("*s.db*")))

    options = {"keep_size": "500KB", "alerts": "above:70:1", "emit": (), "window": 10}
    copstream.run(Watched(rows, 500), state=tmp_path, **options)
    assert 200_000 < max(sizes) <= 500_000
    first, values, _ = kept(tmp_path)["k7"]
    assert 0 < first < 950
    assert values == column(rows, "k7", 2)[first:]


def test_keep_0_keeps_no_values_and_a_later_keep_has_the_runs_indexes(tmp_path):
    rows = readings(5, 90)
    copstream.run(Rows(rows[:40]), state=tmp_path)
    copstream.run(Rows(rows[:100]), state=tmp_path, keep=0)
    assert not (tmp_path / "values.db").exists()
    copstream.run(Rows(rows), state=tmp_path)
    assert kept(tmp_path) == expected(rows, 40)


@pytest.mark.parametrize("name", ["values.db", "incidents.db"])
@pytest.mark.parametrize("start", [0, 4096])
def test_a_damaged_file_costs_no_event(tmp_path, name, start, caplog):
    rows, options = readings(6, 200), {"alerts": "above:70:1", "emit": "resolved"}
    events = events_of(Rows(rows[:200]), state=tmp_path, **options)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[:start] + b"\xff" * (len(data) - start))
    with pytest.raises(copstream.StateError, match=f"cannot read .*{name}"):
        (kept(tmp_path), logged_incidents(tmp_path))
    events += events_of(Rows(rows), state=tmp_path, **options)
    assert events == events_of(Rows(rows), **options)
    assert f"{name} is damaged" in caplog.text
    assert (tmp_path / f"{name}.damaged").exists()
    assert kept(tmp_path) == expected(rows, 100 if name == "values.db" else 200)


def test_values_that_could_not_be_written_follow_later(tmp_path, monkeypatch, caplog):
    write_rows, failures = recent_values.value_tables.append, iter([False, True, True])

    def append(db, values):
        if next(failures, False):
            db.execute("PRAGMA max_page_count = 1")
            try:
                db.execute("INSERT INTO meta VALUES (zeroblob(99999), 0)")
            finally:
                db.execute("PRAGMA max_page_count = 1000000")
        write_rows(db, values)

    monkeypatch.setattr(recent_values.value_tables, "append", append)
    monkeypatch.setattr(recorder, "_RETRY", 0)
    copstream.run(Rows(rows := readings(7, 200)), state=tmp_path)
    assert "database or disk is full; the run goes on" in caplog.text
    assert kept(tmp_path) == expected(rows)


def test_values_give_way_as_the_disk_fills(tmp_path, monkeypatch):
    rows = readings(8, 2000)
    copstream.run(Rows(rows[:3900], 500), state=tmp_path, emit=())
    size = (tmp_path / "values.db").stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(0))
    copstream.run(Rows(rows), state=tmp_path, emit=())
    assert (tmp_path / "values.db").stat().st_size < size / 2


def test_a_checkpoint_that_finds_no_room_takes_that_of_the_values(tmp_path, monkeypatch, caplog):
    rows, replace = readings(9, 100), checkpoint.CheckpointStore._replace
    copstream.run(Rows(rows[:100]), state=tmp_path)

    def full(store, *arguments):
        if (tmp_path / "values.db").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(store, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.CheckpointStore, "_replace", full)
        assert copstream.run(Rows(rows[:160]), state=tmp_path).used == 60
    assert "deleted to make room" in caplog.text
    assert copstream.run(Rows(rows), state=tmp_path).used == 40
    assert kept(tmp_path) == expected(rows, 20)


def test_a_store_that_lacks_the_last_values_is_not_continued_across_the_hole(tmp_path, caplog):
    rows = readings(10, 100)
    copstream.run(Rows(rows[:50]), state=tmp_path)
    old = (tmp_path / "values.db").read_bytes()
    copstream.run(Rows(rows[:120]), state=tmp_path)
    (tmp_path / "values.db").write_bytes(old)
    copstream.run(Rows(rows), state=tmp_path)
    assert "ends before the checkpoint" in caplog.text
    assert kept(tmp_path) == expected(rows, 40)


def test_a_newer_format_is_refused(tmp_path):
    copstream.run(Rows(readings(0, 5)), state=tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "values.db")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(copstream.StateError, match="has format 99"):
        copstream.run(Rows(readings(0, 9)), state=tmp_path)


def test_a_reader_in_the_middle_of_its_work_never_holds_up_the_run(tmp_path):
    rows, seen = readings(11, 300), []

    class Reader(ListSink):
        def flush(self):
            if not seen:
                db = stack.enter_context(
                    contextlib.closing(sqlite3.connect(tmp_path / "values.db"))
                )
                db.execute("BEGIN").execute("SELECT * FROM tail").fetchall()
            seen.append(kept(tmp_path))

    with contextlib.ExitStack() as stack:
        copstream.run(Rows(rows, 40), Reader(), state=tmp_path, keep=50)
    assert seen == [expected(rows[:end], 50) for end in range(0, 601, 40)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": 100, "state": None}, "need --state or --serve"),
        ({"keep": "soon"}, "--keep .a number of values, or a duration"),
        ({"keep": -1}, "--keep must be at least"),
        ({"keep_size": "1 parsec"}, "--keep-size must be a size"),
        ({"keep_size": "10KB"}, "at least 500KB"),
        ({"relearn": True, "state": None}, "see --state"),
    ],
)
def test_bad_settings_are_refused(tmp_path, options, message):
    with pytest.raises(copstream.SettingsError, match=message):
        copstream.run(write(tmp_path / "in.csv", []), **READ, **{"state": tmp_path} | options)
