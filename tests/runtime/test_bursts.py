import itertools
import json
import time

import msgspec
import pytest
from cases import walk
from command import copstream, lines, running, wait_for
from runs import ListSink, events_of

from copstream import Batch, DataError, Miner, Source, mine, run

ALTERNATING = {"ties": "equal", "prefix": "1,2,1"}


class Sizes(ListSink):
    """Notes how many events and COPs each write holds."""

    def write(self, events):
        self.events.append(sum(1 + len(getattr(event, "cops", ())) for event in events))


class Ticks(Source):
    def read(self, position):
        yield Batch([0, 1] * 6000, range(10**9, 10**9 + 12_000))


@pytest.mark.parametrize("more", [{}, {"lateness": "1d"}, {"full": True}])
def test_events_come_in_bounded_slices(more):
    sink = Sizes()
    run(Ticks(), sink, **ALTERNATING, **more)
    assert sum(sink.events) > 350_000
    assert max(sink.events) < 4096 * 34


def test_a_signal_stops_a_burst_and_the_rest_follows_on_resuming(tmp_path):
    values = [round(value, 2) for value in walk(1, 40_000)]
    (tmp_path / "in").write_text(lines(values))
    command = (
        "run",
        "in",
        "--state",
        "s",
        "--sink",
        "out",
        "--emit",
        "keypoint,cops",
        "--window",
        300,
    )
    with running(*command, "--full", cwd=tmp_path) as process:
        wait_for(lambda: (tmp_path / "out").exists() and (tmp_path / "out").stat().st_size > 1e5)
        process.terminate()
        said = process.communicate()[1].decode()
    assert process.returncode == 0
    read = int(said.split("read ")[-1].split()[0].replace(",", ""))
    assert 0 < read < len(values)
    assert (
        f"read {len(values) - read:,} "
        in copstream(*command, "--emit", "keypoint", cwd=tmp_path).err
    )
    events = map(json.loads, (tmp_path / "out").read_text().splitlines())
    found = [event["value"] for event in events if event["type"] == "keypoint"]
    assert found == [event.value for event in Miner(emit="keypoint").extend(values)]


def test_where_a_batch_is_cut_changes_no_event(tmp_path, monkeypatch):
    rows = [f"{10**9 + n},{'abc'[n * n % 7 % 3]},{v:.2f}" for n, v in enumerate(walk(1, 900))]
    rows[300:302] = "junk", "junk"
    (tmp_path / "in").write_text(lines(["time,k,value", *rows]))
    options = {"key": "k", "minsup": 3, "on_error": "skip", "alerts": "above:5"}
    expected = events_of(tmp_path / "in", **options)
    clock = itertools.count(time.monotonic(), 0.07)
    monkeypatch.setattr("copstream.runtime.pipelines.slices.time.monotonic", lambda: next(clock))
    assert events_of(tmp_path / "in", **options) == expected


def test_too_many_patterns_are_refused_with_the_way_out(tmp_path):
    values = walk(1, 400)
    (tmp_path / "in").write_text(lines(values))
    for command in "run", "mine":
        flags = command, tmp_path / "in", "--minsup", 1, "--max-ranks", 5000
        assert "limit of 5,000; try a higher --minsup" in copstream(*flags, status=1).err
    with pytest.raises(DataError, match="max-ranks"):
        mine(values, minsup=1, max_ranks=5000)
    miner, events = Miner(minsup=1, max_ranks=5000), []
    with pytest.raises(DataError, match="max-ranks"):  # noqa: PT012
        for taken, value in enumerate(values):  # noqa: B007
            events += miner.update(value)
    miner = Miner.from_bytes(miner.to_bytes(), max_ranks=10**7)
    assert events + miner.extend(values[taken:]) == Miner(minsup=1).extend(values)


def test_patterns_that_leave_the_window_no_longer_count():
    Miner(minsup=1, window=12, max_ranks=1000).extend(walk(1, 5000))
    with pytest.raises(DataError, match="max-ranks"):
        Miner(minsup=1, window=40, max_ranks=1000).extend(walk(1, 5000))


@pytest.mark.parametrize("more", [{}, {"prefix": "1,3,2"}, {"shape": "double-top", "every": 7}])
def test_a_file_gets_the_very_json_of_the_events(more, tmp_path):
    (tmp_path / "in").write_text(lines(walk(1, 2500)))
    run(tmp_path / "in", tmp_path / "out", minsup=2, window=300, **more)
    sink = ListSink()
    run(tmp_path / "in", sink, minsup=2, window=300, **more)
    assert (tmp_path / "out").read_bytes() == msgspec.json.Encoder().encode_lines(sink.events)
