import json
import random
import signal
import time
from collections import defaultdict

import pytest
from cases import walk
from command import EVERY_VALUE, copstream, lines, read_line, running
from real import data
from runs import ListSink, events_of, rows_of

from copstream import Batch, CopstreamError, DataError, Miner, SettingsError, Source, run


def test_two_savings_of_one_sensor_file_give_the_same_bytes():
    flags = ("--value", "T", "--time", "Date+Time", "--na", "-200", "--prefix", "1,3,2")
    it, us = (copstream("run", data(f"sensors/air_quality_{n}.csv"), *flags) for n in ("it", "us"))
    assert it.out == us.out
    assert it.events[-1]["time"] == "2005-04-04T14:00:00Z"
    assert "read 9,357 = used 8,991 + missing 366 + filtered 0 + rejected 0" in it.err


def test_each_series_of_a_mixed_feed_equals_a_miner_fed_alone():
    path, ticks = data("markets/binance_futures_feed.jsonl"), defaultdict(list)
    for frame in (json.loads(line)["data"] for line in path.read_text().splitlines()):
        if frame["e"] == "bookTicker":
            ticks[frame["s"]].append((float(frame["b"]), frame["T"]))
    events = events_of(path, where="data.e=bookTicker", value="data.b", key="data.s", time="data.T")
    assert len(ticks) == 10
    for key, pairs in ticks.items():
        miner = Miner(key=key)
        assert [e for e in events if e.key == key] == miner.extend(
            *zip(*pairs, strict=True)
        ) + miner.finish()


def test_real_files_need_no_flags(tmp_path):
    spy = data("markets/spy_daily.csv")
    for path in [spy, *data("nab/data").glob("*/*.csv")]:
        assert run(path, emit=()).used == len(path.read_text().splitlines()) - 1
    header, *rows = spy.read_text().splitlines()
    (tmp_path / "turned.csv").write_text(lines([header, *reversed(rows)]))
    turned = copstream("mine", tmp_path / "turned.csv", "--json")
    assert turned.out == copstream("mine", spy, "--json").out
    assert "newest first" in turned.err


def test_a_row_of_the_authors_file_gives_the_papers_cops():
    flags = ("--format", "rows", "--prefix", "1,5,3,4,2,6", "--json")
    events = copstream("mine", data("paper/p_axis_rows.txt"), *flags).events
    assert [len(event["cops"]) for event in events if event["key"] == "2"] == [5]


def test_a_large_file_that_runs_newest_first(tmp_path):
    (tmp_path / "in.csv").write_text(
        "time,x\n" + lines(f"{10**9 - n},{n}.5" for n in range(120_000))
    )
    assert [value for _, _, value in rows_of(tmp_path / "in.csv")] == [
        n + 0.5 for n in range(120_000)
    ][::-1]


def test_a_glob_replays_in_the_order_of_its_numbers(tmp_path):
    for number in 10, 2, 1:
        (tmp_path / f"part{number}.csv").write_text("a,b\n" * (number == 1) + f"0,{number}")
    assert [value for _, _, value in rows_of(tmp_path / "part*.csv", value="b")] == [1, 2, 10]


