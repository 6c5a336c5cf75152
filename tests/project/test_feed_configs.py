"""Each config file of examples/feeds, against a mock of its service."""

import contextlib
import json
import re
import tomllib

import pytest
from command import EVERY_VALUE, read_line, running, wait_for
from paho.mqtt import publish
from real import ROOT
from servers import Mosquitto, websocket_server
from websockets.exceptions import ConnectionClosed

KEYS = {"ALPACA_KEY": "k-1", "ALPACA_SECRET": "k-2", "POLYGON_KEY": "k-1", "FINNHUB_KEY": "k-1"}
AT, MS = "2030-03-17T17:46:40Z", 1_900_000_000_000

# What the server says on a connection, and after each message of the client.
TALKS = {
    "alpaca": [
        [{"T": "success", "msg": "connected"}],
        [{"T": "success", "msg": "authenticated"}],
        [{"T": "subscription"}, {"T": "t", "S": "AAPL", "i": 1, "p": 7.5, "s": 9, "t": AT}],
    ],
    "polygon": [
        [{"ev": "status", "status": "connected"}],
        [{"ev": "status", "status": "auth_success"}],
        [{"ev": "T", "sym": "AAPL", "p": 7.5, "s": 9, "t": MS, "q": 1}],
    ],
    "finnhub": [
        {"type": "ping"},
        {"type": "ping"},
        {"type": "trade", "data": [{"s": "AAPL", "p": 7.5, "t": MS, "v": 9}]},
    ],
}
UPLINK = {"decoded_payload": {"level": 7.5}, "settings": {"timestamp": 3 * 10**9}}
# The messages on a broker, and the series that the last one belongs to.
DEVICES = {
    "tasmota": (
        {
            "tele/a/LWT": "Online",
            "tele/a/SENSOR": {"Time": "1970-01-01T00:00:09", "BME": {"Temperature": 7.5, "Gas": 1}},
        },
        "tele/a/SENSOR/BME.Temperature",
    ),
    "zigbee2mqtt": (
        {
            "zigbee2mqtt/bridge/state": {"state": "online"},
            "zigbee2mqtt/attic": {"battery": 50, "temperature": 7.5},
        },
        "zigbee2mqtt/attic/temperature",
    ),
    "home-assistant": (
        {"ha/sensor/a/state": "unavailable", "ha/sensor/b/state": 7.5},
        "ha/sensor/b/state",
    ),
    "the-things-network": (
        {
            "v3/app@ttn/devices/d/up": {
                "end_device_ids": {"device_id": "d"},
                "received_at": AT,
                "uplink_message": UPLINK,
            }
        },
        "d/uplink_message.decoded_payload.level",
    ),
}


@contextlib.contextmanager
def run_at(name, server):
    """With the config's own path or topic, on the mock's host."""
    config = ROOT / f"examples/feeds/{name}.toml"
    address = re.sub(r"^\w+://[^/]+", server, tomllib.loads(config.read_text())["source"])
    with running("run", address, "--config", config, *EVERY_VALUE, env=KEYS) as process:
        wait_for(lambda: "listening" in read_line(process.stderr))
        yield process
        process.terminate()
        assert "rejected 0" in process.communicate()[1].decode()


def test_each_config_is_tried():
    assert {path.stem for path in (ROOT / "examples/feeds").iterdir()} == {*TALKS, *DEVICES}


@pytest.mark.parametrize("name", TALKS)
def test_a_market_feed(name):
    heard = []

    def handler(connection):
        heard.append(connection.request.path)
        with contextlib.suppress(ConnectionClosed):
            for message in TALKS[name]:
                connection.send(json.dumps(message))
                heard.append(json.loads(connection.recv()))

    with websocket_server(handler) as url, run_at(name, url) as process:
        event = json.loads(read_line(process.stdout))
    assert (event["key"], event["value"], event["time"]) == ("AAPL", 7.5, AT)
    assert "k-1" in str(heard[:2])
    assert "subscribe" in heard[2].values()


@pytest.mark.parametrize("name", DEVICES)
def test_a_kind_of_device(name, tmp_path):
    messages, series = DEVICES[name]
    texts = [(t, m if isinstance(m, str) else json.dumps(m), 1) for t, m in messages.items()]
    with contextlib.closing(Mosquitto(tmp_path)) as broker, run_at(name, broker.url) as process:
        publish.multiple(texts, "127.0.0.1", broker.port)
        event = json.loads(read_line(process.stdout))
    assert (event["key"], event["value"]) == (series, 7.5)
    assert event["time"] > "2020"
