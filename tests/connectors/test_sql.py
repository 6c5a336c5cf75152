"""SQL sources and sinks, on a real PostgreSQL server and on SQLite."""

import contextlib
import datetime as dt
import json
import shutil
import sqlite3
import threading

import numpy as np
import psycopg
import pytest
from command import copstream as command
from command import free_port, running, wait_for
from postgres import PASSWORD, Postgres
from servers import Certificates

import copstream
from copstream.connectors.endpoint import DownError
from copstream.connectors.sql.database import SqlDatabase
from copstream.connectors.sql.sink import open_sink
from copstream.connectors.sql.url import Url
from copstream.errors import CopstreamError
from copstream.formats.options import ReadOptions
from copstream.runtime.delivery.transport import RefusedError, UnavailableError

START = dt.datetime(2024, 3, 1, tzinfo=dt.UTC)
EVERY = {"keypoints": "none", "emit": "keypoint"}


@pytest.fixture(scope="module")
def server():
    with contextlib.closing(Postgres()) as postgres:
        postgres.execute("CREATE VIEW three AS SELECT now() - interval '1h' AS time, 3 AS value")
        yield postgres


class Kept(copstream.Sink):
    def __init__(self):
        self.events = []

    def write(self, events):
        self.events += [event.to_dict() for event in events]


def events_of(source, **settings):
    copstream.run(source, kept := Kept(), **settings)
    return kept.events


def values_of(source, **settings):
    return [event["value"] for event in events_of(source, **EVERY | settings)]


def in_order(events):
    return sorted(events, key=lambda event: (event["key"], event["seq"]))


def readings(count, keys):
    values = np.random.default_rng(0).normal(size=(count, keys)).cumsum(0).round(3).tolist()
    return [
        (START + dt.timedelta(seconds=step, microseconds=step), f"é{key}", values[step][key])
        for step in range(count)
        for key in range(keys)
    ]


def csv_of(path, rows):
    lines = [f"{time.isoformat()},{key},{value}\n" for time, key, value in rows]
    path.write_text("time,room,value\n" + "".join(lines), encoding="utf-8")
    return path


def sqlite_of(path, rows, columns="time, value"):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE readings ({columns})")
        marks = ",".join("?" * len(columns.split(",")))
        database.executemany(f"INSERT INTO readings VALUES ({marks})", rows)
    return f"sql+sqlite:///{path}"


@pytest.mark.long
def test_a_file_and_both_databases_give_the_same_events(server, tmp_path):
    rows = readings(11_500, 3)
    server.execute('CREATE TABLE "a ""b"" %" (time timestamptz, room text, value numeric)')
    with server.connect() as link, link.cursor().copy('COPY "a ""b"" %" FROM STDIN') as copy:
        for row in reversed(rows):
            copy.write_row(row)
    zones = dt.UTC, dt.timezone(dt.timedelta(hours=-7))
    spelt = [
        (time.astimezone(zones[n % 2]).isoformat("T "[n % 5 < 2]), key, value)
        for n, (time, key, value) in enumerate(rows)
    ]
    sqlite = sqlite_of(tmp_path / "in.db", spelt[::-1], "time, room, value")
    file, settings = csv_of(tmp_path / "in.csv", rows), {"key": "room", "emit": "keypoint"}
    for more in (
        {"min_swing": 5},
        {"since": rows[999][0], "until": rows[1500][0], "where": "room=é1"},
    ):
        expected = in_order(events_of(file, **settings, **more))
        assert len(expected) > 50
        assert in_order(events_of(server.url, table='a "b" %', **settings, **more)) == expected
        assert in_order(events_of(sqlite, **settings, **more)) == expected


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        ("t", {}),
        ("t AT TIME ZONE 'UTC'", {}),
        ("t AT TIME ZONE 'America/New_York'", {"timezone": "America/New_York"}),
        ("t::date", {}),
        ("extract(epoch FROM t)", {}),
        ("extract(epoch FROM t)::int", {}),
        ("date_part('epoch', t)", {}),
        ("(extract(epoch FROM t) * 1e9)::bigint", {}),
        ("to_char(t, 'YYYYMMDD')::int", {}),
    ],
)
def test_a_range_is_exact_for_each_type_of_time(server, time, settings):
    query = f"""SELECT {time} AS time, n AS value FROM generate_series(9, 1, -1) n,
        LATERAL (SELECT '2024-02-29 00:00Z'::timestamptz + n * interval '1d' AS t) x
        WHERE ':a%' LIKE '%:a_' -- a comment"""
    found = values_of(
        server.url, query=query, since="2024-03-03T00:00Z", until="2024-03-06T00:00Z", **settings
    )
    assert found == [3, 4, 5]


