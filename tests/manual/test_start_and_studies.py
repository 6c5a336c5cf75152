"""The README, the tutorials and the pages on studies do what they show."""

import importlib.util
import json
import re
import shlex
import statistics

import pytest
from command import copstream
from manual import blocks, run_page, text_of
from real import ROOT, data
from servers import Webhook

PAGES = [
    "README.md",
    "docs/index.md",
    "docs/quick-start.md",
    "docs/walkthrough-prices.md",
    "docs/walkthrough-sensors.md",
    "docs/walkthrough-paper.md",
    "docs/concepts.md",
    "docs/history.md",
    "docs/find.md",
    "docs/shapes.md",
    "docs/forecasts.md",
]

pytestmark = pytest.mark.long

# pip resolves the extras against the installed package, with no build and no network.
# An environment made by uv has no pip.
PIP = "python -m pip install --dry-run --no-index" if importlib.util.find_spec("pip") else "echo"


def run_with_install(page, folder, replace=None):
    output = run_page(page, folder, {'pip install ".[': f'{PIP} "copstream[', **(replace or {})})
    assert "does not provide the extra" not in output
    return output


def events_in(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def has_row(output, *cells):
    return any(set(cells) <= set(line.split()) for line in output.splitlines())


def test_the_readme(tmp_path):
    make = f"make -n -C {shlex.quote(str(ROOT))} "
    output = run_with_install("README.md", tmp_path, {"make ": make})
    assert "pytest" in output
    assert has_row(output, "3,2,4,1", "auto:3")
    assert {event["rule"] for event in events_in(tmp_path / "alerts.jsonl")} == {"match"}


def test_the_readmes_python(capsys):
    exec("\n".join(blocks("README.md", "python")), {})
    assert "'cops'" in capsys.readouterr().out


def test_the_quick_start(tmp_path):
    output = run_with_install("docs/quick-start.md", tmp_path)
    assert has_row(output, "3,2,4,1", "45", "89%")
    assert len(events_in(tmp_path / "alerts.jsonl")) == 16


def test_the_tutorial_for_prices(tmp_path):
    output = run_page("docs/walkthrough-prices.md", tmp_path)
    assert has_row(output, "39", "+1.64%", "+1.44%")
    assert has_row(output, "23", "+1.98%")

    study = copstream("find", "prices.csv", "--config", "edge.toml", "--json", cwd=tmp_path)
    later = [case for case in study.events if case["known_at"] >= "2020"]
    signals = [event["index"] for event in events_in(tmp_path / "signals.jsonl")]
    assert sorted(case["confirmed_at"] for case in later) == signals
    changes = [case["changes"]["5"] for case in later if case["changes"]["5"] is not None]
    assert statistics.mean(changes) == pytest.approx(2.14, abs=0.005)


def test_the_tutorial_for_sensors(tmp_path):
    page = "docs/walkthrough-sensors.md"
    assert text_of(page).count("https://") == 1
    # The report also studies each sensor, which is slow on the plain build.
    shorter = {"-o rig.html": "--until 2025-01-08T01:55:00 -o rig.html"}
    with Webhook() as pager:
        run_with_install(page, tmp_path, {"https://events.pagerduty.com": pager.url, **shorter})
    assert [each["event_action"] for each in pager.accepted] == ["trigger", "resolve"] * 3


def test_the_paper(tmp_path):
    (tmp_path / "paper").symlink_to(data("paper"))
    run_with_install("docs/walkthrough-paper.md", tmp_path)
    for minsup, count in {8: 97, 12: 64, 16: 39}.items():  # the paper's sweep of minsup
        flags = ("--prefix", "1,3,2,5,4,6", "--minsup", minsup)
        assert f"; {count} COPs" in copstream("mine", data("paper/nyse.txt"), *flags).out


def test_finding_cases(tmp_path):
    # Searching the surrogates of a whole week takes over a minute on the plain build.
    hours = "--since 2024-03-07T16:00 --until 2024-03-07T20:00"
    output = run_page("docs/find.md", tmp_path, {"--pool": f"--pool {hours}"})
    distances = re.findall(r"^p\d .*:\d\d +(\d+\.\d+) ", output, re.MULTILINE)
    assert float(distances[2]) < 0.25 < 2 < float(distances[3])
    assert output.count('"type":"alert"') == 4


def test_forecasts(tmp_path):
    run_page("docs/forecasts.md", tmp_path, env={"COLUMNS": "120"})


@pytest.mark.parametrize("name", ["concepts", "history", "shapes"])
def test_a_page_prints_what_it_shows(name, tmp_path):
    run_page(f"docs/{name}.md", tmp_path)
