"""Incidents in a group, as partitions change hands."""

import on_call
import pytest
from command import copstream, running, wait_for
from servers import Webhook

pytestmark = pytest.mark.long


def test_the_night_pages_the_same_across_a_kill(one, tmp_path):
    def send(*minutes):
        for device, line in on_call.records(*minutes):
            one.producer.send(one.input, line.encode(), device.encode())
        one.producer.flush()

    (tmp_path / "c.toml").write_text(on_call.CONFIG)
    worker = one.worker("--config", tmp_path / "c.toml", "--emit", "resolved")
    with running(*worker):
        send(0, 2)
        wait_for(lambda: one.events()["pump"])
        send(2, 13)
        wait_for(lambda: len(one.events()["boiler"]) == 4)
    send(13)
    with Webhook() as pager:
        sink, key = f"pagerduty+{pager.url}", {"COPSTREAM_PAGERDUTY_KEY": "key"}
        copstream(*worker, "--sink", sink, "--stop-at-end", env=key)
    events = one.events()
    on_call.check(events["pump"] + events["boiler"])
    assert pager.accepted[-1]["event_action"] == "resolve"
    assert pager.accepted[-1]["dedup_key"] == events["pump"][0]["incident"]


def test_the_worker_that_has_a_partition_keeps_its_alerts_firing(topics):
    def refreshed(hook):
        """The series of the last request, once another has followed it."""
        known = len(hook.accepted)
        wait_for(lambda: len(hook.accepted) > known + 1)
        return {alert["labels"]["series"] for alert in hook.accepted[-1]}

    def worker(hook):
        flags = "--alert", "above:80", "--emit", "", "--sink", f"alertmanager+{hook.url}"
        return running(*topics.worker(*flags), env={"COPSTREAM_ALERTMANAGER_RESEND": "100ms"})

    keys = {f"pump{number}" for number in range(16)}
    topics.send((key, 85) for key in sorted(keys))
    with Webhook() as first, Webhook() as second, worker(first):
        wait_for(lambda: topics.events().keys() == keys)
        with worker(second):
            wait_for(lambda: refreshed(first) == keys - refreshed(second) != keys)
            assert not any("endsAt" in alert for body in first.accepted for alert in body)
            topics.send((key, 70) for key in sorted(keys) * 10)

            def ended():
                alerts = [alert for body in first.accepted + second.accepted for alert in body]
                return {alert["labels"]["series"] for alert in alerts if "endsAt" in alert}

            wait_for(lambda: ended() == keys)
