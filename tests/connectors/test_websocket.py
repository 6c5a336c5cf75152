import contextlib
import gzip
import json
import socket
import threading
import time

import pytest
from command import EVERY_VALUE, copstream, read_line, running
from real import data
from servers import Certificates, websocket_server
from websockets.exceptions import ConnectionClosed

from copstream import Sink, run


def replaying(parts, greetings):
    """Sends one part on each connection, and cuts the line after all but the last."""
    parts = list(parts)

    def handler(connection):
        greetings.append(connection.recv())
        with contextlib.suppress(ConnectionClosed):
            for frame in parts.pop(0):
                connection.send(frame)
            if parts:
                connection.ping(ack_on_close=True).wait(30)
                connection.socket.shutdown(socket.SHUT_RDWR)
            connection.recv()

    return handler


@pytest.mark.parametrize("cut", [None, 2000])
def test_the_recording_gives_the_files_events(cut, tmp_path):
    path = data("markets/binance_futures_feed.jsonl")
    flags = (
        "--where",
        "data.e=bookTicker",
        "--value",
        "data.b",
        "--key",
        "data.s",
        "--time",
        "data.T",
    )
    expected = copstream("run", path, *flags, "--state", tmp_path).out.splitlines(True)
    frames, greetings = path.read_text().splitlines(), []
    parts = [frames[:cut], frames[cut:]] if cut else [frames]
    with (
        websocket_server(replaying(parts, greetings)) as url,
        running("run", url, *flags, "--subscribe", "hello") as process,
    ):
        assert [read_line(process.stdout) for _ in expected] == expected
    assert greetings == ["hello"] * len(parts)


def test_a_break_is_a_gap_and_bad_messages_are_counted():
    parts = [["1", "junk", "7" * 2_000_000, "2"], ["7" * 20_000_000], ["5", "6", "4"]]
    flags = ("--subscribe", "x", "--missing", "break", "--emit", "keypoint")
    with websocket_server(replaying(parts, [])) as url, running("run", url, *flags) as process:
        assert [json.loads(read_line(process.stdout))["value"] for _ in range(4)] == [1, 2, 5, 6]
        process.terminate()
        assert b"read 8 = used 5 + missing 0 + filtered 0 + rejected 3" in process.communicate()[1]


def test_tls_and_a_token(tmp_path):
    files = Certificates(tmp_path)

    def guard(connection, request):
        return (
            None
            if request.headers.get("Authorization") == "Bearer t0ken"
            else connection.respond(401, "")
        )

    with websocket_server(replaying([["1"]], []), ssl=files.context, process_request=guard) as url:
        command = ("run", f"{url}/s3cret?key=s3cret", "--subscribe", "s3cret", "--emit", "keypoint")
        trust = {"COPSTREAM_WS_CA_FILE": str(files.ca_file)}
        for env, message in ({}, "not trusted"), (trust, "status 401; see COPSTREAM_WS_TOKEN"):
            error = copstream(*command, env=env, status=1).err
            assert message in error
            assert "s3cret" not in error
        with running(*command, env=trust | {"COPSTREAM_WS_TOKEN": "t0ken"}) as process:
            assert json.loads(read_line(process.stdout))["value"] == 1


def test_a_refused_subscription_is_an_error_at_the_start():
    with websocket_server(lambda c: c.close(1008, c.recv())) as url:
        error = copstream("run", url, "--subscribe", "s3cret", status=1).err
    assert "code 1008; check --subscribe" in error
    assert "s3cret" not in error


def test_a_quiet_feed_is_back_once_its_connection_lasts():
    with (
        websocket_server(replaying([["1"], []], [])) as url,
        running("run", url, "--subscribe", "x") as process,
    ):
        notices = [read_line(process.stderr) for _ in range(3)]
    assert "waiting for it" in notices[1]
    assert "is back" in notices[2]


def test_a_server_that_stops_answering_is_given_up(monkeypatch):
    monkeypatch.setattr("copstream.connectors.websocket.source.PING_AFTER", 0.3)
    stop, connections = threading.Event(), []

    def frozen(connection):
        connections.append(connection)
        if len(connections) == 2:
            stop.set()
        with connection.protocol_mutex:  # keeps the server from answering pings
            stop.wait(30)

    with websocket_server(frozen) as url:
        run(url, stop=stop)
    assert len(connections) == 2


def test_a_feed_that_wants_pings_and_sends_gzip():
    def handler(connection):
        with contextlib.suppress(ConnectionClosed):
            for packed in b"1", b" " * 5_000_000 + b"9", b"2", b"3":
                if connection.recv() == "ping":
                    connection.send("pong")
                    connection.send(gzip.compress(packed))
            for _ in connection:
                pass

    flags = "--ping", "ping", "--ping-every", "20ms", "--keypoints", "none", "--emit", "keypoint"
    with websocket_server(handler) as url, running("run", url, *flags) as process:
        assert [json.loads(read_line(process.stdout))["value"] for _ in range(2)] == [1, 2]
        process.terminate()
        said = process.stderr.read().decode()
    assert "message 4: the record is longer than the limit" in said
    assert "rejected 1" in said


def test_pongs_go_on_while_a_sink_is_slow():
    stop, answered = threading.Event(), threading.Event()

    class Slow(Sink):
        def write(self, events):
            answered.wait(30)
            stop.set()

    def handler(connection):
        with contextlib.suppress(ConnectionClosed):
            for number in range(5000):
                connection.send(str(number))
            if connection.ping().wait(20):
                answered.set()
            connection.recv()

    with websocket_server(handler) as url:
        run(url, Slow(), stop=stop, keypoints="none", emit="keypoint")
    assert answered.is_set()