def test_events_of_keys_and_columns_come_in_the_order_of_the_input(tmp_path):
    (tmp_path / "in.csv").write_text("k,a,b\nx,1,2\ny,3,\nx,5,6\n")
    rows = rows_of(tmp_path / "in.csv", key="k", value=["a", "b"])
    assert [(key, value) for key, _, value in rows] == [
        ("x/a", 1),
        ("x/b", 2),
        ("y/a", 3),
        ("x/a", 5),
        ("x/b", 6),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_lateness_restores_the_order(seed):
    rng = random.Random(seed)
    rows = [
        (value, 10**9 + second, rng.choice("ab")) for second, value in enumerate(walk(seed, 400))
    ]

    class Listed(Source):
        def __init__(self, rows):
            self.rows = rows

        def read(self, position):
            for start in range(0, len(self.rows), 7):
                yield Batch(*zip(*self.rows[start : start + 7], strict=True))

    jumbled = sorted(rows, key=lambda row: row[1] + rng.uniform(0, 10))
    jumbled.insert(300, (99.0, 10**9, "a"))
    sink = ListSink()
    summary = run(Listed(jumbled), sink, lateness="10s", window="60s")
    assert (summary.read, summary.used, summary.rejected) == (401, 400, 1)
    by_key = [
        sorted(events, key=lambda e: e.key)
        for events in (sink.events, events_of(Listed(rows), window="60s"))
    ]
    assert by_key[0] == by_key[1]


def test_time_going_back_gives_one_warning():
    text = "time,x\n" + lines(f"{10**9 + t},1" for t in [1, 2, 3, 2, 5, 6, 1, 8])
    assert copstream("run", "-", stdin=text).err.count("line 5: time goes back") == 1


@pytest.mark.parametrize("options", [{"window": "1h"}, {"lateness": "1s"}, {"speed": 2}])
def test_what_needs_times_says_so(tmp_path, options):
    (tmp_path / "in.txt").write_text("1\n2\n")
    with pytest.raises(SettingsError, match="needs times"):
        run(tmp_path / "in.txt", **options)


MIXED = "k,value\na,1\na,\nb,2\na,oops\na,3,4\na,5\n"


def test_every_record_is_accounted_for_and_rejects_are_kept(tmp_path):
    for command in "run", "mine":
        result = copstream(
            command, "-", "--where", "k=a", "--rejects", tmp_path / "bad", stdin=MIXED
        )
        assert "read 6 = used 2 + missing 1 + filtered 1 + rejected 2" in result.err
        kept = [json.loads(line) for line in (tmp_path / "bad").read_text().splitlines()]
        assert [(reject["place"], reject["record"]) for reject in kept] == [
            ("standard input, line 5", "a,oops"),
            ("standard input, line 6", "a,3,4"),
        ]


def test_what_came_before_a_bad_record_is_delivered(tmp_path):
    (tmp_path / "in.csv").write_text(MIXED)
    sink = ListSink()
    with pytest.raises(DataError, match="line 5"):
        run(tmp_path / "in.csv", sink, keypoints="none", emit="keypoint")
    assert [event.value for event in sink.events] == [1, 2]


def test_a_wrong_call_harms_no_file(tmp_path):
    (tmp_path / "in.csv").write_text(MIXED)
    (tmp_path / "out").write_text("earlier")
    copstream("run", "in.csv", "--sink", "./in.csv", cwd=tmp_path, status=2)
    copstream("run", "in.csv", "--sink", "out", "--value", "nope", cwd=tmp_path, status=2)
    assert [(tmp_path / name).read_text() for name in ("in.csv", "out")] == [MIXED, "earlier"]


def test_speed_spreads_the_records_out_and_changes_no_event(tmp_path):
    (tmp_path / "in.csv").write_text("time,x\n" + lines(f"{10**9 + n},{n % 7}" for n in range(101)))
    started = time.monotonic()
    assert events_of(tmp_path / "in.csv", speed=200) == events_of(tmp_path / "in.csv")
    assert time.monotonic() - started >= 0.5


def test_follow_survives_a_half_line_and_both_kinds_of_rotation(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("name,value\n")

    def append(text, path=log):
        with path.open("a") as file:
            file.write(text)

    with running("run", log, "--follow", *EVERY_VALUE) as process:

        def value():
            return json.loads(read_line(process.stdout))["value"]

        append("a,1\na,2")
        assert value() == 1
        time.sleep(0.3)
        append("2.5\n")
        assert value() == 22.5
        append("a,3\n", log.rename(tmp_path / "log.1"))
        append("name,value\na,4\na,5\n")
        assert [value(), value(), value()] == [3, 4, 5]
        log.write_text("a,6\na,7\na,8\na,9\na,10\n")
        assert [value() for _ in range(5)] == [6, 7, 8, 9, 10]
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
        assert b"read 10 = used 10" in process.stderr.read()


@pytest.mark.parametrize(
    ("batch", "options", "message"),
    [
        (Batch([1]), {"na": "-200"}, "no options of reading"),
        (Batch([1]), {"sinks": print}, "an address or a copstream.Sink"),
        ([1], {}, "must yield copstream.Batch"),
        (Batch([1], position=object()), {}, "position must be JSON"),
    ],
)
def test_a_wrong_call_with_a_source_of_ones_own_is_named(batch, options, message):
    class Once(Source):
        def read(self, position):
            yield batch

    with pytest.raises(CopstreamError, match=message):
        run(Once(), **options)


def test_a_source_of_ones_own_in_a_list_is_named():
    class Empty(Source):
        def read(self, position):
            yield from ()

    with pytest.raises(SettingsError, match="by itself, not in a list"):
        run([Empty()])
