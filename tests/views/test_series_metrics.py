"""The figures of each series on /metrics, as a real Prometheus reads them."""

import contextlib
import json
import math
import shutil
import subprocess
import threading
import time
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import pytest
from command import free_port, wait_for
from prometheus_client.parser import text_string_to_metric_families
from real import ROOT, absent
from runs import ListSink

import copstream

ODD = 'a "b"\\\n} 1é'
COUNT = 16 * 96  # quarters of an hour
WAVE = [50 + 10 * math.sin(n * math.tau / 96) + n * 7 % 5 / 10 for n in range(COUNT)]


class Feed(copstream.Source):
    is_live = True

    def read(self, position):
        times = [1_700_000_000 + 900 * n for n in range(COUNT)]
        yield copstream.Batch(WAVE, times=times, keys=["tide"] * COUNT)
        yield copstream.Batch([99, 3], times=times[-1:] * 2, keys=[ODD, "third"])
        while True:
            time.sleep(0.02)
            yield copstream.Batch([])


@contextlib.contextmanager
def serving(**options):
    port, stop = free_port(), threading.Event()
    options |= {"serve": str(port), "stop": stop, "alerts": ["surprise", "seasonal", "above:90"]}
    (
        run := threading.Thread(target=copstream.run, args=(Feed(), ListSink()), kwargs=options)
    ).start()
    try:
        yield port
    finally:
        stop.set()
        run.join()


def get(port, path, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with (
        contextlib.suppress(OSError),
        urlopen(Request(f"http://127.0.0.1:{port}{path}", headers=headers), timeout=30) as page,
    ):
        return page.read().decode()
    return ""


def samples(text, name):
    every = (each for family in text_string_to_metric_families(text) for each in family.samples)
    return {next(iter(s.labels.values())): s.value for s in every if s.name == f"copstream_{name}"}


@pytest.mark.long
def test_series_over_the_limit_are_counted(caplog):
    with serving(metrics_series=2) as port:
        wait_for(lambda: samples(get(port, "/metrics"), "series_left_out").get("limit"))
        text = get(port, "/metrics")
    assert samples(text, "series_left_out") == {"limit": 1, "token": 0}
    assert samples(text, "value") == {"tide": WAVE[-1], ODD: 99}
    assert samples(text, "incidents_open") == {"tide": 0, ODD: 1}
    assert samples(text, "expected") == {"tide": pytest.approx(WAVE[-1], abs=1.5)}
    assert samples(text, "surprise_score") == {"tide": pytest.approx(0.49, abs=0.5)}
    assert caplog.text.count("leaves out 1 series; see --metrics-series") == 1


@pytest.mark.long
def test_prometheus_reads_them_with_the_token_and_runs_the_dashboard(tmp_path, monkeypatch):
    if not shutil.which("prometheus"):
        absent("prometheus is not installed")
    monkeypatch.setenv("COPSTREAM_SERVE_TOKEN", "sesame")
    with serving() as port, contextlib.ExitStack() as stack:
        job = {"job_name": "copstream", "scrape_interval": "200ms"}
        job["authorization"] = {"credentials": "sesame"}
        job["static_configs"] = [{"targets": [f"127.0.0.1:{port}"]}]
        (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        flags.append("--scrape.discovery-reload-interval=100ms")
        flags.append(f"--web.listen-address=127.0.0.1:{(own := free_port())}")
        server = subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.enter_context(server)
        stack.callback(server.kill)

        wait_for(lambda: len(samples(get(port, "/metrics", "sesame"), "value")) == 3)
        for token in None, "wrong":
            text = get(port, "/metrics", token)
            assert "copstream_series 3.0" in text
            assert "key=" not in text
            assert samples(text, "series_left_out") == {"limit": 0, "token": 3}
        text = get(port, "/metrics", "sesame").encode()
        checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        assert checked.returncode == 0, checked.stderr

        def query(text):
            answer = get(own, f"/api/v1/query?{urlencode({'query': text})}")
            return json.loads(answer)["data"]["result"] if answer else []

        wait_for(lambda: len(query("copstream_value")) == 3)
        values = {
            each["metric"]["key"]: float(each["value"][1]) for each in query("copstream_value")
        }
        assert values == {"tide": WAVE[-1], ODD: 99, "third": 3}
        dashboard = json.loads((ROOT / "examples/service/grafana.json").read_text())
        queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        assert len(queries) > 4
        every_key = dashboard["templating"]["list"][1]["allValue"]
        assert [each for each in queries if not query(each.replace("$key", every_key))] == []
