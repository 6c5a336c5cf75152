"""A made-up exchange sends quotes over a WebSocket, and drops the line once. copstream follows it.

Everything runs on loopback. Needs `pip install ".[websocket]"`.
"""

import json
import random
import threading

from websockets.sync.server import serve

import copstream

rng, prices, done = random.Random(1), {"ACME": 100.0, "GLOBEX": 40.0}, threading.Event()
connections = 0


def exchange(connection):
    global connections
    connections += 1
    symbols = json.loads(connection.recv())["subscribe"]
    for _ in range(300):
        symbol = rng.choice(symbols)
        prices[symbol] *= 1 + rng.gauss(0, 0.001)
        quote = {"type": "quote", "symbol": symbol, "bid": f"{prices[symbol]:.3f}"}
        connection.send(json.dumps({"data": quote}))
    connection.send(json.dumps({"data": {"type": "heartbeat"}}))
    if connections == 2:
        done.wait()


class Printer(copstream.Sink):
    def write(self, events):
        for alert in events:
            print(alert.message)
            if alert.rule == "stale":
                done.set()


with serve(exchange, "127.0.0.1", 0) as server:
    threading.Thread(target=server.serve_forever, daemon=True).start()
    summary = copstream.run(
        f"ws://127.0.0.1:{server.socket.getsockname()[1]}",
        Printer(),
        stop=done,
        subscribe=json.dumps({"subscribe": list(prices)}),
        where="data.type=quote",
        key="data.symbol",
        value="data.bid",
        prefix=[1, 3, 2, 5, 4, 6],
        emit=[],
        alerts=["match", "stale:2s"],
    )
print(f"{summary.account()}, over {connections} connections")
