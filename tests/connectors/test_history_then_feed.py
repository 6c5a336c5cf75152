"""What a feed sends while history is being read is mined after it, with no hole and no repeat."""

import contextlib
import json
import os
import threading
import time

import pytest
from command import EVERY_VALUE, read_line, running, wait_for
from paho.mqtt import publish
from servers import Mosquitto, websocket_server

import copstream
from copstream.app import warmup
from copstream.connectors.mqtt import client

LIVE = list(range(100, 300))


def send(broker, values):
    publish.multiple([("t", str(value), 1, False) for value in values], "127.0.0.1", broker.port)


class SlowHistory(copstream.Source):
    """Gives one value, and then one more after each step."""

    def __init__(self, key, steps):
        self.key, self.steps = key, steps

    def read(self, position):
        for step in lambda: None, *self.steps:
            step()
            yield copstream.Batch([0], keys=[self.key])


class UntilLast(copstream.Sink):
    def __init__(self):
        self.events, self.stop = [], threading.Event()

    def write(self, events):
        self.events += events
        if events[-1].value == LIVE[-1]:
            self.stop.set()


def check_run(source, history):
    sink = UntilLast()
    timer = threading.Timer(30, sink.stop.set)
    timer.start()
    copstream.run(source, sink, stop=sink.stop, history=history, keypoints="none", emit="keypoint")
    timer.cancel()
    found = [(each.index, each.value) for each in sink.events]
    assert found == list(enumerate(LIVE, len(history.steps) + 1))


@pytest.mark.long
def test_a_long_history_does_not_overflow_the_queue_of_an_mqtt_broker(
    tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO", "copstream")
    monkeypatch.setattr(warmup, "_LISTEN_EVERY", 0.0)
    monkeypatch.setattr(client, "_IN_FLIGHT", 20)
    settings = "allow_anonymous true", "max_queued_messages 100"
    with contextlib.closing(Mosquitto(tmp_path, *settings)) as broker:
        steps = [lambda: wait_for(lambda: "listening" in caplog.text)]
        steps += [lambda at=at: send(broker, LIVE[at : at + 20]) for at in range(0, len(LIVE), 20)]
        check_run(f"{broker.url}/t", SlowHistory("t", steps))


def test_a_websocket_is_heard_while_history_is_read(monkeypatch):
    monkeypatch.setattr(warmup, "_LISTEN_EVERY", 0.0)
    began, sent = threading.Event(), threading.Event()

    def feed(connection):
        began.wait(30)
        for value in LIVE[:150]:
            connection.send(str(value))
        sent.set()
        time.sleep(0.3)  # the rest may come before the end of history or after it
        for value in LIVE[150:]:
            connection.send(str(value))
        list(connection)

    with websocket_server(feed) as url:
        check_run(url, SlowHistory(None, [began.set, lambda: wait_for(sent.is_set)]))


@pytest.mark.long
def test_a_kill_during_history_loses_no_mqtt_reading(tmp_path):
    history, out = tmp_path / "history.csv", tmp_path / "out"
    os.mkfifo(history)  # so that history lasts until the kill
    past = "key,value\n" + "t,1\nt,2\n" * 25
    config = tmp_path / "config.toml"
    config.write_text(f'[history]\nsource = "{history}"\nkey = "key"\n')

    def events():
        return [json.loads(line) for line in out.read_text().split("\n")[:-1]]

    with contextlib.closing(Mosquitto(tmp_path)) as broker:
        command = "run", f"{broker.url}/t", *EVERY_VALUE, "--config", config
        command += "--state", tmp_path / "state", "--sink", out
        with open(history, "r+b", 0) as pipe, running(*command) as process:
            pipe.write(past.encode())
            wait_for(lambda: "listening" in read_line(process.stderr))
            send(broker, LIVE[:80])
        assert process.returncode == -9
        assert not events()
        send(broker, LIVE[80:120])
        history.unlink()
        history.write_text(past)
        with running(*command) as process:
            send(broker, LIVE[120:])
            wait_for(lambda: [each for each in events() if each["value"] == LIVE[-1]])
            process.terminate()
            assert process.wait(30) == 0
    assert [(each["index"], each["value"]) for each in events()] == list(enumerate(LIVE, 50))
