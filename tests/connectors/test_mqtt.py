import contextlib
import json
import select
import shutil
import socket
import socketserver
import subprocess
import threading
import time

import pytest
from command import EVERY_VALUE, copstream, free_port, lines, read_line, running, wait_for
from paho.mqtt import client as paho
from paho.mqtt import publish
from real import absent
from servers import Certificates, Mosquitto, Webhook

from copstream import CopstreamError, run
from copstream.connectors.mqtt.sink import _Publisher
from copstream.connectors.mqtt.source import MqttSource


@pytest.fixture
def broker(tmp_path):
    with contextlib.closing(Mosquitto(tmp_path)) as broker:
        yield broker


def send(broker, topic, payloads, retain=False):
    publish.multiple(
        [(topic, payload, 1, retain) for payload in payloads], "127.0.0.1", broker.port
    )


def listening(process):
    wait_for(lambda: "listening" in read_line(process.stderr))


def test_wildcards_retained_and_bad_messages(broker):
    send(broker, "plant/a/bar", ["99"], retain=True)
    with running("run", f"{broker.url}/plant/#", *EVERY_VALUE) as process:
        listening(process)
        send(broker, "plant/a/bar", ["1", "junk", "2" * 2_000_000, '{"pressure": 2.5}'])
        send(broker, "plant/b/bar", ["3"], retain=True)
        events = [json.loads(read_line(process.stdout)) for _ in range(3)]
        process.terminate()
        summary = process.communicate()[1].decode()
    assert [(e["key"], e["value"]) for e in events] == [
        ("plant/a/bar", 1),
        ("plant/a/bar", 2.5),
        ("plant/b/bar", 3),
    ]
    assert "read 6 = used 3 + missing 0 + filtered 1 + rejected 2" in summary


def test_no_reading_is_lost_to_a_kill_or_a_restart_of_the_broker(broker, tmp_path):
    sink = tmp_path / "out"
    command = (
        "run",
        f"{broker.url}/t",
        *EVERY_VALUE,
        "--state",
        tmp_path / "state",
        "--sink",
        sink,
    )

    def values():
        return [json.loads(line)["value"] for line in sink.read_text().split("\n")[:-1]]

    for start in range(0, 1200, 400):
        with running(*command) as process:
            listening(process)
            sender = threading.Thread(
                target=send, args=(broker, "t", map(str, range(start, start + 300)))
            )
            sender.start()
            wait_for(lambda start=start: start + 100 in values())
        sender.join()
        send(broker, "t", map(str, range(start + 300, start + 400)))  # while nothing runs
    with running(*command) as process:
        wait_for(lambda: 1199 in values())
        broker.close()
        wait_for(lambda: "waiting for it" in read_line(process.stderr))
        broker.start()
        send(broker, "t", map(str, range(1200, 1500)))
        wait_for(lambda: 1499 in values())
        process.terminate()
        assert process.wait(30) == 0
    assert list(dict.fromkeys(values())) == list(range(1500))


def test_a_sink_gets_every_event_in_order_across_a_restart(broker):
    received, subscribed = [], threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "reader", clean_session=False)
    client.on_message = lambda _client, _data, message: received.append(
        json.loads(message.payload)["seq"]
    )
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("out", 1)
    client.loop_start()
    assert subscribed.wait(30)
    with running("run", "-", *EVERY_VALUE, "--sink", f"{broker.url}/out") as process:
        process.stdin.write(lines(range(100)).encode())
        wait_for(lambda: len(received) == 100)
        broker.close()
        process.stdin.write(lines(range(2000)).encode())
        process.stdin.close()
        time.sleep(0.5)
        broker.start()
        assert process.wait(60) == 0
    wait_for(lambda: 2099 in received)
    client.loop_stop()
    assert list(dict.fromkeys(received)) == list(range(2100))


def test_tls_and_a_login_and_no_secret_shows(tmp_path):
    files, passwords = Certificates(tmp_path), tmp_path / "passwords"
    if not shutil.which("mosquitto_passwd"):
        absent("mosquitto_passwd is not installed")
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "pump", "s3cret"], check=True)
    settings = (
        f"password_file {passwords}",
        f"certfile {files.server_file}",
        f"keyfile {files.server_file}",
    )
    trust = {"COPSTREAM_MQTT_CA_FILE": str(files.ca_file)}
    with contextlib.closing(Mosquitto(tmp_path, *settings)) as broker:
        good, bad = (
            f"mqtts://pump:{word}@127.0.0.1:{broker.port}/t" for word in ("s3cret", "s3cret2")
        )
        shown = [
            copstream("run", good, status=1).err,
            copstream("run", bad, env=trust, status=1).err,
        ]
        with running("run", good, "--state", tmp_path / "state", env=trust) as process:
            shown.append(read_line(process.stderr))
            process.terminate()
            shown.append(process.communicate()[1].decode())
    for text, expected in zip(
        shown, ["not trusted", "Not authorized", "listening", "read 0"], strict=True
    ):
        assert expected in text
        assert "s3cret" not in text
    assert b"s3cret" not in (tmp_path / "state/checkpoint").read_bytes()


