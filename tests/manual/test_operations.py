"""The commands and config files of the pages for an engineer on call work as they are shown."""

import getpass
import json
import re
import shutil
import subprocess
import sys
import urllib.request
from contextlib import closing
from pathlib import Path

import pytest
from command import COMMAND, copstream, free_port, read_line, running, wait_for
from manual import blocks, output_of, run_page, text_of
from paho.mqtt import publish
from real import ROOT, absent
from servers import Mosquitto, Webhook
from topics import Topics, shared_port

PAGES = [
    "docs/alerts.md",
    "docs/delivery.md",
    "docs/timeline.md",
    "docs/service.md",
    "docs/production.md",
    "docs/kafka.md",
]
PAGERDUTY = "https://events.pagerduty.com"
UNIT = (ROOT / "examples/service/copstream.service").read_text()

pytestmark = pytest.mark.long


def replaced(text, replacements):
    return re.sub("|".join(map(re.escape, replacements)), lambda old: replacements[old[0]], text)


def actions(pager):
    return [request["event_action"] for request in pager.accepted]


def test_alerts(tmp_path):
    rules, mutes = blocks("docs/alerts.md", "toml")
    (tmp_path / "rules.toml").write_text(rules)
    output = run_page("docs/alerts.md", tmp_path)
    assert '"name":"below:95"' in output
    (tmp_path / "muted.toml").write_text(f"{rules}\n{mutes}")
    muted = copstream("run", "--config", "muted.toml", "--emit", "resolved", cwd=tmp_path).events
    events = [json.loads(line) for line in output.splitlines() if '"name":"low flow"' in line]

    def days(events):
        return {event["time"][:10] for event in events if event["type"] == "alert"}

    assert days(muted)
    assert days(events) - days(muted) == {"2025-01-16"}


def test_delivery(tmp_path):
    [config] = blocks("docs/delivery.md", "toml")
    with Webhook() as pager:
        assert PAGERDUTY in config
        (tmp_path / "pager.toml").write_text(config.replace(PAGERDUTY, pager.url))
        run_page("docs/delivery.md", tmp_path)
    incidents = len((tmp_path / "incidents.jsonl").read_text().splitlines()) // 2
    assert incidents
    assert actions(pager) == ["trigger", "resolve"] * incidents
    assert pager.accepted[0]["payload"]["custom_details"]["labels"] == {"team": "pumps"}


def test_timeline(tmp_path):
    assert run_page("docs/timeline.md", tmp_path).count("learning from 15,000 kept values") == 2
    [config] = blocks("docs/timeline.md", "toml")
    with closing(Mosquitto(tmp_path)) as broker:
        (tmp_path / "live.toml").write_text(config.replace("mqtt://localhost", broker.url))
        flags = "--config", "live.toml", "--alert", "*/flow=below:50", "--emit", "resolved"
        with running("run", *flags, cwd=tmp_path) as run:
            assert "listening" in read_line(run.stderr)
            publish.single("plant/pump1/flow", "0", 1, hostname="127.0.0.1", port=broker.port)
            alert = json.loads(read_line(run.stdout))
    assert (alert["key"], alert["index"]) == ("plant/pump1/flow", 3000)


def test_production(tmp_path):
    assert "read 500 = used 500" in run_page("docs/production.md", tmp_path)


def test_the_metrics_of_production_are_served(tmp_path):
    named = set(re.findall(r"`(copstream_\w+)`", text_of("docs/production.md")))
    port = free_port()

    def has_all():
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=5) as answer:
                return named <= set(re.findall(r"# HELP (\w+)", answer.read().decode()))
        except OSError:
            return False

    with closing(Topics(shared_port(), partitions=1)) as topics, Webhook() as hook:
        topics.send([("a", 1), ("a", 2)])
        flags = "--serve", port, "--sink", hook.url, "--alert", "above:1"
        with running("run", topics.url(topics.input), *flags):
            wait_for(has_all, 30)


def test_prometheus_takes_the_scrape_config(tmp_path):
    if not shutil.which("promtool"):
        absent("Prometheus is not installed")
    [config] = blocks("docs/production.md", "yaml")
    (tmp_path / "copstream-token").write_text("token")
    (tmp_path / "scrape.yml").write_text(config.replace("/etc/prometheus", str(tmp_path)))
    output_of("promtool check config scrape.yml", tmp_path)


