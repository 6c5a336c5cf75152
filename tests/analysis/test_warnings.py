"""Results that stay as they are, but that a user may not expect, come with a warning."""

import logging

import numpy as np
import pandas as pd
import polars as pl
import pytest

import copstream
from copstream.base.text import told_apart

WALK = (50 + np.random.default_rng(4).normal(size=400).cumsum()).round(2)


@pytest.fixture
def said(caplog):
    return lambda word: [
        r.getMessage()
        for r in caplog.records
        if r.levelno >= logging.WARNING and word in r.getMessage()
    ]


@pytest.mark.parametrize(
    ("tops", "tolerance", "support", "warnings"),
    [
        ((21.6, 21.4), 0.2, 0, 1),
        ((1.3, 1.2), 0.1, 0, 1),
        ((21.7, 21.5), 0.2, 1, 0),
        ((21.6, 21.4), 0.25, 1, 0),
        ((21.6, 21.3), 0.25, 0, 0),
        ((22, 21), 1, 1, 0),
    ],
)
def test_rounding_that_decides_a_shape_is_named(said, tops, tolerance, support, warnings):
    found = copstream.mine([0, tops[0], 0.5, tops[1], 0], shape="double-top", tolerance=tolerance)
    assert found.prefix_support == support
    assert len(said("rounding")) == warnings


@pytest.mark.parametrize(
    ("zone", "settings", "warnings"),
    [
        ("Asia/Kolkata", {"bars": "1h"}, 1),
        ("America/Chicago", {"bars": "1d"}, 1),
        ("America/Chicago", {"bars": "5m"}, 0),
        ("America/Chicago", {"bars": 5}, 0),
        ("America/Chicago", {"bars": "1d", "local": "America/Chicago"}, 0),
        ("America/Chicago", {"bars": "1d", "local": "UTC"}, 0),
        ("UTC", {"bars": "1d"}, 0),
    ],
)
def test_bars_in_utc_of_local_times_are_named(said, tmp_path, zone, settings, warnings):
    times = pd.date_range("2024-01-02", periods=len(WALK), freq="h", tz=zone)
    frame = pd.DataFrame({"time": times, "value": WALK})
    frame.to_csv(tmp_path / "offsets.csv", index=False)
    frame.assign(time=times.tz_localize(None)).to_csv(tmp_path / "bare.csv", index=False)
    calls = [
        lambda: copstream.mine(frame, **settings),
        lambda: copstream.mine(pl.from_pandas(frame), **settings),
        lambda: copstream.mine(pd.Series(WALK, times), **settings),
        lambda: copstream.run(frame, **settings),
        lambda: copstream.run(tmp_path / "offsets.csv", **settings),
        lambda: copstream.run(tmp_path / "bare.csv", timezone=zone, **settings),
    ]
    for count, call in enumerate(calls, 1):
        call()
        assert len(said("--local")) == count * warnings


@pytest.mark.parametrize("seed", range(30))
def test_shortened_names_stay_distinct(seed):
    rng = np.random.default_rng(seed)
    words = ["north", "line-2", "line-21", "heater", "a"]
    names = sorted({"/".join(rng.choice(words, rng.integers(1, 9))) for _ in range(12)})
    short = told_apart(names, 24)
    assert len(set(short)) == len(names)
    for name, cut in zip(names, short, strict=True):
        assert cut.strip("…") in name
        assert cut == name or len(cut) <= 24 < len(name)