def test_rows_of_one_time_keep_the_order_of_writing_or_are_doubted(tmp_path, caplog):
    url = sqlite_of(tmp_path / "in.db", [(1_700_000_000, value) for value in (5, 1, 9, 2)])
    assert values_of(url) == [5, 1, 9, 2]
    assert values_of(url, query="SELECT rowid AS id, * FROM readings;", value="value") == [
        5,
        1,
        9,
        2,
    ]
    assert "true order" not in caplog.text
    values_of(url, query="SELECT * FROM readings")
    assert "true order is unknown" in caplog.text


def test_the_doubts_of_a_file_are_raised(tmp_path, caplog):
    rows = [(time.isoformat(), key, value) for time, key, value in readings(30, 2)]
    values_of(sqlite_of(tmp_path / "in.db", rows, "time, room, value"))
    assert "give --key room" in caplog.text


def test_inspect_shows_the_columns_also_when_it_must_ask(tmp_path):
    url = sqlite_of(tmp_path / "in.db", [("2024-03-01", 1.5, 2.5)], "time, north, south")
    shown = command("inspect", url, "--value", "south").out
    assert "Read as SQL" in shown
    assert shown.splitlines()[-1] == "--value south --time time"
    assert "north" in command("inspect", url, status=2).out


def test_history_comes_from_another_database_or_from_the_own_past(server, tmp_path, caplog):
    url = sqlite_of(tmp_path / "in.db", [(f"2024-03-0{day}", day) for day in (1, 2)])
    (tmp_path / "in.csv").write_text("time,value\n2024-03-02,2\n2024-03-03,3\n")
    [only] = events_of(tmp_path / "in.csv", history=url, **EVERY)
    assert (only["index"], only["value"]) == (2, 3)
    server.execute("""CREATE TABLE past AS
        SELECT now() - n * interval '1d' AS time, n AS value FROM generate_series(1, 9) n""")
    summary = copstream.run(server.url, kept := Kept(), table="past", history="60h", **EVERY)
    assert (summary.series, kept.events) == (1, [])
    assert "start again" not in caplog.text  # as they do for the rows that are read twice


def test_no_output_overwrites_the_database_that_is_read(tmp_path):
    url = sqlite_of(path := tmp_path / "in.db", [("2024-03-01", 1)])
    assert "already an input" in command("mine", url, "--rejects", path, status=2).err
    file = csv_of(tmp_path / "in.csv", readings(2, 1))
    for source, history in (url, None), (file, url):
        with pytest.raises(CopstreamError, match="already an input"):
            copstream.run(source, path, history=history)
    assert values_of(url) == [1]


def test_rows_without_a_usable_time_are_rejected(server):
    query = """SELECT time::timestamptz, value FROM (VALUES ('2024-01-01Z', 1), (NULL, 2),
        ('-infinity', 3), ('2024-01-02Z', 4), ('2024-01-03Z', 5)) v (time, value)"""
    with pytest.raises(CopstreamError, match="row 1: '-infinity' is not a time"):
        values_of(server.url, query=query)
    summary = copstream.run(server.url, Kept(), query=query, on_error="skip")
    assert (summary.used, summary.rejected) == (3, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"query": "SELECT * FROM three WHERE false"}, "matches nothing"),
        ({"table": "three", "until": "2020-01-01"}, "matches nothing"),
        ({"query": "SELECT valu FROM three"}, 'column "valu" does not exist'),
        ({"table": "three; DROP VIEW three"}, "there is no|holds no table"),
        ({"table": "three", "value": "x"}, "no column 'x'"),
        ({"table": "three", "query": "SELECT 1"}, "not both"),
        ({"query": "SELECT value FROM three"}, "--time"),
        ({"query": "SELECT time, value, value FROM three"}, "share a name"),
        ({"query": "SELECT '1/13/2024' AS time, 1 AS value"}, "cannot order"),
        ({"table": "public.three", "rejects": "sql+sqlite:///r.db#r"}, "cannot keep the rejects"),
        (
            {
                "query": "SELECT to_timestamp(n) AS time, 1 / (n - 5000) AS value "
                "FROM generate_series(1, 6000) n"
            },
            "division by zero",
        ),
    ],
)
def test_bad_input_is_named(server, settings, message):
    with pytest.raises(CopstreamError, match=message):
        values_of(server.url, **settings)


