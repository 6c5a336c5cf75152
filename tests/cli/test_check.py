"""run --check tries each part of a run, and sends, takes and changes nothing."""

import contextlib
import json

import pytest
from command import EVERY_VALUE, free_port, read_line, running, wait_for
from command import copstream as command
from paho.mqtt import publish
from servers import Mosquitto, Webhook, websocket_server
from timeline import readings, write

import copstream
from copstream.app.check import check
from copstream.runtime.options import make_options

READ = {"key": "key", "time": "time", "value": "temp"}


def found(source, *sinks, **options):
    """By the first word of each part, or two for a sink: whether it is fine, and what was said."""
    return {
        " ".join(each.part.split()[: 1 + each.part.startswith("sink")]): each[1:]
        for each in check(source, sinks, make_options(check=True, **options))
    }


def failed(source, *sinks, **options):
    findings = found(source, *sinks, **options)
    return {part: text for part, (is_fine, text) in findings.items() if not is_fine}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_no_file_is_made_or_changed_and_nothing_is_sent(tmp_path):
    source, old = write(tmp_path / "in.csv", readings(1, 50)), tmp_path / "old.jsonl"
    old.write_text("precious\n")
    before = contents(tmp_path)
    with Webhook() as hook:
        sinks = old, tmp_path / "new.jsonl", hook.url
        options = READ | {"state": tmp_path / "state", "history": source, "emit": "keypoint"}
        assert copstream.run(source, sinks, check=True, **options).read == 0
        findings = found(source, *sinks, **options)
    assert not hook.requests
    assert contents(tmp_path) == before
    assert "used 100" in findings["source"][1]
    assert "used 100" in findings["history"][1]
    assert "overwrite" in findings["sink 1"][1]
    assert "without sending" in findings["sink 3"][1]


@pytest.mark.long
def test_the_command_names_each_part_that_fails_and_no_secret(tmp_path):
    down = f"user:hunter2@127.0.0.1:{free_port()}"
    sinks = [f"http://{down}/hunter2", "no/folder.jsonl", "fine.jsonl", f"mqtt://{down}/out"]
    sinks += ["htp://hunter2", f"kafka://{down}/out"]
    config = f'check = true\nstate = "state"\nhistory = "gone.csv"\nsink = {json.dumps(sinks)}\n'
    (tmp_path / "config.toml").write_text(config)
    result = command(
        "run", f"ws://{down}/hunter2", "--config", "config.toml", status=1, cwd=tmp_path
    )
    fine = [line.split()[0] == "ok" for line in result.out.splitlines()]
    assert fine == [True, False, False, False, False, True, False, False, False, True]
    assert "source ws://127.0.0.1" in result.err
    assert "sink 2 no/folder.jsonl" in result.err
    assert "hunter2" not in result.out + result.err
    assert [path.name for path in tmp_path.iterdir()] == ["config.toml"]


def test_it_refuses_what_the_run_would_refuse(tmp_path):
    source, out = write(tmp_path / "in.csv", readings(1, 50)), tmp_path / "out"
    options = READ | {"state": tmp_path / "state", "emit": "keypoint"}
    copstream.run(source, out, **options)
    other = write(tmp_path / "other.csv", readings(2, 60))
    for part, given, sink, more in [
        (None, source, out, {"alerts": "above:70", "history": tmp_path / "gone.csv"}),
        ("state", source, out, {"min_swing": 3}),
        ("state", source, out, {"key": None}),
        ("source", other, out, {}),
        ("source", source, out, {"state": None, "value": "nothing"}),
        ("sink 1", source, other, {}),
        ("settings", source, f"alert={out}", {}),
        ("settings", source, out, {"history": "14d"}),
        (None, source, out, {"min_swing": 3, "relearn": True}),
    ]:
        before = contents(tmp_path)
        assert list(failed(given, sink, **options | more)) == [part] * bool(part)
        assert contents(tmp_path) == before
        with pytest.raises(copstream.CopstreamError) if part else contextlib.nullcontext():
            copstream.run(given, sink, **options | more)


def test_a_source_of_your_own_is_not_read():
    class Own(copstream.Source):
        def read(self, position):
            raise AssertionError

    assert "not tried" in found(Own())["source"][1]


def test_a_websocket_gets_the_login_and_no_subscription():
    heard = []

    def feed(connection):
        for message in connection:
            heard.append(message)
            connection.send("welcome") if message == "right" else connection.close(1008)

    with websocket_server(feed) as url:
        session = {"subscribe": ["ticks"], "login_ok": "welcome"}
        assert not failed(url, login="right", **session)
        assert "--login-ok" in failed(url, login="wrong", **session)["source"]
    assert heard == ["right", "wrong"]


@pytest.mark.long
def test_it_does_not_disturb_a_run_on_mqtt(tmp_path):
    out, state = tmp_path / "out", tmp_path / "state"
    with contextlib.closing(Mosquitto(tmp_path)) as broker:
        source = f"{broker.url}/t"
        flags = "--client-id", "one", "--state", state, "--sink", out
        options = {"client_id": "one", "state": state, "keypoints": "none", "emit": "keypoint"}
        with running("run", source, *EVERY_VALUE, *flags) as process:
            wait_for(lambda: "listening" in read_line(process.stderr))
            for value in 1, 2:
                assert not failed(source, out, f"{broker.url}/events", **options)
                publish.single("t", value, 1, hostname="127.0.0.1", port=broker.port)
                wait_for(lambda: out.read_text().count("\n") == value)  # noqa: B023
            process.terminate()
            assert b"lost" not in process.communicate()[1]
        assert "client id one" in failed(source, **options | {"client_id": "two"})["source"]


def test_a_refused_mqtt_login_fails(tmp_path):
    with contextlib.closing(Mosquitto(tmp_path, "allow_anonymous false")) as broker:
        assert failed(f"{broker.url}/t", f"{broker.url}/out").keys() == {"source", "sink 1"}
