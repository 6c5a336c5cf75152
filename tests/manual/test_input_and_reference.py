"""The pages about input, the library and the project itself work as they are written."""

import contextlib
import json
import re
import runpy
import shlex
import sqlite3
import subprocess
import sys
import threading
import time
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import jsonschema
import pytest
from command import EVERY_VALUE, copstream, read_line, running
from exchanges import GUARD, market
from manual import blocks, run_page, text_of
from paho.mqtt.client import CallbackAPIVersion, Client
from postgres import Postgres
from real import ROOT
from servers import Mosquitto, websocket_server
from time_series import InfluxDB, Prometheus
from websockets.exceptions import ConnectionClosed

from copstream.base.settings.table import SETTINGS
from copstream.cli.main import cli
from copstream.engine.settings import EVENT_TYPES
from copstream.formats.registry import FORMATS

PAGES = [
    "docs/input.md",
    "docs/feeds.md",
    "docs/databases.md",
    "docs/library.md",
    "docs/api.md",
    "docs/events.md",
    "docs/commands.md",
    "docs/reference.md",
    "docs/architecture.md",
    "docs/development.md",
    "CONTRIBUTING.md",
]

# Runs a command that has no end, and interrupts it once it has printed a text.
UNTIL = """
import signal, subprocess, sys, threading

wanted, *command = sys.argv[1:]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
    (timer := threading.Timer(90, process.kill)).start()
    seen = next((line for line in process.stdout if wanted in line), None)
    process.send_signal(signal.SIGINT)
    process.stdout.read()
timer.cancel()
print(seen)
sys.exit(process.returncode or not seen)
"""


def until(text, folder):
    (folder / "until.py").write_text(UNTIL)
    return shlex.join([sys.executable, "until.py", text])


def used(output):
    """The number of records that each command used."""
    return [int(each.replace(",", "")) for each in re.findall(r"= used ([\d,]+)", output)]


def unmentioned(names, page):
    return [name for name in names if f"`{name}`" not in text_of(page)]


@pytest.mark.long
def test_input(tmp_path):
    output = run_page("docs/input.md", tmp_path)
    assert "used 4,000 + missing 0 + filtered 8,000" in output
    assert re.search(r"2024-05-23T00:00:00Z +0.42", output)
    assert list(json.loads((tmp_path / "rejects.jsonl").read_text())) == [
        "place",
        "reason",
        "record",
    ]
    assert not unmentioned(FORMATS, "docs/input.md")


