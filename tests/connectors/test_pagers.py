"""The services for people on call: a real Alertmanager, and stand-ins for the others."""

import contextlib
import json
import logging
import shutil
import subprocess
import urllib.request
from collections import Counter

import pytest
from command import copstream, free_port, wait_for
from paging import alert, resolved, sending
from real import absent
from servers import Webhook

from copstream.connectors.addresses import open_sink
from copstream.connectors.digest import digest
from copstream.runtime.delivery.transport import RefusedError, UnavailableError
from copstream.runtime.options import make_options

FLOOD = [alert(f"sensor{number}", "stale") for number in range(200)]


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

    def firing(shown=lambda labels: labels.get("series", "")):
        with (
            contextlib.suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v2/alerts") as response,
        ):
            return sorted(shown(each["labels"]) for each in json.load(response))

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


class Ntfy(Webhook):
    """A server with attachments turned off."""

    def answer(self, body):
        self.words = b'{"code":40014,"http":400,"error":"attachments not allowed"}'
        is_text = body.startswith(b"{") and len(json.loads(body)["message"].encode()) < 4096
        return 200 if is_text else 400


def ntfy(server, topics="plant"):
    return f"apprise+ntfy://127.0.0.1:{server.server_port}/{topics}?mode=private"


@pytest.mark.parametrize("name", ["boiler-in-the-hall", "котёл" * 2, "🔥" * 3])
def test_a_message_to_ntfy_never_becomes_an_attachment(name):
    events = [alert(f"{name}{number}") for number in range(90)]
    with Ntfy() as server, sending(ntfy(server), *events) as sender:
        assert (sender.delivered, len(server.requests)) == (90, len(server.accepted))