def test_an_answer_that_is_cut_off_is_an_outage(server):
    query = "SELECT to_timestamp(n) AS time, n AS value FROM generate_series(1, 70000) n"
    with contextlib.closing(SqlDatabase(Url(server.url[4:]), ReadOptions(query=query))) as database:
        batches = database.rows(None, 10**18)
        next(batches)
        server.stop()
        server.start()
        with pytest.raises(DownError):
            list(batches)
        assert sum(map(len, database.rows(None, 10**18))) == 70_000


def test_a_mistyped_path_and_a_check_create_nothing(server, tmp_path):
    with pytest.raises(CopstreamError, match="there is no file"):
        values_of(f"sql+sqlite:///{tmp_path}/in.db", table="readings")
    sinks = "--sink", f"{server.url}#unmade", "--sink", f"sql+sqlite:///{tmp_path}/out.db#events"
    done = command("run", server.url, "--table", "three", *sinks, "--check")
    assert (done.out + done.err).count("can be created") == 2
    assert "pa55" not in done.out + done.err
    assert not list(tmp_path.iterdir())
    assert server.execute("SELECT to_regclass('unmade')") == [(None,)]


def test_a_login_comes_from_the_environment_or_a_file(server, tmp_path, monkeypatch):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    monkeypatch.setenv("COPSTREAM_SQL_USERNAME", "ann")
    monkeypatch.setenv("COPSTREAM_SQL_PASSWORD", "wrong")
    with pytest.raises(CopstreamError, match="authentication failed"):  # and it does not wait
        values_of(server.bare_url, table="three", follow=True)
    monkeypatch.setenv("COPSTREAM_SQL_PASSWORD_FILE", str(tmp_path / "password"))
    assert values_of(server.bare_url, table="three") == [3]


def test_a_private_authority_is_trusted_and_no_other(server, tmp_path, monkeypatch):
    own, _ = Certificates(server.folder), Certificates(tmp_path)
    own.server_file.chmod(0o600)
    shutil.chown(own.server_file, server.folder.owner())
    server.stop()
    server.start("ssl=on", f"ssl_cert_file={own.server_file}", f"ssl_key_file={own.server_file}")
    monkeypatch.setenv("COPSTREAM_SQL_CA_FILE", str(own.ca_file))
    assert values_of(server.url, table="three") == [3]
    monkeypatch.setenv("COPSTREAM_SQL_CA_FILE", str(tmp_path / "ca.pem"))
    with pytest.raises(CopstreamError, match="certificate verify failed"):
        values_of(server.url, table="three")


@pytest.mark.parametrize(
    "form",
    [
        "ann:hunter2@{}/db",
        "ann:x/hunter2@{}/db",
        "ann:x#hunter2@{}/db",
        "ann:x@hunter2@{}/db",
        "{}/db?password=hunter2",
    ],
)
def test_no_message_or_identity_holds_a_password(form):
    url = "postgresql://" + form.format(f"127.0.0.1:{free_port()}")
    with pytest.raises(CopstreamError) as error:
        values_of(f"sql+{url}", table="t")
    assert "hunter2" not in str(error.value)
    for address in url, f"{url}#events":
        with pytest.raises((CopstreamError, UnavailableError)) as error:  # noqa: PT012
            sink = open_sink(address)
            assert "hunter2" not in sink.name + sink.identity
            sink.check()
        assert "hunter2" not in str(error.value)


def event(key, seq, value=1e300):
    fields = {"type": "keypoint", "key": key, "seq": seq, "value": value}
    return json.dumps(fields | {"time": "2024-03-01T00:00:00.123456789Z"}).encode()


