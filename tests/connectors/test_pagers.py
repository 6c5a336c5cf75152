"""The services for people on call: a real Alertmanager, and stand-ins for the others."""

import contextlib
import json
import logging
import shutil
import subprocess
import threading
import urllib.request

import pytest
from command import copstream, free_port, wait_for
from real import absent
from servers import Webhook

from copstream.connectors.addresses import open_sink
from copstream.connectors.digest import digest
from copstream.events import AlertEvent, ResolvedEvent
from copstream.runtime.delivery.delivery import Delivery
from copstream.runtime.options import make_options

TIME = "2020-01-02T03:04:05.123456789Z"


def alert(key, rule="above", severity="critical"):
    fields = {"incident": f"{key}/{rule}", "name": rule, "severity": severity}
    return AlertEvent(key, 0, 0, TIME, rule, f"{key}: {rule} has fired, as you see.", **fields)


def resolved(key, rule="above"):
    return ResolvedEvent(key, 1, 1, TIME, rule, f"{key}: over.", f"{key}/{rule}", rule, "critical")


FLOOD = [alert(f"sensor{number}", "stale") for number in range(200)]


@contextlib.contextmanager
def sending(address, *events, state=None):
    sender = open_sink(address, make_options(), None)
    with contextlib.closing(Delivery([sender], threading.Event())) as delivery:
        delivery.start(state)
        sender.write(events)
        delivery.drain()
        yield sender


def test_pagerduty_opens_and_resolves_and_its_key_is_kept_nowhere(monkeypatch, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("COPSTREAM_PAGERDUTY_KEY", "s3cret")
    monkeypatch.setenv("COPSTREAM_HTTP_TOKEN", "another's")
    events = alert("k" * 2000), resolved("k" * 2000)
    with (
        Webhook([503], words="no s3cret") as hook,
        sending(f"pagerduty+{hook.url}/?s3cret", *events, state=tmp_path),
    ):
        trigger, resolve = hook.accepted
    payload, incident = trigger["payload"], trigger["dedup_key"]
    assert resolve == {"routing_key": "s3cret", "event_action": "resolve", "dedup_key": incident}
    assert (trigger["event_action"], payload["severity"]) == ("trigger", "critical")
    assert (len(payload["summary"]), len(incident)) == (1024, 64)
    assert hook.requests[0][1]["Authorization"] is None
    assert "s3cret" not in caplog.text
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.iterdir())


def test_at_pagerduty_an_alarm_passes_a_flood_on_one_connection(monkeypatch):
    monkeypatch.setenv("COPSTREAM_PAGERDUTY_KEY", "key")
    with Webhook() as hook, sending(f"pagerduty+{hook.url}", *FLOOD, alert("sensor90")):
        sent = [body["dedup_key"] for body in hook.accepted]
    assert sent[:3] == ["sensor90/stale", "sensor90/above", "sensor0/stale"]
    assert (len(set(sent)), len(hook.clients)) == (201, 1)


def test_slack_gets_a_flood_and_an_alarm_in_one_message():
    with Webhook() as hook, sending(f"slack+{hook.url}", *FLOOD, alert("<!here>\nboiler")):
        [message] = hook.accepted
    assert message["text"].splitlines()[200].startswith("&lt;!here&gt; boiler: above")


def test_a_flood_that_does_not_fit_is_folded_and_the_alarm_is_not():
    events = [*FLOOD, *(resolved(f"sensor{n}", "stale") for n in range(5)), alert("boiler")]
    text, count = digest([event.to_dict() for event in events], 400, str)
    assert (count, len(text) <= 400) == (206, True)
    assert alert("boiler").message in text.splitlines()
    assert "200 alerts of stale (5 series resolved): sensor5, sensor6" in text


def test_apprise_sends_keys_as_text_and_reports_a_refusal(caplog):
    caplog.set_level(logging.INFO)
    with Webhook([200, 410]) as hook:
        address = f"apprise+json://127.0.0.1:{hook.server_port}/s3cret"
        with sending(address, alert("@everyone <@1> [a](b)"), resolved("b")):
            text = hook.accepted[0]["message"]
        with sending(address, alert("k")) as sender:
            assert sender.refused
            assert "410" in sender.reason
    assert text.replace("\u200b", "").startswith("@everyone <@1> [a](b): above")
    assert not any(markup in text for markup in ("@everyone", "<@", "]("))
    assert text.endswith("Resolved: b: over.")
    assert "s3cret" not in caplog.text


def test_a_pager_that_is_set_up_wrongly_is_an_error():
    host = f"http://127.0.0.1:{free_port()}/s3cret"
    for sink, message in [
        (f"pagerduty+{host}", "COPSTREAM_PAGERDUTY_KEY"),
        (f"cops=alertmanager+{host}", "only alert and resolved"),
        ("apprise+nothing://s3cret", "URL that Apprise knows"),
    ]:
        error = copstream("run", "-", "--alert", "above:1", "--sink", sink, status=2).err
        assert message in error
        assert "s3cret" not in error


@contextlib.contextmanager
def alertmanager(folder, port):
    if not (program := shutil.which("prometheus-alertmanager")):
        absent("prometheus-alertmanager is not installed")
    (folder / "config").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    flags = [f"--config.file={folder}/config", f"--storage.path={folder}/data"]
    flags += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]

    def firing():
        with (
            contextlib.suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v2/alerts") as response,
        ):
            return sorted(each["labels"].get("series", "") for each in json.load(response))

    with subprocess.Popen([program, *flags], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: firing() is not None)
            yield firing
        finally:
            process.kill()


@pytest.mark.parametrize("restarted", [False, True])
def test_alertmanager_is_reminded_of_what_is_open(tmp_path, monkeypatch, restarted):
    monkeypatch.setenv("COPSTREAM_ALERTMANAGER_RESEND", "200ms")
    port = free_port()
    address = f"alertmanager+http://127.0.0.1:{port}"
    events = alert("a"), alert("b"), resolved("a"), resolved("b"), alert("b"), alert("", "no-data")
    with contextlib.ExitStack() as run:
        with alertmanager(tmp_path, port) as firing:
            sender = run.enter_context(sending(address, *events, state=tmp_path))
            wait_for(lambda: firing() == ["", "b"], 5)
        if restarted:
            run.close()
            sender = run.enter_context(sending(address, state=tmp_path))
        with alertmanager(tmp_path, port) as firing:  # which has forgotten all
            wait_for(lambda: firing() == ["", "b"], 20)
            sender.write([resolved("b")])
            wait_for(lambda: firing() == [""], 5)


def test_a_breach_pages_and_resolves_and_no_other_sink_sees_a_type_it_did_not_ask_for():
    with Webhook() as pager:
        flags = "--alert", "above:80", "--sink", f"pagerduty+{pager.url}", "--sink", "-"
        values, key = "70\n85\n" + "70\n" * 10, {"COPSTREAM_PAGERDUTY_KEY": "key"}
        [told] = copstream("run", "-", "--emit", "", *flags, stdin=values, env=key).events
    sent = [(body["event_action"], body["dedup_key"]) for body in pager.accepted]
    assert sent == [("trigger", told["incident"]), ("resolve", told["incident"])]