def test_a_wrong_key_shows_the_feeds_reason_and_not_the_key():
    def handler(connection):
        connection.send('{"status": "connected"}')
        key = json.loads(connection.recv())["key"]
        connection.send(json.dumps({"error": f"authentication failed for {key}"}))
        connection.close(4001, "go away")

    login = '{"action": "auth", "key": "s3cret"}'
    with websocket_server(handler) as url:
        error = copstream("run", url, "--subscribe", login, status=1).err
    assert 'go away {"error": "authentication failed for ***"}' in error
    assert "s3cret" not in error


def test_greetings_do_not_end_the_backoff(caplog):
    stop, connections = threading.Event(), []

    def handler(connection):
        connections.append(connection)
        connection.send('{"status": "connected"}')
        if len(connections) == 3:
            stop.set()

    with caplog.at_level("INFO", "copstream"), websocket_server(handler) as url:
        run(url, stop=stop, records="data")
    assert "waiting for it" in caplog.text
    assert "is back" not in caplog.text


def test_retry_after_is_honoured():
    stop, asked_at = threading.Event(), []

    def guard(connection, request):
        asked_at.append(time.monotonic())
        if len(asked_at) == 3:
            stop.set()
        if len(asked_at) != 2:
            return None
        response = connection.respond(429, "")
        response.headers["Retry-After"] = "2"
        return response

    with websocket_server(lambda _: None, process_request=guard) as url:
        run(url, stop=stop)
    assert asked_at[2] - asked_at[1] >= 2


def test_a_series_keeps_to_one_field_across_a_restart(tmp_path):
    def values_from(*messages):
        flags = "--subscribe", "x", "--state", tmp_path, "--time", "arrival", *EVERY_VALUE
        with (
            websocket_server(replaying([map(json.dumps, messages)], [])) as url,
            running("run", url, *flags) as process,
        ):
            events = [json.loads(read_line(process.stdout)) for _ in range(2)]
            process.terminate()
            said = process.communicate()[1].decode()
        assert all(event["time"] > "2020" for event in events)
        assert "its series is read from 'watts', but its value is in 'volts'" in said
        return [event["value"] for event in events], said

    values, said = values_from({"watts": 1}, {"volts": 230}, {"watts": 2, "time": "1999-01-01"})
    assert values == [1, 2]
    assert "the values are read from the field 'watts'" in said
    assert values_from({"volts": 231}, {"watts": 3}, {"watts": 4})[0] == [3, 4]


@pytest.mark.parametrize("text", ["me:s3cret@host/t", "wss//host/s3cret", "host/?a=1&token=s3cret"])
def test_an_address_without_its_scheme_is_not_quoted(text, tmp_path):
    for words in (text,), ("-", "--sink", text):
        error = copstream("run", *words, status=2, cwd=tmp_path).err
        assert "an address must start with" in error
        assert "s3cret" not in error


def test_a_login_waits_for_its_answer_and_takes_its_secret_from_the_environment(tmp_path):
    early = []

    def handler(connection):
        with contextlib.suppress(ConnectionClosed):
            connection.send("hello")
            key = json.loads(connection.recv())["key"]
            with contextlib.suppress(TimeoutError):
                early.append(connection.recv(0.3))
            if key != 's3"cret':
                connection.send(f"wrong key {key}")
                return
            connection.send("welcome")
            connection.send(f"you asked for {connection.recv()}")
            connection.send("5")
            connection.recv()

    flags = "--login", '{"key": "${KEY}"}', "--login-ok", "welcome", "--subscribe", "all ${KEY}"
    with websocket_server(handler) as url:
        assert "neither KEY nor KEY_FILE" in copstream("run", url, *flags, status=2).err
        error = copstream("run", url, *flags, env={"KEY": "x1y"}, status=1).err
        assert "it last said: wrong key ***" in error
        flags += (*EVERY_VALUE, "--rejects", tmp_path / "bad")
        with running("run", url, *flags, env={"KEY": 's3"cret'}) as process:
            assert json.loads(read_line(process.stdout))["value"] == 5
            process.terminate()
            assert b"cret" not in process.communicate()[1]
    assert json.loads((tmp_path / "bad").read_text())["record"] == "you asked for all ***"
    assert early == []


def test_a_refusal_on_a_connection_that_stays_is_shown():
    parts = [['{"error": null}', '{"success": false, "error": "no such pair"}']]
    with (
        websocket_server(replaying(parts, [])) as url,
        running("run", url, "--subscribe", "x", "--records", "data") as process,
    ):
        notices = [read_line(process.stderr) for _ in range(2)]
    assert 'reports an error: {"success": false, "error": "no such pair"}' in notices[1]


def test_inspect_shows_how_a_feed_is_read():
    trades = [json.dumps({"ts": 1.9e9 + n, "price": 10 + n, "size": 3}) for n in range(30)]
    unsure = ['{"watts": 60, "volts": 231}']
    with websocket_server(replaying([trades], [])) as url:
        shown = copstream("inspect", url, "--subscribe", "x").out
    assert "--value price --time ts" in shown
    assert "2030-03-17T17:46:40Z" in shown
    with websocket_server(replaying([unsure], [])) as url:
        result = copstream("inspect", url, "--subscribe", "x", "--wait", "2s", status=1)
    assert "this message has watts=60, volts=231" in result.out
    assert "no message held a usable record" in result.err
