"""Keeping values.

Whole commands under `--state`, on CSV files with times, with a prefix and the alert `surprise`. The
release that kept no values, commit 49fcd85, runs in turn with this one, and the least CPU time
of three runs counts. Memory is the peak of a run that mines little else, with and without values.
"""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, Figure, cpu_seconds, figures, peak_resident, released_command


def table_of(path, keys, length):
    values = np.random.default_rng(0).normal(size=(length, keys)).cumsum(0).round(4)
    columns = {"time": 1_700_000_000 + np.arange(length).repeat(keys), "value": values.ravel()}
    pd.DataFrame(columns | {"key": [f"k{n}" for n in range(keys)] * length}).to_csv(
        path, index=False
    )
    return path


def size_of(folder):
    sizes = []
    for path in folder.glob("*s.db*"):
        with contextlib.suppress(FileNotFoundError):
            sizes.append(path.stat().st_size)
    return sum(sizes)


def measures(folder):
    state = folder / "state"
    flags = ["--key", "key", "--state", state, "--sink", os.devnull, "--prefix", "1,3,2,4"]

    def clear():
        shutil.rmtree(state, ignore_errors=True)

    for keys, length in (1, 1_000_000), (100, 10_000), (10_000, 100):
        path = table_of(folder / "in.csv", keys, length)
        commands = (
            [c, "run", path, *flags, "--alert", "surprise"] for c in (COMMAND, released_command())
        )
        now, then = cpu_seconds(*commands, before=clear)
        name = f"CPU for {keys:,} series of {length:,} values, over the release's"
        yield Figure(name, now / then, f"{now:.1f} s against {then:.1f}", at_most=1.15)
    quiet, extra = [*flags, "--emit", "", "--window", 10], []
    for length in 200, 800:
        path = table_of(folder / "in.csv", 10_000, length)
        peaks = [
            clear() or peak_resident(COMMAND, "run", path, *quiet, "--keep", keep)
            for keep in (0, 50_000)
        ]
        extra.append(peaks)
    (_, short), (bare, long) = extra
    detail = f"{long / 1e6:.0f} MB against {short / 1e6:.0f}; {bare / 1e6:.0f} MB with `--keep 0`"
    name = "Memory with 8 million values of 10,000 series kept, over that with 2 million"
    yield Figure(name, long / short, detail, at_most=1.1)
    clear()
    command, largest = [COMMAND, "run", path, *quiet, "--keep-size", "20MB"], 0
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            largest = max(largest, size_of(state))
            time.sleep(0.005)
    yield Figure(
        "The most MB on disk with `--keep-size 20MB`", largest / 1e6, "the same values", at_most=20
    )


def report():
    with tempfile.TemporaryDirectory() as name:
        return figures(list(measures(Path(name))))
