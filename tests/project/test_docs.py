"""The manual's examples run, and its links lead somewhere."""

import json
import os
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest
from command import COMMAND, copstream, free_port
from real import ROOT, data
from servers import Webhook

from copstream.engine.settings import EVENT_TYPES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = re.compile(
    r"^make |(kafka|ccxt)://|(prometheus|influxdb)\+http|sql\+|--serve|pump|exchange"
)


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_the_python_runs(page):
    assert blocks(page, "python")
    exec("\n".join(blocks(page, "python")), {})


def output_of(script, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.check_output(["sh", "-ec", script], cwd=folder, env=env, text=True)


@pytest.mark.long
@pytest.mark.parametrize("name", ["prices", "sensors", "paper"])
def test_a_walkthrough_prints_what_it_shows(name, tmp_path):
    text = (ROOT / f"docs/walkthrough-{name}.md").read_text(encoding="utf-8")
    fenced = re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL)
    script = "".join(block for language, block in fenced if language)
    if name == "paper":
        (tmp_path / "paper").symlink_to(data("paper"))
    with Webhook() as pager:
        script = script.replace("https://events.pagerduty.com", pager.url)
        assert "https://" not in script
        script = script.replace("8080", str(free_port()))
        printed = [line.split() for line in output_of(script, tmp_path).splitlines()]
    for line in "".join(block for language, block in fenced if not language).splitlines():
        assert line.split() in printed
    if name == "sensors":
        assert [each["event_action"] for each in pager.accepted] == ["trigger", "resolve"] * 3


def test_the_events_and_the_configs_are_valid(tmp_path):
    schema = json.loads((ROOT / "copstream/events.schema.json").read_text())
    events = list(map(json.loads, blocks("docs/events.md", "json")))
    assert [event["type"] for event in events] == list(EVENT_TYPES)
    for event in events:
        jsonschema.validate(event, schema)
    group = blocks("docs/commands.md", "toml")[1].replace("9092", str(free_port()))
    (tmp_path / "group.toml").write_text(group)
    assert "cannot reach" in copstream("run", "--config", tmp_path / "group.toml", status=1).err


@pytest.mark.long
def test_the_commands_run(tmp_path):
    scripts = [
        block
        for page in PAGES
        for block in blocks(page, "sh")
        if "walkthrough" not in page.name and not TESTED_ELSEWHERE.search(block)
    ]
    output_of("\n".join(scripts).replace("20000", "4000"), tmp_path)
    (tmp_path / "config.toml").write_text(blocks("docs/commands.md", "toml")[0])
    assert "read 4,000" in copstream("run", "--config", "config.toml", cwd=tmp_path).err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
