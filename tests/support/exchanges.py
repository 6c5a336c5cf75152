"""Mocks of three exchanges' public trade feeds, and a guard that keeps a run on loopback."""

import contextlib
import gzip
import json
import socket

from websockets.exceptions import ConnectionClosed

START = 1_800_000_000_000
# Each trade's id, milliseconds and price. Three share a millisecond.
TRADES = [
    (9998 + n, START + ms, price)
    for n, (ms, price) in enumerate(
        [(0, 7.5), (5, 8.0), (9, 7.25), (9, 9.0), (9, 8.5), (20, 6.0), (31, 6.75), (40, 9.5)]
    )
]

GUARD = """
import os, sys

def refuse_other_hosts(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    if host != "127.0.0.1":
        os.write(2, f"reached for {host}".encode())
        os._exit(97)

sys.addaudithook(refuse_other_hosts)
"""


def market(market_id, base="AAA"):
    names = {"id": market_id, "symbol": f"{base}/USD", "base": base, "quote": "USD"}
    return {f"{base}/USD": names | {"baseId": base, "quoteId": "USD", "type": "spot", "spot": True}}


def _htx(connection, number, batches):
    def send(message):
        connection.send(gzip.compress(json.dumps(message).encode()))

    request = json.loads(connection.recv())
    send({"id": request["id"], "status": "ok", "subbed": request["sub"]})
    send({"ping": 77})
    assert json.loads(connection.recv(10)) == {"pong": 77}
    for batch in batches:
        data = [
            {
                "id": 10**22 + n,
                "tradeId": n,
                "ts": at,
                "price": price,
                "amount": 1,
                "direction": "buy",
            }
            for n, at, price in reversed(batch)
        ]
        send({"ch": request["sub"], "ts": batch[-1][1], "tick": {"id": 1, "data": data}})


def _bitfinex(connection, number, batches):
    request, channel = json.loads(connection.recv()), 11 + 100 * number
    answer = {"event": "subscribed", "channel": "trades", "chanId": channel}
    connection.send(json.dumps(answer | {"symbol": request["symbol"]}))
    snapshot, *later = ([[n, at, 0.5, price] for n, at, price in batch] for batch in batches)
    connection.send(json.dumps([channel, snapshot[::-1]]))
    for row in (row for batch in later for row in batch):
        for kind in "te", "tu":
            connection.send(json.dumps([channel, kind, row]))
    connection.send(json.dumps([channel, "hb"]))


def _okx(connection, number, batches):
    [topic] = json.loads(connection.recv())["args"]
    connection.send(json.dumps({"event": "subscribe", "arg": topic}))
    for n, at, price in (trade for batch in batches for trade in batch):
        trade = {"tradeId": str(n), "px": str(price), "sz": "1", "side": "buy", "ts": str(at)}
        connection.send(json.dumps({"arg": topic, "data": [trade | {"instId": topic["instId"]}]}))


def hyperliquid_message(trades):
    rows = [
        {"coin": "AAA", "side": "A", "px": str(price), "sz": str(size), "time": at, "tid": n}
        for n, at, price, size in trades
    ]
    return json.dumps({"channel": "trades", "data": rows})


# How each speaks, its name for AAA/USD, and where ccxt looks up its address.
EXCHANGES = {
    "htx": (_htx, "aaausd", lambda url: {"api": {"spot": {"public": url}}}),
    "bitfinex": (_bitfinex, "tAAAUSD", lambda url: {"public": url}),
    "okx": (_okx, "AAA-USD", lambda url: url),
}


def handler(name, connections):
    """Sends each connection's batches of trades, and cuts the line after all but the last."""
    waiting = list(connections)

    def handle(connection):
        with contextlib.suppress(ConnectionClosed):
            EXCHANGES[name][0](connection, len(waiting), waiting.pop(0))
            if waiting:
                connection.ping(ack_on_close=True).wait(30)
                connection.socket.shutdown(socket.SHUT_RDWR)
            for _ in connection:
                pass

    return handle


def environment(folder, name, url, **config):
    (folder / "sitecustomize.py").write_text(GUARD)
    _, market_id, urls = EXCHANGES[name]
    config = {"markets": market(market_id), "urls": {"api": {"ws": urls(url)}}} | config
    return {"PYTHONPATH": str(folder), "COPSTREAM_CCXT_CONFIG": json.dumps(config)}