@pytest.mark.parametrize(("code", "kind"), [(40301, RefusedError), (42901, UnavailableError)])
def test_ntfys_long_codes_tell_a_refusal_from_an_outage(code, kind):
    with Webhook([code // 100], words=json.dumps({"code": code, "error": "no"})) as server:
        transport = open_sink(ntfy(server), make_options(), None).transport
        with pytest.raises(kind, match=str(code)):
            transport.send([json.dumps(alert("k").to_dict()).encode()])


@pytest.mark.parametrize("more", ["", "&retry=1&wait=0"])
def test_a_failing_apprise_target_neither_repeats_nor_holds_up_messages_to_another(more):
    class HalfDown(Webhook):
        down = "b"

        def answer(self, body):
            return 503 if json.loads(body)["topic"] == self.down else 200

    def told(topic):
        return [body["message"][0] for body in server.accepted if body["topic"] == topic]

    events = [json.dumps(alert(key).to_dict()).encode() for key in "xyz"]
    with HalfDown() as server:
        transport = open_sink(ntfy(server, "a/b") + more, make_options(), None).transport
        for count in 1, 1, 2, 2:
            with pytest.raises(UnavailableError):
                transport.send(events[:count])
        assert (told("a"), told("b")) == (["x", "y"], [])
        server.down = None
        assert [list(transport.send(events[start:]).places) for start in range(3)] == [[0]] * 3
    assert told("a") == told("b") == ["x", "y", "z"]


@pytest.mark.parametrize(
    ("status", "words", "counts"),
    [
        (400, '{"status":"invalid event","errors":["\'timestamp\' is invalid"]}', (1, 1, 0)),
        (413, "", (1, 1, 0)),
        (400, "Invalid routing key", (0, 0, 2)),
        (403, "", (0, 0, 2)),
    ],
)
def test_pagerduty_drops_an_invalid_event_but_keeps_all_for_a_bad_key(
    monkeypatch, status, words, counts
):
    monkeypatch.setenv("COPSTREAM_PAGERDUTY_KEY", "s3cret")
    with (
        Webhook([status], words=words) as hook,
        sending(f"pagerduty+{hook.url}", alert("a"), alert("b")) as sender,
    ):
        assert (sender.delivered, sender.dropped, sender.outbox.count) == counts
        assert [body["dedup_key"] for body in hook.accepted] == ["b/above"] * counts[0]


def test_alertmanager_keeps_apart_two_incidents_with_one_name(tmp_path):
    port, labels = free_port(), {"team": "boilers"}
    address = f"alertmanager+http://127.0.0.1:{port}"
    low, high = (alert("k", incident=name, labels=labels) for name in ("low", "high"))

    def shown(labels):
        return labels["team"], labels.get("incident", "")

    with alertmanager(tmp_path, port) as firing:
        with sending(address, low, high, state=tmp_path):
            assert firing(shown) == [("boilers", ""), ("boilers", "high")]
        with sending(address, resolved("k", incident="low"), state=tmp_path) as sender:
            wait_for(lambda: firing(shown) == [("boilers", "high")], 10)
            sender.write([resolved("k", incident="high")])
            wait_for(lambda: firing() == [], 10)


def test_alertmanager_gets_alerts_and_reminders_in_batches_that_fit(monkeypatch):
    class Narrow(Webhook):
        def answer(self, body):
            return 413 if len(body) > 3000 else 200

    def counts():
        return Counter(each["labels"]["series"] for body in hook.accepted[:] for each in body)

    monkeypatch.setenv("COPSTREAM_ALERTMANAGER_RESEND", "200ms")
    events = [*FLOOD[:20], alert("k" * 3000), *FLOOD[20:40]]
    with Narrow() as hook, sending(f"alertmanager+{hook.url}", *events) as sender:
        assert (sender.delivered, sender.dropped) == (40, 1)
        wait_for(lambda: min(counts().values()) > 1)
    assert set(counts()) == {event.key for event in FLOOD[:40]}


def test_labels_reach_pagerduty_slack_and_apprise(monkeypatch):
    monkeypatch.setenv("COPSTREAM_PAGERDUTY_KEY", "key")
    event = alert("k", labels={"group": "hall", "team": "<!here>"})
    with Webhook() as hook:
        for address in f"pagerduty+{hook.url}", f"slack+{hook.url}", ntfy(hook):
            with sending(address, event):
                pass
    pagerduty, slack, apprise = hook.accepted
    assert pagerduty["payload"]["group"] == "hall"
    assert pagerduty["payload"]["custom_details"]["labels"] == event.labels
    assert slack["text"].endswith(" (group=hall, team=&lt;!here&gt;)")
    assert apprise["message"].endswith(" (group=hall, team=<\u200b!here>)")


def test_a_folded_line_shows_the_labels_that_its_alerts_share():
    events = [alert(f"s{n}", labels={"room": str(n), "team": "a"}).to_dict() for n in range(50)]
    assert digest(events, 200, str)[0].startswith("50 alerts of above (team=a): s0, s1")


@pytest.mark.parametrize(
    ("scheme", "label", "reason"),
    [
        ("alertmanager+http", 'severity = "x"', "copstream sets"),
        ("alertmanager+http", '"on-call" = "x"', "digits and _"),
        ("mqtt", 'team = "a\\uFFFF"', "does not allow the character"),
    ],
)
def test_a_label_that_a_sink_cannot_take_is_refused_at_the_start(tmp_path, scheme, label, reason):
    config = tmp_path / "run.toml"
    config.write_text(f'[[alert]]\nrule = "above:1"\nlabels = {{ {label} }}\n')
    with Webhook() as hook:
        sink = f"{scheme}://127.0.0.1:{hook.server_port}/t"
        error = copstream("run", "-", "--config", config, "--sink", sink, status=2).err
    assert "run.toml: alert 1: " in error
    assert reason in error


def test_alertmanager_is_not_reminded_of_an_incident_that_was_handed_over(monkeypatch):
    monkeypatch.setenv("COPSTREAM_ALERTMANAGER_RESEND", "200ms")
    with Webhook() as hook, sending(f"alertmanager+{hook.url}", alert("a"), alert("b")) as sender:
        sender.hand_over(["a/above"])
        wait_for(lambda: [each["labels"]["series"] for each in hook.accepted[-1]] == ["b"], 10)
    assert not any("endsAt" in each for body in hook.accepted for each in body)