@pytest.mark.parametrize("kind", ["postgresql", "sqlite"])
def test_an_event_is_one_row_however_often_it_is_sent(server, tmp_path, kind):
    url = server.url[4:] if kind == "postgresql" else f"sqlite:///{tmp_path}/out.db"
    events = [event(None, 0), event("a\0'", 0), event("\\u0000", 0), event(None, -(10**15))]
    with contextlib.closing(open_sink(f"{url}#Once; --")) as sink:
        for batch in events[:2], events + events, events:
            assert sink.send(batch) == (range(len(batch)), [])
        [reason] = sink.send([event(None, 0, 2.0), event(None, 1)]).dropped
        assert "another event" in reason
        assert sink.check() == "the table can be written to"
    found = events_of(f"sql+{url}", table="Once; --", value="seq", time="time", **EVERY)
    assert sorted(each["value"] for each in found) == [-(10**15), 0, 0, 0, 1]
    assert {each["time"] for each in found} == {"2024-03-01T00:00:00.123456Z"}


def test_a_table_of_the_user_must_fit_and_an_unfit_event_goes_alone(server):
    server.execute("CREATE TABLE own (key varchar(3), seq int, type text, time date, event text)")
    with contextlib.closing(open_sink(f"{server.url[4:]}#public.own")) as sink:
        with pytest.raises(RefusedError, match="unique index"):
            sink.check()
        server.execute("CREATE UNIQUE INDEX ON own (key, seq, time)")
        events = [event("a", 0), event("too long", 0), event("a", 0), event("b", 0)]
        dropped = []
        while events:
            receipt = sink.send(events)
            events, dropped = events[len(receipt.places) :], [*dropped, *receipt.dropped]
    assert ["too long" in reason for reason in dropped] == [True]
    assert server.execute("SELECT key FROM own ORDER BY 1") == [("a",), ("b",)]


@pytest.mark.long
def test_following_survives_a_late_commit_a_restart_and_a_kill(server, tmp_path):
    rows, late = readings(400, 2), (START, "late", 7.0)
    server.execute(
        "CREATE TABLE live (time timestamptz, room text, value float, UNIQUE (time, room))"
    )
    insert = "INSERT INTO live VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"
    allowed = threading.Semaphore(0)

    def write():
        def tried(part):
            with contextlib.suppress(psycopg.OperationalError), server.connect() as link:
                link.cursor().executemany(insert, part)
                link.commit()
                return True

        for start in range(0, len(rows), 20):
            allowed.acquire()
            wait_for(lambda start=start: tried(rows[start : start + 20]))

    def stored():
        with contextlib.suppress(psycopg.errors.UndefinedTable):
            return [event for (event,) in server.execute("SELECT event FROM events")]
        return []

    state, log = tmp_path / "state", tmp_path / "log"
    sink = f"{server.bare_url}?user=ann&password={PASSWORD.replace('#', '%23')}#events"
    flags = ["run", server.url, "--table", "live", "--key", "room", "--follow", "--poll", "50ms"]
    flags += ["--keypoints", "none", "--emit", "keypoint", "--state", state, "--sink", sink]
    threading.Thread(target=write, daemon=True).start()
    with log.open("wb") as err:
        with running(*flags, stderr=err):
            with server.connect() as slow:
                slow.execute(insert, late)
                allowed.release(10)
                wait_for(lambda: len(stored()) == 200)
            wait_for(lambda: len(stored()) == 201)
            allowed.release(10)
            server.stop()
            server.start()
            wait_for(lambda: len(stored()) == 401)
            allowed.release(20)
            wait_for(lambda: len(stored()) > 401)
        with running(*flags, stderr=err) as second:
            wait_for(lambda: len(stored()) >= 801)
            second.terminate()
            second.wait()
    file = csv_of(tmp_path / "in.csv", [late, *rows])
    assert in_order(stored()) == in_order(events_of(file, key="room", **EVERY))
    assert "dropping" not in log.read_text()
    for path in log, *filter(lambda path: path.is_file(), state.rglob("*")):
        assert b"pa55" not in path.read_bytes()
