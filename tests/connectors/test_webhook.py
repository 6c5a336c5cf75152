import json

import pytest
from cases import walk
from command import EVERY_VALUE, copstream, free_port, lines, read_line, running, wait_for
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


def test_a_stop_during_an_outage_saves_what_was_not_delivered(tmp_path):
    (tmp_path / "in.txt").write_text(VALUES)
    command = ("run", tmp_path / "in.txt", "--state", tmp_path / "state")
    down = [True]
    with Webhook(iter(lambda: 503 if down[0] else 200, None)) as hook:
        with running(*command, "--sink", hook.url) as process:
            wait_for(lambda: "waiting" in read_line(process.stderr))
            process.terminate()
            assert process.wait(30) == 0
        down[0] = False
        copstream(*command, "--sink", hook.url)
    numbers = [event["seq"] for batch in hook.accepted for event in batch]
    assert numbers == list(range(max(numbers) + 1))


def test_the_token_goes_only_to_webhooks_with_no_login_of_their_own():
    with Webhook() as pager, Webhook() as slack, Webhook() as other:
        sinks = pager.url, f"slack+{slack.url}", other.url.replace("//", "//u:p@")
        flags = [part for sink in sinks for part in ("--sink", sink)]
        env = {"COPSTREAM_HTTP_TOKEN": "t"}
        copstream("run", "-", "--alert", "above:0", *flags, stdin="1", env=env)
    sent = [hook.requests[0][1]["Authorization"] for hook in (pager, slack, other)]
    assert sent == ["Bearer t", None, "Basic dTpw"]


def test_a_mistyped_address_is_not_quoted():
    for start in "alert:http://", "Alert=http://", "http:/", "web-hook://":
        sink = f"{start}127.0.0.1:{free_port()}/s3cret"
        assert "s3cret" not in copstream("run", "-", "--sink", sink, status=2).err


@pytest.mark.parametrize("command", ["mine", "backtest", "report"])
def test_commands_for_files_do_not_quote_an_address(command, tmp_path):
    output = ("-o", tmp_path / "out.html") if command == "report" else ()
    for address in "ws://127.0.0.1/?token=s3cret", "ws:/127.0.0.1/?token=s3cret":
        for place in (address,), ("-", "--rejects", address):
            error = copstream(command, *place, *output, stdin="1\n", status=2).err
            assert "this command takes files" in error
            assert "s3cret" not in error


def test_an_answer_that_trickles_in_times_out():
    with Webhook(["trickle"]) as hook:
        env = {"COPSTREAM_HTTP_TIMEOUT": "3s"}
        error = copstream("run", "-", "--sink", hook.url, stdin="1", env=env).err
    assert "did not answer in time" in error
    assert hook.accepted


def test_time_spent_waiting_for_a_sink_is_no_silence():
    flags = (*EVERY_VALUE, "--alert", "stale:900ms", "--sink", "-")
    with Webhook([429]) as hook, running("run", "-", *flags, "--sink", hook.url) as process:
        process.stdin.write(b"1\n")
        assert json.loads(read_line(process.stdout))["type"] == "keypoint"
        process.stdin.write(b"2\n")
        assert json.loads(read_line(process.stdout))["type"] == "keypoint"
