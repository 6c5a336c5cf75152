"""InfluxDB 1 itself, and a stand-in for versions 2 and 3 and for failures."""

import json
import time

import numpy as np
import pytest
from command import EVERY_VALUE, running, wait_for
from command import copstream as command
from runs import rows_of
from time_series import InfluxDB, StandIn

import copstream
from copstream.connectors.databases import over_http

SECOND = 10**9
START = (int(time.time()) // 3600 - 30) * 3600
RNG = np.random.default_rng(2)
TAGS = ["", *sorted(f",room={n}" for n in range(20)), r",room=a\ b\,c"]
LINES = [
    f"air{tags} temp={RNG.integers(99)}{f',rh={n}i' * (n > 50)} {(START + n) * SECOND + 1}"
    for n in range(11_500)
    for tags in (TAGS if n < 60 else TAGS[:1])
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("server")) as own:
        own.write([*LINES, f"air temp=1 {(START + 99 * 3600) * SECOND}"])  # one in the future
        own.address = f"influxdb+http://{own.host}/plant"
        yield own


@pytest.mark.long
@pytest.mark.parametrize("value", ["temp", "*"])
def test_it_gives_the_events_of_a_file(server, tmp_path, monkeypatch, value):
    (tmp_path / "in.lp").write_text("\n".join(LINES) + "\n")
    if value == "*":  # so that pages prove too long
        monkeypatch.setattr(over_http, "_LONGEST_ANSWER", 100_000)
    found = rows_of(server.address, query="SELECT * FROM air", value=value)
    assert len(found) >= len(LINES)
    assert sorted(found) == sorted(rows_of(tmp_path / "in.lp", value=value))


def test_only_whole_buckets_count(server):
    query = "select count(temp) from /^air$/ where room = '' or room = 'limit' group by time(7m), *"
    rows = rows_of(server.address, query=query, since=START + 1, until=START + 11_000)
    assert {(key, value) for key, _, value in rows} == {("air", 420)}
    assert len(rows) == (START + 11_000) // 420 - START // 420 - 1


def test_tags_choose_and_name_series(server):
    flags = {"key": "measurement+room", "where": ["room=3", "room=a b,c"], "until": START + 99}
    rows = rows_of(server.address, query='SELECT "temp" / 2 FROM air; -- half', **flags)
    assert [key for key, _, _ in rows] == ["air/3", "air/a b,c"] * 60


@pytest.mark.parametrize(
    ("query", "flags", "words"),
    [
        ("SELECT temp FROM iar", {}, "matches nothing"),
        ("SELECT * FROM air", {"value": "tmep"}, "its fields are .*temp"),
        ("SELECT * FROM air", {}, "say which field"),
        ("SELECT max(temp, 1, 2) FROM air GROUP BY time(1m)", {}, "invalid number of arguments"),
        ("SELECT temp, FROM air", {}, "error parsing query"),
        ("SELECT temp FROM air", {"step": "1m"}, "--step does not apply"),
        ("SELECT temp INTO copy FROM air", {}, "one SELECT"),
        ("SELECT temp FROM air; SELECT rh FROM air", {}, "one SELECT"),
        ('from(bucket: "plant")', {}, "InfluxQL"),
        ("SELECT temp FROM air LIMIT 5", {}, "LIMIT would depend"),
        ("SELECT difference(temp) FROM air", {}, "difference.. would depend"),
        ("SELECT mean(temp) FROM air", {}, "needs an interval"),
        ("SELECT max(temp) FROM air GROUP BY time(1m) fill(0)", {}, "fill.. would depend"),
        ("SELECT temp FROM air WHERE time > now() - 1h", {}, "give --since"),
    ],
)
def test_bad_input_is_named(server, query, flags, words):
    with pytest.raises(copstream.CopstreamError, match=words):
        rows_of(server.address, query=query, **flags)


@pytest.mark.long
def test_following_outlasts_a_restart_of_the_server_and_a_kill(server, tmp_path):
    out, start = tmp_path / "out.jsonl", time.time_ns() - 100 * SECOND
    source = server.address, "--query", "SELECT v FROM live", *EVERY_VALUE
    run = "run", *source, "--follow", "--poll", "20ms", "--state", tmp_path / "state", "--sink", out

    def write(numbers, room="a"):
        server.write([f"live,room={room} v={n % 7} {start + n * SECOND}" for n in numbers])

    def await_events(count):
        wait_for(lambda: out.exists() and out.read_text().count("\n") >= count)

    write(range(20))
    with running(*run):
        await_events(20)
        server.stop()
        server.start()
        write(range(20, 40))
        await_events(40)
    write(range(10, 15), "late")
    write(range(40, 60))
    command("run", *source, "--state", tmp_path / "state", "--sink", out)
    found = sorted(
        (e["key"], e["index"], e["time"], e["value"])
        for e in map(json.loads, out.read_text().splitlines())
    )
    whole = command("run", *source).events
    assert len(found) == 65
    assert found == sorted((e["key"], e["index"], e["time"], e["value"]) for e in whole)


def test_an_error_inside_a_success_is_shown(server):
    with pytest.raises(copstream.DataError, match="database not found: plants"):
        rows_of(f"{server.address}s", query="SELECT temp FROM air")


def chunk(partial=False, **more):
    series = {"name": "air", "columns": ["time", "v"], "values": [[START * SECOND, 1.5]]}
    return json.dumps({"results": [{"series": [series | {"partial": partial}], **more}]}) + "\n"


ASKED = {"query": "SELECT v FROM air", "since": START, "until": START + 60}


def test_later_versions_get_a_token_and_a_range_within_their_limit(monkeypatch):
    monkeypatch.setenv("COPSTREAM_INFLUXDB_TOKEN", "sesame")

    def answer(asked):
        since, until = (np.datetime64(end[:-1]) for end in json.loads(asked["params"]).values())
        if until - since > np.timedelta64(30, "s"):
            return 500, "Query would scan 500 Parquet files, exceeding the file limit"
        return 200, chunk() if since == np.datetime64(START, "s") else {"results": [{}]}

    with StandIn(answer) as server:
        assert [row[2] for row in rows_of(f"influxdb+{server.url}/plant", **ASKED)] == [1.5]
    assert set(server.logins) == {"Token sesame"}


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (200, chunk(partial=True), "partial"),
        (200, chunk() + chunk()[:30], "cut off"),
        (200, "", "cut off"),
        (200, chunk() + chunk(error="out of memory"), "out of memory"),
        (401, {"code": "unauthorized", "message": "no access"}, "no access.*INFLUXDB_TOKEN"),
    ],
)
def test_a_part_is_not_taken_for_the_whole(status, body, words):
    with (
        StandIn(lambda _: (status, body)) as server,
        pytest.raises(copstream.CopstreamError, match=words),
    ):
        rows_of(f"influxdb+{server.url}/plant", **ASKED)