def test_a_bad_address_is_a_clear_error(broker):
    for arguments, status, message in [
        ([f"mqtt://127.0.0.1:{free_port()}/t"], 1, "Connection refused"),
        ([broker.url], 2, "names no topic"),
        ([f"{broker.url}/a/#/b"], 2, "whole last"),
        (["mqtt://u:pa/ss@127.0.0.1:x/t"], 2, "malformed"),
        ([f"{broker.url}/#", "--sink", f"{broker.url}/out"], 2, "read back"),
        (
            [f"{broker.url}/$share/g/#", "--sink", f"mqtt://localhost:{broker.port}/t"],
            2,
            "read back",
        ),
    ]:
        assert message in copstream("run", *arguments, status=status).err


def test_a_clean_stop_in_a_backlog_repeats_nothing(broker, tmp_path):
    sink = tmp_path / "out"
    command = ("run", f"{broker.url}/t", *EVERY_VALUE, "--state", tmp_path / "s", "--sink", sink)
    with running(*command) as process:
        listening(process)
    send(broker, "t", map(str, range(8000)))
    for least in 1, 3000, 8000:
        with running(*command) as process:
            listening(process)
            wait_for(lambda least=least: sink.read_text().count("\n") >= least)
            process.terminate()
            assert process.wait(30) == 0
    assert [json.loads(line)["value"] for line in sink.read_text().splitlines()] == [*range(8000)]


def test_what_comes_again_after_a_break_counts_once(broker, caplog):
    caplog.set_level("INFO", "copstream")
    down, stop = [True], threading.Event()
    # A full outbox holds the acknowledgements back, so that the broker sends everything again.
    options = {"keypoints": "none", "emit": "keypoint", "outbox_mb": 1e-6, "stop": stop}
    with Webhook(iter(lambda: 503 if down[0] else 200, None)) as hook:
        thread = threading.Thread(target=run, args=(f"{broker.url}/t", hook.url), kwargs=options)
        thread.start()
        try:
            wait_for(lambda: "listening" in caplog.text)
            send(broker, "t", ["5"] * 200)
            wait_for(lambda: hook.requests)
            broker.close()
            broker.start()
            wait_for(lambda: f"{broker.url}/t is back" in caplog.text)
            down[0] = False
            send(broker, "t", ["6"])
            wait_for(lambda: hook.accepted and hook.accepted[-1][-1]["value"] == 6)
        finally:
            stop.set()
            thread.join()
    assert [event["value"] for batch in hook.accepted for event in batch] == [5] * 200 + [6]


def test_an_event_over_the_brokers_limit_is_an_error(tmp_path):
    settings = ("allow_anonymous true", "max_packet_size 100")
    with contextlib.closing(Mosquitto(tmp_path, *settings)) as broker:
        error = copstream("run", "-", "--sink", f"{broker.url}/t", stdin="1 3 2", status=1).err
    assert "takes 100 bytes a message" in error


@pytest.mark.parametrize("answer", [b"\x20\2\0\1", b""], ids=["says so", "just closes"])
def test_a_broker_that_refuses_version_5_is_spoken_to_in_311(broker, answer):
    class OldFront(socketserver.BaseRequestHandler):
        def handle(self):
            hello = self.request.recv(1000)
            if b"MQTT\4" not in hello:
                self.request.sendall(answer)
                return
            with socket.create_connection(("127.0.0.1", broker.port)) as back:
                back.sendall(hello)
                other = {back: self.request, self.request: back}
                while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), OldFront) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        url = f"mqtt://127.0.0.1:{front.server_address[1]}"
        with running(
            "run", f"{url}/t", *EVERY_VALUE, "--sink", f"{url}/out", "--sink", "-"
        ) as process:
            listening(process)
            send(broker, "t", ["7"])
            assert json.loads(read_line(process.stdout))["value"] == 7
            process.terminate()
            assert process.wait(30) == 0
        front.shutdown()


def test_bare_words_for_no_reading_are_missing_values(broker):
    with running("run", f"{broker.url}/t", "--na", "offline", *EVERY_VALUE) as process:
        listening(process)
        send(broker, "t", ["1", "nan", "unavailable", "", "None", "offline", "2"])
        events = [json.loads(read_line(process.stdout)) for _ in range(2)]
        process.terminate()
        summary = process.communicate()[1].decode()
    assert [(event["index"], event["value"]) for event in events] == [(0, 1), (6, 2)]
    assert "missing 5 + filtered 0 + rejected 0" in summary