@contextlib.contextmanager
def pump(broker):
    """Publishes a pressure that is too high, again and again."""
    client, done = Client(CallbackAPIVersion.VERSION2), threading.Event()
    client.connect("127.0.0.1", broker.port)

    def publish():
        while not done.wait(0.02):
            client.publish("plant/pump1/pressure", "6.5")
            client.loop(0)

    (thread := threading.Thread(target=publish)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        client.disconnect()


class Okx(BaseHTTPRequestHandler):
    """Candles and trades that close at prices under 200; only live trades have the price 777."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        size = int(query["bar"][:-1]) * {"s": 1000, "m": 60_000, "H": 3_600_000}[query["bar"][-1]]
        end = min(int(query["after"]), int(time.time() * 1000) + 1)
        times = range(int(query["before"]) // size * size + size, end, size)[::-1][:300]
        rows = [[str(t), *[str(100 + (t // size) ** 2 % 97)] * 4, *"1111"] for t in times]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"code": "0", "data": rows}).encode())

    def log_message(self, *_):
        pass

    @staticmethod
    def trades(connection):
        with contextlib.suppress(ConnectionClosed):
            [topic] = json.loads(connection.recv())["args"]
            while True:
                now = int(time.time() * 1000)
                price = "777" if now // 1000 % 2 else "776"
                trade = {"tradeId": str(now), "px": price, "sz": "1", "ts": str(now)}
                connection.send(json.dumps({"arg": topic, "data": [trade | topic]}))
                time.sleep(0.05)


@contextlib.contextmanager
def exchange(folder):
    """The environment in which ccxt takes the stand-in for OKX, and reaches no other host."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Okx) as rest, websocket_server(Okx.trades) as feed:
        threading.Thread(target=rest.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{rest.server_port}"
        pair = market("BTC-USDT", "BTC")["BTC/USD"] | {"symbol": "BTC/USDT", "quote": "USDT"}
        config = {
            "markets": {"BTC/USDT": pair},
            "urls": {"api": {"rest": url, "public": url, "ws": feed}},
            "enableRateLimit": False,
            "timeframes": {"1s": "1s"},
        }
        (folder / "sitecustomize.py").write_text(GUARD)
        try:
            yield {"PYTHONPATH": str(folder), "COPSTREAM_CCXT_CONFIG": json.dumps(config)}
        finally:
            rest.shutdown()


@pytest.mark.long
def test_feeds(tmp_path):
    with (
        contextlib.closing(Mosquitto(tmp_path)) as broker,
        pump(broker),
        exchange(tmp_path) as env,
    ):
        replace = {
            "mqtt://localhost:1883": broker.url,
            "copstream run 'mqtt": until("reached the level", tmp_path) + " copstream run 'mqtt",
            "copstream run ccxt": until('"value":777', tmp_path) + " copstream run ccxt",
            "--alert surprise": "--alert surprise --emit keypoint",
            # Live trades start when a candle ends, and a minute is too long to wait.
            "--bars 1m --history 1d": "--bars 1s --history 10m",
        }
        output = run_page("docs/feeds.md", tmp_path, replace, env)
    assert "pager: [surprise]" in output
    assert "over 2 connections" in output
    assert re.search(r"plant/pump1/pressure .* 6\.5\n", output)
    assert "BTC/USDT" in (tmp_path / "btc.html").read_text(encoding="utf-8")
    *_, report, after_history = used(output)
    assert report >= 7 * 24 - 1
    assert after_history > 0
    assert (
        json.loads(copstream("status", tmp_path / "btc", "--json").out)["series"][0]["kept"] > 590
    )


def test_records_inside_messages():
    [message] = blocks("docs/feeds.md", "json")
    flags = re.search(r"`(--records .*?)`", text_of("docs/feeds.md"))[1].split()
    events = copstream("run", "-", *flags, *EVERY_VALUE, stdin=message * 2).events
    assert [(each["key"], each["value"]) for each in events] == [("AAA", 10.25), ("AAA", 10.5)]


def test_the_config_of_a_websocket(tmp_path):
    received = []

    def feed(connection):
        for answer in '{"status": "authenticated"}', '{"price": 10.5}':
            received.append(json.loads(connection.recv()))
            connection.send(answer)
        with contextlib.suppress(ConnectionClosed):
            connection.recv()

    [config] = blocks("docs/feeds.md", "toml")
    with websocket_server(feed) as url:
        (path := tmp_path / "feed.toml").write_text(config.replace("wss://feed.example.com", url))
        assert tomllib.loads(path.read_text())["source"].startswith(url)
        with running("run", "--config", path, *EVERY_VALUE, env={"FEED_KEY": "k3y"}) as run:
            assert json.loads(read_line(run.stdout))["value"] == 10.5
    assert received == [
        {"action": "auth", "key": "k3y"},
        {"action": "subscribe", "trades": ["AAA"]},
    ]


@pytest.mark.long
def test_databases(tmp_path):
    start = (int(time.time()) // 60 - 110) * 60
    points = [(start + 60 * n, 20 + n * n % 7) for n in range(100)]
    with (
        Prometheus(tmp_path).load([('temp{room="a"}', *each) for each in points]) as prometheus,
        InfluxDB(tmp_path) as influxdb,
        contextlib.closing(Postgres()) as postgres,
    ):
        influxdb.write([f"air,room=a temp={value},rh=40 {at * 10**9}" for at, value in points])
        postgres.execute(
            "CREATE TABLE readings AS SELECT to_timestamp(1e9 + n) AS time, 2 AS floor,"
            " 'r' || mod(n, 2) AS room, 20.5 + mod(n * n, 7) AS temp"
            " FROM generate_series(1, 100) AS n"
        )
        follower = "copstream run prometheus"
        replace = {
            "localhost:9090": prometheus.host,
            "localhost:8086": influxdb.host,
            "sql+postgresql://localhost/plant": postgres.url,
            # The series ended minutes ago, so an alert of silence shows that the run is live.
            "--alert above:80": "--alert above:80 --alert stale:1s",
            follower: f"{until('stale', tmp_path)} {follower}",
        }
        output = run_page("docs/databases.md", tmp_path, replace)
    assert used(output) == [100, 100, 0, 100, 100, 100]  # the follower finds nothing new
    assert "air,room=a/temp" in output
    [series] = json.loads(copstream("status", tmp_path / "state", "--json").out)["series"]
    assert (series["key"], series["kept"]) == ('temp{room="a"}', 100)
    with contextlib.closing(sqlite3.connect(tmp_path / "events.db")) as database:
        rows = database.execute("SELECT * FROM events")
        assert not unmentioned([column[0] for column in rows.description], "docs/databases.md")
        assert {row[0] for row in rows} == {"r0", "r1"}


def test_library():
    assert blocks("docs/library.md", "python")
    exec("\n".join(blocks("docs/library.md", "python")), {})


def test_the_events_are_valid_and_each_field_is_described():
    schema = json.loads((ROOT / "copstream/events.schema.json").read_text())
    events = list(map(json.loads, blocks("docs/events.md", "json")))
    assert [event["type"] for event in events] == list(EVENT_TYPES)
    for event in events:
        jsonschema.validate(event, schema)
    for part in schema, *(schema["$defs"][name] for name in EVENT_TYPES):
        assert not unmentioned(part["properties"], "docs/events.md")


@pytest.mark.long
def test_commands(tmp_path):
    completion = 'copstream)"'
    output = run_page("docs/commands.md", tmp_path, {completion: f"{completion}; complete -p"})
    assert used(output) == [2000, 2000]
    assert "_copstream_completion copstream" in output
    assert (tmp_path / "events.jsonl").stat().st_size
    assert (tmp_path / "tides.jsonl").stat().st_size
    status = json.loads(copstream("status", tmp_path / "tides", "--json").out)
    assert not unmentioned(status, "docs/commands.md")


def test_each_command_and_extra_is_listed():
    project = tomllib.loads(text_of("pyproject.toml"))["project"]
    extras = project["optional-dependencies"].keys() - {"test", "bench", "lint"}
    assert not unmentioned([*cli.list_commands(None), *extras], "docs/commands.md")


def test_the_reference_is_up_to_date():
    written = runpy.run_path(str(ROOT / "tools/reference.py"))["page"]()
    assert text_of("docs/reference.md") == written, "run `make reference`"
    assert len(re.findall(r"^\| `--", written, re.MULTILINE)) == len(SETTINGS)


@pytest.mark.long
@pytest.mark.parametrize("page", ["docs/development.md", "CONTRIBUTING.md"])
def test_make_knows_the_commands(page, tmp_path):
    output = run_page(page, tmp_path, {"make ": f"make -n -C {shlex.quote(str(ROOT))} "})
    assert "pytest -n auto -q tests/formats" in output


def test_make_knows_the_targets_in_the_table():
    table = text_of("docs/development.md").partition("\n## ")[0]
    targets = re.findall(r"`([a-z-]+)`", table)
    assert "reference" in targets
    subprocess.run(["make", "-n", *targets], cwd=ROOT, check=True, capture_output=True)
