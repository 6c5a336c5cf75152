import subprocess
import sys

import pytest
from real import ROOT, absent
from servers import mosquitto_program


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ticks", ["chance of being at or below", "Patterns show no information"]),
        ("custom_source", ["day 1: read 2000,"]),
        ("exchange", ["has just formed", "used 600", "over 2 connections"]),
        ("pump", ["[surprise] plant/pump1", "[stale]", "used 1,400"]),
        ("sensor", ["reading 32", "shape"]),
    ],
)
def test_an_example_shows_what_it_says(name, shown):
    if name == "pump" and not mosquitto_program():
        absent("Mosquitto is not installed")
    done = subprocess.run(
        [sys.executable, ROOT / f"examples/{name}.py"], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    for text in shown:
        assert text in done.stdout
