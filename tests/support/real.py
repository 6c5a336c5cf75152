"""Finds the real data and programs that tests need."""

import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("COPSTREAM_DATA", ROOT / "../shared/data")).resolve()


def absent(reason):
    """Skip on a user's machine, fail in CI."""
    if os.environ.get("COPSTREAM_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def data(name):
    if not (DATA / name).exists():
        absent(f"{name} is not in COPSTREAM_DATA")
    return DATA / name


def paper_series(name):
    return np.loadtxt(data(f"paper/{name}.txt"))
