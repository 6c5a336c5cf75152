"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from command import COMMAND, copstream
from real import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = re.compile(r"^make |kafka://|--serve|pump|exchange")


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_the_python_runs(page):
    assert blocks(page, "python")
    exec("\n".join(blocks(page, "python")), {})


def test_the_commands_run(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    scripts = [
        block
        for page in PAGES
        for block in blocks(page, "sh")
        if not TESTED_ELSEWHERE.search(block)
    ]
    script = "\n".join(scripts).replace("20000", "4000")
    subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | path,
        check=True,
        stdout=subprocess.DEVNULL,
    )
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