def test_kafka(tmp_path):
    with closing(Topics(shared_port())) as topics:
        own = {
            "9092/ticks": f"9092/{topics.input}",
            "9092/events": f"9092/{topics.output}",
            "9092/dead": f"9092/{topics.rejects}",
            "--group demo": f"--group {topics.group}",
            "--group pager": f"--group {topics.group}-pager",
        }
        output = run_page("docs/kafka.md", tmp_path, own)
        assert len(topics.events()) == 8
    assert "the alert surprise: 8 watching" in output
    assert "read 0 = used 0" in output  # all of it was history


class Service:
    """Runs the root commands of service.md in a folder, and stands in for systemd.

    It creates no user and installs nothing: `bin` links to the copstream under test.
    """

    def __init__(self, folder, addresses):
        self.folder, self.process = folder, None
        self.paths = {path: f"{folder}{path}" for path in ("/var/lib", "/etc/", "/opt/", "/root/")}
        self.addresses = addresses
        for path in "etc/systemd/system", "opt/copstream/bin", "root":
            (folder / path).mkdir(parents=True)
        (folder / "opt/copstream/bin/copstream").symlink_to(COMMAND)

    def local(self, text):
        return replaced(text, self.paths | self.addresses)

    def run(self, block):
        script, output = [], ""
        for line in re.findall(r"^# (.*)", block, re.MULTILINE):
            if line.startswith("systemctl "):
                output += output_of("\n".join(script), self.folder)
                script = []
                getattr(self, line.split()[1])()
            elif not re.match(r"useradd |python3 -m venv |\S+/pip install ", line):
                as_this_user = {
                    "runuser -u copstream -- ": "",
                    "-o copstream": f"-o {getpass.getuser()}",
                    "python3": sys.executable,
                }
                script.append(replaced(self.local(line), as_this_user))
        return output + output_of("\n".join(script), self.folder)

    def unit(self):
        return self.local((self.folder / "etc/systemd/system/copstream.service").read_text())

    def start(self):
        setting = dict(re.findall(r"^(\w+)=-?(.*)", self.unit(), re.MULTILINE))
        script = f"set -a; . {setting['EnvironmentFile']}; exec {setting['ExecStart']} 2>journal"
        self.process = subprocess.Popen(["bash", "-ec", script], cwd=setting["WorkingDirectory"])

    enable = start

    def reload(self):
        [command] = re.findall(r"^ExecReload=/bin/(.*)", UNIT, re.MULTILINE)
        output_of(command, self.folder, {"MAINPID": str(self.process.pid)})

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) in (0, 143)

    def logs(self, words):
        journal = self.folder / "var/lib/copstream/journal"
        wait_for(lambda: journal.exists() and words in journal.read_text(), 30)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


def test_service(tmp_path):
    install, start, look, reload, upgrade = blocks("docs/service.md", "console")
    [config] = blocks("docs/service.md", "toml")
    with closing(Mosquitto(tmp_path)) as broker, Webhook() as pager:
        addresses = {"mqtt://localhost": broker.url, PAGERDUTY: pager.url}
        assert all(address in config for address in addresses)

        def send(*values):
            readings = [("plant/pump1/flow", str(value), 1) for value in values]
            publish.multiple(readings, "127.0.0.1", broker.port)

        def of_level():
            sent = [each for each in pager.accepted if each.get("payload")]
            ids = {each["dedup_key"] for each in sent if each["payload"]["class"] == "below"}
            return [each["event_action"] for each in pager.accepted if each["dedup_key"] in ids]

        with closing(Service(tmp_path, addresses)) as service:
            service.run(install)
            etc = Path(service.local("/etc/copstream"))
            (etc / "plant.toml").write_text(service.local(config))
            (etc / "secrets.env").write_text("COPSTREAM_PAGERDUTY_KEY=your-key\n")
            assert "FAILED" not in service.run(start)
            service.logs("history: read 10,000")
            send(120, 80)
            wait_for(of_level, 30)
            status = "status", tmp_path / "var/lib/copstream/state"
            wait_for(lambda: "below:90" in copstream(*status).out, 30)
            assert "below:90" in service.run(look)
            assert (tmp_path / "night.html").exists()
            (etc / "plant.toml").write_text(service.local(config).replace('"surprise", ', ""))
            service.run(reload)
            service.logs("reloaded")
            service.run(upgrade)
            send(80, *[120] * 10)
            wait_for(lambda: "resolve" in of_level(), 30)
            assert of_level() == ["trigger", "resolve"]
            assert (tmp_path / "root/copstream-backup.tar.gz").exists()


def test_systemd_takes_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = UNIT.replace("/opt/copstream/bin/copstream", COMMAND)
    (tmp_path / "copstream.service").write_text(unit)
    assert "copstream.service" not in output_of(
        "systemd-analyze verify ./copstream.service", tmp_path
    )
