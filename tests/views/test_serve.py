import contextlib
import http.client
import json
import re

from command import EVERY_VALUE, copstream, free_port, read_line, running, wait_for
from servers import Webhook


def get(port, path, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as link:
        link.request("GET", path, headers=headers)
        response = link.getresponse()
        return response.status, response.read().decode()


def test_metrics_and_health():
    port, down = free_port(), [False]
    flags = (
        "--key",
        "k",
        "--on-error",
        "skip",
        *EVERY_VALUE,
        "--serve",
        port,
    )
    with (
        Webhook(iter(lambda: 503 if down[0] else 200, None)) as hook,
        running("run", "-", *flags, "--sink", hook.url) as process,
    ):
        assert f"http://127.0.0.1:{port}" in read_line(process.stderr)
        process.stdin.write(b"k,value\nalpha,1\nbeta,2\nbeta,x\n")
        wait_for(lambda: "copstream_series 2.0" in get(port, "/metrics")[1])
        text = get(port, "/metrics")[1]
        assert 'copstream_records_total{outcome="rejected"} 1.0' in text
        assert 'copstream_events_total{type="keypoint"} 2.0' in text
        assert all(re.match("#|copstream_", line) for line in text.splitlines())
        assert get(port, "/healthz") == (200, "ok\n")
        assert get(port, "/metrics", Host="evil.example")[0] == 403
        assert "already in use" in copstream("run", "-", "--serve", port, status=1).err
        down[0] = True
        process.stdin.write(b"beta,3\n")
        wait_for(lambda: get(port, "/healthz")[0] == 503)
        down[0] = False
        wait_for(lambda: get(port, "/healthz")[0] == 200)


def test_a_silent_series_gives_one_alert_each_time():
    with running("run", "-", "--key", "k", "--emit", "", "--alert", "stale:300ms") as process:
        process.stdin.write(b"k,value\na,1\nb,1\n")
        alerts = [json.loads(read_line(process.stdout)) for _ in range(2)]
        process.stdin.write(b"a,\nb,2\n")  # a missing value is no sign of life
        alerts.append(json.loads(read_line(process.stdout)))
    assert [(alert["key"], alert["seq"]) for alert in alerts] == [("a", 0), ("b", 0), ("b", 1)]
    assert alerts[0]["message"] == "a: No value has come for 300ms."
    assert alerts[0]["silent_seconds"] >= 0.3
