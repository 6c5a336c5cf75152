"""Live feeds.

A real Mosquitto and a WebSocket server on loopback, with the sender in a process of its own.
Latency runs from the send of a message, so it includes the way to the client, until a sink has its
event; the bare client only receives and decodes. Both take 5,000 messages a second for 8 s. For
memory, 10 series come over the WebSocket flat out, with the prefix 1,3,2,5,4,6 and default events.
The TLS handshakes are with a server that sends session tickets, while every core is kept busy.
"""

import asyncio
import contextlib
import itertools
import json
import multiprocessing
import os
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
from command import free_port
from harness import COMMAND, PREFIX, Figure, UnavailableError, figures, walk
from paho.mqtt import client as paho
from servers import Certificates, Mosquitto, mosquitto_program
from websockets.asyncio.server import serve as asyncio_server
from websockets.sync.client import connect
from websockets.sync.server import serve

import copstream
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.websocket.link import Link
from copstream.connectors.websocket.session import SessionOptions

RATE, COUNT = 5000, 40_000


def send_steadily(send):
    start = time.monotonic()
    for number in range(COUNT):
        time.sleep(max(start + number / RATE - time.monotonic(), 0))
        send(json.dumps({"value": time.monotonic()}))


def serve_websocket(port):
    def handler(connection):
        send_steadily(connection.send)
        time.sleep(1)

    serve(handler, "127.0.0.1", port, compression=None).serve_forever()


def publish_mqtt(port):
    """Writes QoS 1 packets by hand: paho would take most of a core from what is measured."""
    connection, numbers = socket.create_connection(("127.0.0.1", port)), itertools.count(1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")

    def publish(payload):
        number = next(numbers)
        connection.sendall(
            b"\x32%c\0\1t%s%s" % (len(payload) + 5, number.to_bytes(2), payload.encode())
        )
        if number % 500 == 0:
            connection.recv(1 << 16)  # the acknowledgements

    time.sleep(1.5)
    send_steadily(publish)
    time.sleep(60)


@contextlib.contextmanager
def process(target, *arguments):
    child = multiprocessing.Process(target=target, args=arguments, daemon=True)
    child.start()
    time.sleep(0.5)
    try:
        yield
    finally:
        child.kill()


def ours(url):
    delays, enough = [], threading.Event()

    class Stopwatch(copstream.Sink):
        def write(self, events):
            now = time.monotonic()
            delays.extend(now - event.value for event in events if event.type == "keypoint")
            if len(delays) >= COUNT:
                enough.set()

    copstream.run(
        url,
        Stopwatch(),
        stop=enough,
        prefix=PREFIX,
        keypoints="none",
        emit="keypoint,cops,forecast",
    )
    return delays


def bare_websocket(url):
    with connect(url) as connection:
        return [-json.loads(connection.recv())["value"] + time.monotonic() for _ in range(COUNT)]


def bare_mqtt(port):
    delays, client = [], paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _c, _d, m: delays.append(
        time.monotonic() - json.loads(m.payload)["value"]
    )
    client.connect("127.0.0.1", port)
    client.subscribe("t", 1)
    while len(delays) < COUNT:
        client.loop()
    return delays


def latency(name, mine, bare):
    (p50, p99), (bare50, bare99) = (
        1000 * np.percentile(delays, [50, 99]) for delays in (mine, bare)
    )
    detail = f"p50 {p50:.2f}; the bare client has {bare50:.2f} and {bare99:.2f}"
    return Figure(f"{name}: latency, p99, in ms", p99, detail, at_most=10)


def latencies():
    port = free_port()
    with process(serve_websocket, port):
        yield latency(
            "WebSocket", ours(f"ws://127.0.0.1:{port}"), bare_websocket(f"ws://127.0.0.1:{port}")
        )
    settings = ("allow_anonymous true", "max_queued_messages 100000", "set_tcp_nodelay true")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Mosquitto(Path(folder), *settings)) as broker,
    ):
        with process(publish_mqtt, broker.port):
            mine = ours(f"{broker.url}/t")
        with process(publish_mqtt, broker.port):
            yield latency("MQTT", mine, bare_mqtt(broker.port))


def memory():
    resident, done = [], threading.Event()

    def handler(connection):
        """Writes ready-made frames, so that the sender is not what is measured."""
        for seed in range(500):
            texts = (
                b'{"k":%d,"value":%.3f}' % (n % 10, v) for n, v in enumerate(walk(10_000, seed))
            )
            connection.socket.sendall(b"".join(bytes([0x81, len(text)]) + text for text in texts))
            resident.append(psutil.Process(miner.pid).memory_info().rss)
        done.set()

    with serve(handler, "127.0.0.1", 0, compression=None, ping_interval=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"ws://127.0.0.1:{server.socket.getsockname()[1]}"
        command = [COMMAND, "run", url, "--key", "k", "--prefix", ",".join(map(str, PREFIX))]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as miner:
            done.wait(1200)
            miner.kill()
    early, late = resident[100], resident[499]
    detail = f"{late / 1e6:.1f} MB against {early / 1e6:.1f} MB resident"
    return Figure(
        "Memory after 5 million messages over 1 million", late / early, detail, at_most=1.05
    )


def serve_tls(port, folder):
    async def greet(connection):
        await connection.send("1")

    async def serve_for_ever():
        async with asyncio_server(greet, "127.0.0.1", port, ssl=context) as server:
            await server.serve_forever()

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(Path(folder, "server.pem"))
    asyncio.run(serve_for_ever())


def spin():
    while True:
        pass


def handshakes(count=5000):
    def fails(_):
        link = Link(Endpoint.parse(f"wss://127.0.0.1:{port}"), SessionOptions((), None, 1, 20))
        with contextlib.closing(link):
            link.start()
            try:
                return not (link.opens_within(20) and link.take(20))
            except OSError:
                return True

    port = free_port()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        trust = {"COPSTREAM_WS_CA_FILE": str(Certificates(Path(folder)).ca_file)}
        stack.enter_context(mock.patch.dict(os.environ, trust))
        stack.enter_context(process(serve_tls, port, folder))
        for _ in range(os.cpu_count()):
            stack.enter_context(process(spin))
        with ThreadPoolExecutor(8) as pool:
            failed = sum(pool.map(fails, range(count)))
    return Figure("TLS handshakes that failed or timed out", failed, f"of {count:,}", at_most=0)


def report():
    if not mosquitto_program():
        raise UnavailableError("Mosquitto is not installed")
    return figures([*latencies(), memory(), handshakes()])
