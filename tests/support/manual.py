"""Runs the commands of the manual's pages as a reader would."""

import os
import re
import subprocess
from pathlib import Path

from command import COMMAND
from real import ROOT

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def fenced(page):
    """Each fenced block's language and text."""
    return re.findall(r"```(\w*)\n(.*?)```", text_of(page), re.DOTALL)


def blocks(page, language):
    return [text for own, text in fenced(page) if own == language]


def output_of(script, folder, env=None):
    """Run a script in a folder that has the examples, and return what it prints on both streams."""
    if not (folder / "examples").exists():
        (folder / "examples").symlink_to(ROOT / "examples")
    path = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | path | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return done.stdout


def run_page(page, folder, replace=None, env=None):
    """Run all `sh` blocks of a page in turn, and check that they print each line that it shows.

    Blocks with no language show output. `replace` puts the test's addresses in place of the page's.
    """
    script = "".join(blocks(page, "sh"))
    for old, new in (replace or {}).items():
        assert old in script, f"{page} no longer has {old}"
        script = script.replace(old, new)
    output = output_of(script, folder, env)
    printed = [line.split() for line in output.splitlines()]
    for line in "".join(blocks(page, "")).splitlines():
        assert line.split() in printed, line
    return output
