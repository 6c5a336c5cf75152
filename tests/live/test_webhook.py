import json
from itertools import repeat

from cases import walk
from command import copstream, free_port, lines, read_line, running
from servers import Certificates, Webhook

VALUES = lines(walk(1, 1500))


def test_a_webhook_that_fails_hangs_and_throttles_gets_every_event_in_order():
    with Webhook([429, 200, 500, "hang", "drop", 200, 413]) as hook:
        result = copstream(
            "run",
            "-",
            "--sink",
            hook.url,
            "--sink",
            "-",
            stdin=VALUES,
            env={"COPSTREAM_HTTP_TIMEOUT": "3s"},
        )
    assert [event for batch in hook.accepted for event in batch] == result.events
    assert hook.requests[1][0] - hook.requests[0][0] >= 2  # as Retry-After asked
    assert "status 429; waiting" in result.err


def test_each_sink_takes_its_own_types_and_slack_gets_plain_text(tmp_path):
    text = "k,value\n" + lines(f"<!channel>,{value}" for value in [1, 2, 9])
    with Webhook() as hook, Webhook() as slack:
        sinks = (
            "--sink",
            f"alert={hook.url}",
            "--sink",
            f"slack+{slack.url}",
            "--sink",
            tmp_path / "all",
        )
        copstream(
            "run",
            "-",
            "--key",
            "k",
            "--keypoints",
            "none",
            "--alert",
            "above:5",
            *sinks,
            stdin=text,
        )
    [[alert]], [message] = hook.accepted, slack.accepted
    assert [json.loads(line)["type"] for line in (tmp_path / "all").read_text().splitlines()] == [
        "alert",
        "cops",
    ]
    assert message["text"] == alert["message"].replace("<!channel>", "&lt;!channel&gt;")
    assert "none are made" in copstream("run", "-", "--sink", "alert=-", status=2).err


def test_errors_name_the_cause_and_no_secret(tmp_path):
    files = Certificates(tmp_path)
    trust = {"COPSTREAM_HTTP_CA_FILE": str(files.ca_file), "COPSTREAM_HTTP_TOKEN": "s3cret"}
    with Webhook([401, 302], files.context) as hook:
        for url, env, message in [
            (f"http://127.0.0.1:{free_port()}", {}, "Connection refused"),
            (hook.url, {}, "not trusted"),
            (hook.url, trust, "status 401"),
            (hook.url, trust, "status 302"),
        ]:
            error = copstream(
                "run", "-", "--sink", f"{url}/s3cret", stdin=VALUES, env=env, status=1
            ).err
            assert message in error
            assert "s3cret" not in error
    assert hook.requests[0][1]["Authorization"] == "Bearer s3cret"


def test_a_stop_during_an_outage_saves_nothing_that_was_not_delivered(tmp_path):
    (tmp_path / "in.txt").write_text(VALUES)
    command = ("run", tmp_path / "in.txt", "--state", tmp_path / "state")
    with Webhook(repeat(503)) as hook, running(*command, "--sink", hook.url) as process:
        assert "waiting" in read_line(process.stderr)
        process.terminate()
        assert process.wait(30) == 1
    assert copstream(*command).events[0]["seq"] == 0