def test_several_topics_and_a_client_id(broker, tmp_path):
    def values_from(topics, sent, *flags):
        addresses = [f"{broker.url}/{topic}" for topic in topics]
        with running("run", *addresses, *EVERY_VALUE, "--state", tmp_path / "s", *flags) as process:
            listening(process)
            for topic in sent:
                send(broker, topic, ["1"])
            keys = [json.loads(read_line(process.stdout))["key"] for _ in range(2)]
            process.terminate()
            assert process.communicate()[0] == b""
        return keys

    assert values_from(["a/+", "b"], ["a/1", "c", "b"], "--client-id", "me") == ["a/1", "b"]
    send(broker, "b", ["2"])  # waits in the session, for a run that no longer wants it
    assert values_from(["a/+", "c"], ["b", "c", "a/2"]) == ["c", "a/2"]
    other = "run", f"{broker.url}/c", *EVERY_VALUE, "--state", tmp_path / "s", "--client-id", "you"
    assert "for the client id me" in copstream(*other, status=1).err
    for topics, message in [(["a/#", "+/b"], "overlap"), (["spBv1.0/#"], "Sparkplug B")]:
        addresses = [f"{broker.url}/{topic}" for topic in topics]
        assert message in copstream("run", *addresses, status=2).err


def test_a_killed_runs_share_goes_to_the_next(broker):
    command = "run", f"{broker.url}/$share/g/t", *EVERY_VALUE
    with running(*command) as process:
        assert "each mines a part" in read_line(process.stderr)
        listening(process)
    with running(*command) as process:
        listening(process)
        send(broker, "t", map(str, range(6)))
        assert [json.loads(read_line(process.stdout))["value"] for _ in range(6)] == [*range(6)]


def test_a_sink_on_a_broker_that_allows_only_qos_0(tmp_path):
    with (
        contextlib.closing(Mosquitto(tmp_path, "allow_anonymous true", "max_qos 0")) as broker,
        running("run", f"{broker.url}/t", "--value", "value", *EVERY_VALUE) as reader,
    ):
        listening(reader)
        flags = *EVERY_VALUE, "--sink", f"{broker.url}/t"
        assert "only QoS 0" in copstream("run", "-", *flags, stdin=lines(range(50))).err
        values = [json.loads(read_line(reader.stdout))["value"] for _ in range(50)]
    assert values == [*range(50)]


def test_a_topic_that_is_not_utf8_is_rejected_and_the_run_goes_on():
    """Mosquitto passes no such topic on, so a stand-in plays a broker that does."""

    class Careless(socketserver.BaseRequestHandler):
        def handle(self):
            if not self.request.recv(1000):
                return
            self.request.sendall(b"\x20\3\0\0\0")
            self.request.sendall(b"\x90\4" + self.request.recv(1000)[2:4] + b"\0\1")
            for topic in b"\xff\xfe", b"spBv1.0/a", b"ok":
                self.request.sendall(
                    bytes([0x30, len(topic) + 4, 0, len(topic)]) + topic + b"\0007"
                )
            self.request.recv(1000)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Careless) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with running(
            "run", f"mqtt://127.0.0.1:{server.server_address[1]}/#", *EVERY_VALUE
        ) as process:
            assert json.loads(read_line(process.stdout))["key"] == "ok"
            process.terminate()
            said = process.communicate()[1].decode()
        server.shutdown()
    assert "is not UTF-8" in said
    assert "Sparkplug B is not read" in said


def test_a_sources_dead_thread_ends_the_run(broker, monkeypatch):
    monkeypatch.setattr(MqttSource, "_on_subscribe", lambda *_: 1 / 0)
    with pytest.raises(CopstreamError, match="its client raised ZeroDivisionError"):
        run(f"{broker.url}/t")


def test_a_sinks_dead_thread_is_started_again(broker, monkeypatch, tmp_path, caplog):
    confirm, faults = _Publisher._on_publish, [ZeroDivisionError()]

    def failing_once(*arguments):
        if faults:
            raise faults.pop()
        confirm(*arguments)

    monkeypatch.setattr(_Publisher, "_on_publish", failing_once)
    monkeypatch.setattr("copstream.connectors.mqtt.sink._TIMEOUT", 0.3)
    (tmp_path / "in").write_text("1\n3\n2\n")
    assert run(tmp_path / "in", f"{broker.url}/t", emit="keypoint").events == 3
    assert "its client raised ZeroDivisionError; starting it again" in caplog.text
