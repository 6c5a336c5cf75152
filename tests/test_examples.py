import subprocess
import sys

import pytest
from real import ROOT


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ticks", ["chance of being at or below", "Patterns show no information"]),
        ("custom_source", ["day 1: read 2000,"]),
        ("sensor", ["reading 32", "lost its rhythm"]),
    ],
)
def test_an_example_shows_what_it_says(name, shown):
    done = subprocess.run(
        [sys.executable, ROOT / f"examples/{name}.py"], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    for text in shown:
        assert text in done.stdout
