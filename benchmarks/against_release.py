"""Against the last release.

Whole commands on random walks, in turn with those of commit 49fcd85. The least CPU time counts:
of nine runs for `run`, of two for the studies, and of one for the wheel. Memory is the peak
resident size.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import (
    COMMAND,
    RELEASE,
    ROOT,
    Figure,
    cpu_seconds,
    figures,
    peak_resident,
    released_command,
    run,
    walk,
)
from keeping import table_of


def both(*arguments):
    return [[command, *arguments] for command in (COMMAND, released_command())]


def cpu(name, at_most, *arguments, rounds=2):
    now, then = cpu_seconds(*both(*arguments), rounds=rounds)
    return Figure(f"CPU of {name}", now / then, f"{now:.1f} s against {then:.1f}", at_most=at_most)


def measures(folder):
    np.savetxt(path := folder / "walk.txt", walk(500_000), "%.4f")
    yield cpu("`run FILE`, 500,000 values", 0.7, "run", path, "--sink", os.devnull, rounds=9)
    small = [table_of(folder / "small.csv", 100, 200), "--key", "key"]
    yield cpu("`discover`, 100 series of 200 values", 0.2, "discover", *small)
    yield cpu("`after`, on the same", 0.25, "after", *small)
    flags = ["--key", "key", "--alert", "surprise", "--emit", "alert"]
    for keys, length in (30_000, 10), (100, 10_000):
        path = table_of(folder / "fleet.csv", keys, length)
        now, then = (peak_resident(*command) for command in both("run", path, *flags))
        name = f"Memory of `--alert surprise --emit alert`, {keys:,} series of {length:,} values"
        detail = f"{now / 1e6:.0f} MB against {then / 1e6:.0f}"
        yield Figure(name, now / then, detail, at_most=0.65)


def wheel(folder):
    """Both are built from a clean copy, as pip builds them for a user."""
    commands = []
    for commit in "HEAD", RELEASE:
        run("git", "clone", ROOT, source := folder / commit)
        run("git", "-C", source, "checkout", commit)
        build = ["-m", "pip", "wheel", "--no-deps", "-w", folder, source]
        commands.append(["env", "COPSTREAM_BUILD=compiled", sys.executable, *build])
    now, then = cpu_seconds(*commands, rounds=1)
    return Figure("CPU of building the wheel", now / then, f"{now:.0f} s against {then:.0f}", 0.7)


def report():
    with tempfile.TemporaryDirectory() as folder:
        return figures([*measures(Path(folder)), wheel(Path(folder))])
