"""Candles through the real ccxt, from mocks on loopback."""

import contextlib
import json
import random
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from command import copstream as command
from command import wait_for
from exchanges import GUARD, market
from runs import ListSink, events_of
from servers import websocket_server
from websockets.exceptions import ConnectionClosed

import copstream
from copstream.base.times import UNITS, iso
from copstream.connectors.exchanges import client
from copstream.connectors.exchanges.sizes import sizes_for
from copstream.engine.arguments import make_settings

MINUTE = 60_000
START = 1_700_000_040_000
OKX = "ccxt://okx/AAA/USD"
EACH_BAR = {"keypoints": "none", "emit": ["keypoint"]}


def candle(opened):
    """Its open, high, low and close."""
    draw = random.Random(opened)
    close = draw.randrange(100, 200)
    return close, close + draw.randrange(20), close - draw.randrange(20), close


def at(milliseconds):
    return iso(milliseconds * 10**6)


def span(count):
    return {"since": at(START), "until": at(START + count * MINUTE)}


class Exchange(ThreadingHTTPServer):
    """OKX answers for a window of time, and Kraken with its latest 720. Both give the open one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.listed = self.behind = self.asked = self.shift = 0
        self.failures = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def now(self):
        return int(time.time() * 1000) - self.behind

    def answer(self, query):
        if "pair" in query:
            times = range((self.now() // MINUTE - 719) * MINUTE, self.now() + 1, MINUTE)
            rows = [[t // 1000, *map(str, candle(t)), "1", "1", 1] for t in times]
            return {"error": [], "result": {query["pair"]: rows}}
        size = {"1s": 1000, "1m": MINUTE}[query["bar"]]
        first = max(int(query["before"]) // size * size + size, self.listed)
        times = range(first, min(int(query["after"]), self.now() + 1), size)[::-1][:300]
        rows = [[str(t + self.shift), *map(str, candle(t)), "1", "1", "1", "1"] for t in times]
        return {"code": "0", "data": rows}

    def config(self, name="okx", feed=None):
        url = f"http://127.0.0.1:{self.server_port}"
        urls = {"api": {"rest": url, "public": url, "ws": feed}}
        markets = market("AAA-USD") | market("BBB-USD", "BBB")
        fixed = {"enableRateLimit": False, "timeframes": {"1s": "1s"} if name == "okx" else {}}
        return json.dumps({"markets": markets, "urls": urls} | fixed)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked += 1
        failure = self.server.failures.pop(0) if self.server.failures else None
        query = dict(parse_qsl(urlsplit(self.path).query))
        self.send_response(failure or 200)
        self.end_headers()
        self.wfile.write(b"no" if failure else json.dumps(self.server.answer(query)).encode())

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.now() / 1000)

    def log_message(self, *_):
        pass


@pytest.fixture
def exchange(monkeypatch):
    def only_loopback(host, *rest, look_up=socket.getaddrinfo, **more):
        assert host == "127.0.0.1"
        return look_up(host, *rest, **more)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setattr(client, "PAUSES", (0, 0, 0))
    with Exchange() as server:
        monkeypatch.setenv("COPSTREAM_CCXT_CONFIG", server.config())
        yield server
        server.shutdown()


@pytest.mark.parametrize("bars", ["1m", "1m:range", "7m:range", "7m:max", "7m:min"])
def test_candles_give_the_events_of_their_trades(bars, exchange, tmp_path, caplog):
    rows = [
        f"{symbol},{at(opened)},{price}\n"
        for opened in range(START, START + 700 * MINUTE, MINUTE)
        for symbol in ("AAA/USD", "BBB/USD")
        for price in candle(opened)
    ]
    (path := tmp_path / "trades.csv").write_text("symbol,time,price\n" + "".join(rows))
    options = {"bars": bars, "min_swing": 15, "emit": ["keypoint"]}
    events = events_of(f"{OKX},BBB/USD", **span(700), **options)
    assert len(events) > 20
    assert events == events_of(path, key="symbol", value="price", **options)
    assert "served" not in caplog.text


def test_the_library_and_the_commands_read_candles(exchange, tmp_path):
    closes = [candle(START + n * MINUTE)[3] for n in range(400)]
    wanted = [cop.pattern for cop in copstream.mine(closes, [1, 3, 2], minsup=3)]
    found = copstream.mine(OKX, [1, 3, 2], minsup=3, bars="1m", **span(400))
    assert [cop.pattern for cop in found["AAA/USD"]] == wanted != []
    (tmp_path / "sitecustomize.py").write_text(GUARD)
    flags = [f"--{name}={end}" for name, end in span(400).items()]
    done = command(
        "mine", OKX, "--bars=1m", "--prefix=1,3,2", *flags, env={"PYTHONPATH": str(tmp_path)}
    )
    assert "used 400 " in done.err


def test_an_empty_page_is_not_the_end(exchange, caplog):
    exchange.listed = START + 650 * MINUTE
    events = events_of(OKX, bars="1m", **span(700), **EACH_BAR)
    assert [each.time for each in events] == [at(START + n * MINUTE) for n in range(650, 700)]
    assert "served 50 of the 700 candles" in caplog.text
    assert f"from {at(START)} to {at(exchange.listed)}" in caplog.text
    with pytest.raises(copstream.DataError, match="matches nothing"):
        events_of(OKX, bars="1m", **span(600))


@pytest.mark.parametrize("behind", [0, 10 * MINUTE])
def test_the_open_candle_is_left_out_by_the_exchanges_clock(behind, exchange, monkeypatch, caplog):
    exchange.behind = behind
    monkeypatch.setenv("COPSTREAM_CCXT_CONFIG", exchange.config("kraken"))
    events = events_of("ccxt://kraken/AAA/USD", bars="1m", since="2d", **EACH_BAR)
    assert len(events) >= 717
    assert events[-1].time <= at((exchange.now() // MINUTE - 1) * MINUTE)
    assert "Some serve only their latest" in caplog.text


def test_a_candle_that_ends_after_until_is_left_out(exchange):
    assert (
        len(events_of(OKX, bars="1m", **span(5) | {"until": at(START + 90_000)}, **EACH_BAR)) == 1
    )


@pytest.mark.parametrize(("status", "tries"), [(503, 4), (400, 1), (403, 1), (451, 1)])
def test_tries_are_bounded(status, tries, exchange):
    exchange.failures = [status] * 10
    with pytest.raises(copstream.CopstreamError, match=f"cannot read {OKX}.*{status}"):
        events_of(OKX, bars="1m", **span(5))
    assert exchange.asked == tries
    exchange.failures = [503, 429, 200]
    assert len(events_of(OKX, bars="1m", **span(5), **EACH_BAR)) == 5


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "need a size"),
        ({"bars": 100}, "a number of trades"),
        ({"bars": "1m:mean"}, "mean"),
        ({"bars": "1m:max,5m:min"}, "one kind"),
        ({"bars": "7m", "value": "volume"}, "several candles"),
        ({"bars": "1m", "step": "5m"}, "divides 1m"),
        ({"bars": "1m", "history": "1d", "where": "side=buy"}, "only each symbol's prices"),
    ],
)
def test_what_candles_cannot_give_is_refused(options, said, exchange):
    with pytest.raises(copstream.SettingsError, match=said):
        events_of(OKX, **span(5), **options)
    assert not exchange.asked


def test_candles_that_would_span_two_bars_are_refused(exchange):
    exchange.shift = 30_000
    with pytest.raises(copstream.DataError, match="span two bars"):
        events_of(OKX, bars="1m", **span(5))


def test_sizes_fit_the_bars_and_the_local_day():
    def names(**options):
        offered = ["1s", "1m", "3m", "5m", "15m", "1h", "1d", "3d", "1w", "1M"]
        sizes = sizes_for(make_settings(**options), None, offered)
        assert all(UNITS["d"] % size == 0 for size in sizes)
        return list(sizes.values())

    assert names(bars="1w") == ["1d", "1h", "15m", "5m", "1m"]
    assert names(bars="1d", local="Asia/Kathmandu") == ["15m", "5m", "1m"]
    assert names(bars="10m,1h") == ["5m", "1m"]
    assert names(bars="90s") == ["1s"]


@contextlib.contextmanager
def started(*arguments, **options):
    stop, sink = threading.Event(), ListSink()
    options |= {"stop": stop}
    (run := threading.Thread(target=copstream.run, args=(*arguments, sink), kwargs=options)).start()
    try:
        yield sink.events, lambda count: wait_for(lambda: sink.events[count:] or not run.is_alive())
    finally:
        stop.set()
        run.join()


@pytest.mark.long
def test_live_trades_follow_the_candles_with_no_hole_and_no_repeat(exchange, monkeypatch, tmp_path):
    def feed(connection):
        """It starts with a snapshot of old trades, and then keeps to the clock."""
        [topic] = json.loads(connection.recv())["args"]
        opened = exchange.now() // 1000 * 1000 - 30_000
        with contextlib.suppress(ConnectionClosed):
            while wait_for(lambda: exchange.now() > opened):  # noqa: B023
                for n, price in enumerate(candle(opened), opened):
                    trade = {"tradeId": str(n), "px": str(price), "sz": "1", "ts": str(n)}
                    connection.send(json.dumps({"arg": topic, "data": [trade | topic]}))
                opened += 1000

    options = {"bars": "1s:range", "min_swing": 15, "emit": ["keypoint"]}
    with websocket_server(feed) as url:
        monkeypatch.setenv("COPSTREAM_CCXT_CONFIG", exchange.config(feed=url))
        kept = {"history": "10m", "state": tmp_path / "state"}
        with started(OKX, **kept, **options) as (events, wait_for_more_than):
            wait_for_more_than(1)
        first_run = list(events)
        with started(OKX, **kept, **options) as (events, wait_for_more_than):
            wait_for_more_than(0)
    live = first_run + events
    now = exchange.now() // 1000 * 1000
    newest = next(t for t in range(now, 0, -1000) if at(t) == live[-1].time)
    rows = [
        f"{at(opened)},{price}\n"
        for opened in range(newest - 1000 * live[-1].index, newest + 2000, 1000)
        for price in candle(opened)
    ]
    (path := tmp_path / "trades.csv").write_text("time,price\n" + "".join(rows))

    def facts(some):
        return [(each.index, each.time, each.value, each.at) for each in some]

    unbroken = [e for e in events_of(path, **options) if live[0].index <= e.index <= live[-1].index]
    assert live[0].index >= 599
    assert facts(live) == facts(unbroken)


def test_follow_gives_each_new_candle_once(exchange):
    exchange.behind = 10 * MINUTE
    options = {"bars": "1m", "since": "20m", "follow": True, "poll": "0.02s"}
    with started(OKX, **options, **EACH_BAR) as (events, wait_for_more_than):
        wait_for_more_than(6)
        exchange.behind = 0
        wait_for_more_than(16)
    first = next(
        t for t in range(exchange.now() // MINUTE, 0, -1) if at(t * MINUTE) == events[0].time
    )
    assert [each.value for each in events] == [
        candle((first + n) * MINUTE)[3] for n in range(len(events))
    ]
