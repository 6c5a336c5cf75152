"""The polling loop, over a database in memory whose rows come late and whose answers break off."""

import random
import threading
import time

import numpy as np
import pytest
from runs import ListSink

import copstream
from copstream.app import sources
from copstream.base.records import Records
from copstream.connectors.databases import cursor
from copstream.connectors.databases.polling import PollingSource
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import DownError
from copstream.runtime.outage import Outage

SECOND = 10**9
EVERY_VALUE = {"keypoints": "none", "emit": "keypoint", "poll": "1ms"}


class Memory(Database):
    name = identity = "memory"

    def __init__(self, rng=None):
        self.table, self.rng, self.before_query = [], rng, lambda: None

    def rows(self, since, until):
        self.before_query()
        rows = sorted(row for row in self.table if (since or 0) <= row[0] < until)
        for start in range(0, len(rows), 7):
            if self.rng and self.rng.random() < 0.03:
                raise DownError("it is down")
            times, codes, values = map(np.array, zip(*rows[start : start + 7], strict=True))
            yield Records(values[:, None], times, codes, ["a", "b"], places=times)


@pytest.fixture
def database(monkeypatch):
    own = Memory()
    monkeypatch.setattr(sources, "await_source", lambda _, options, __: PollingSource(own, options))
    monkeypatch.setattr(Outage, "failed", lambda *_: 0.0)
    monkeypatch.setattr(cursor, "_LEAST_ROWS", 5)
    return own


@pytest.mark.parametrize("seed", range(6))
def test_each_row_comes_once_through_late_commits_outages_and_restarts(database, tmp_path, seed):
    rng, sink, start = random.Random(seed), ListSink(), time.time_ns() - 86_400 * SECOND
    # Many rows are alike in all, and each may be committed up to four minutes late.
    rows = [
        (start + 20 * SECOND * (n // 3), rng.randrange(2), float(rng.randrange(3)))
        for n in range(400)
    ]
    coming = sorted(rows, key=lambda row: row[0] + rng.uniform(0, 240 * SECOND))
    database.rng = rng
    while coming:
        stop, polls = threading.Event(), iter(range(rng.randrange(1, 6)))

        def commit_some(stop=stop, polls=polls):
            count = rng.randrange(30)
            database.table += coming[:count]
            del coming[:count]
            if next(polls, None) is None:
                stop.set()

        database.before_query = commit_some
        copstream.run("memory", sink, follow=True, state=tmp_path, stop=stop, **EVERY_VALUE)
    database.before_query = lambda: None
    copstream.run("memory", sink, state=tmp_path, **EVERY_VALUE)
    found = [
        (np.datetime64(e.time[:-1], "ns").astype(int), "ab".index(e.key), e.value)
        for e in sink.events
    ]
    assert sorted(found) == sorted(rows)


def test_its_own_past_is_history(database, tmp_path):
    now, sink = time.time_ns(), ListSink()
    database.table = [(now - hours * 3600 * SECOND, 0, 90.0) for hours in (30, 3, 2)]
    options = {"history": "1d", "state": tmp_path, "alerts": "above:80", **EVERY_VALUE}
    copstream.run("memory", sink, **options)
    database.table.append((time.time_ns(), 0, 91.0))
    copstream.run("memory", sink, **options)
    assert [(event.type, event.index) for event in sink.events] == [("alert", 0), ("keypoint", 2)]


def test_a_query_that_matches_nothing_is_no_success(database):
    with pytest.raises(copstream.DataError, match="the query matches nothing before"):
        copstream.run("memory")


def test_an_outage_ends_a_run_that_neither_follows_nor_has_state(database):
    def fail():
        raise DownError("it is down")

    database.before_query = fail
    with pytest.raises(copstream.CopstreamError, match="it is down"):
        copstream.run("memory")


def test_a_query_is_refused_for_a_file_and_for_values(tmp_path):
    (tmp_path / "in.txt").write_text("1\n2\n")
    with pytest.raises(copstream.SettingsError, match="--query is for databases only"):
        copstream.run(tmp_path / "in.txt", query="up")
    with pytest.raises(copstream.SettingsError, match="for the address of a database"):
        copstream.mine([1, 2], query="up")
