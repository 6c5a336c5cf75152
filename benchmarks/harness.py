"""What the benchmarks share: data, timing, memory, and figures with their targets."""

import gc
import os
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COPSTREAM_DATA", ROOT / "../shared/data")).resolve()
COMMAND = str(Path(sys.executable).with_name("copstream"))
RELEASE = "49fcd85"
PREFIX = (1, 3, 2, 5, 4, 6)


class UnavailableError(Exception):
    """The data or the service that a benchmark needs is not here."""


@dataclass
class Figure:
    """A measured ratio or amount. `detail` gives the raw numbers behind it."""

    name: str
    value: float
    detail: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def row(self):
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}, {'met' if self.value <= self.at_most else '**missed**'}"
        elif self.at_least is not None:
            target = (
                f"≥ {self.at_least:g}, {'met' if self.value >= self.at_least else '**missed**'}"
            )
        else:
            target = ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return [self.name, value, target, self.detail]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figures(found):
    return table(["Figure", "Measured", "Target", "Behind it"], [figure.row for figure in found])


def data(name):
    if not (DATA / name).exists():
        raise UnavailableError(f"{name} is not in COPSTREAM_DATA")
    return DATA / name


def series(name):
    return np.loadtxt(data(f"paper/{name}.txt"))


def walk(length, seed=0):
    return np.random.default_rng(seed).normal(size=length).cumsum()


def best(*jobs, rounds=5):
    """Each job's best time in seconds. They take turns, so a slow spell hits them alike."""
    times = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            gc.collect()
            start = time.perf_counter()
            job()
            times[place] = min(times[place], time.perf_counter() - start)
    return times


def peak_bytes(job):
    """The most that `job` has allocated at one time."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(*command):
    subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def cpu_seconds(*commands, rounds=3, before=lambda: None):
    """Each command's least processor time. They take turns, and `before` is called for each run."""
    times = [float("inf")] * len(commands)
    for _ in range(rounds):
        for place, command in enumerate(commands):
            before()
            start = sum(os.times()[2:4])
            run(*command)
            times[place] = min(times[place], sum(os.times()[2:4]) - start)
    return times


def released_command():
    """The command of the last release, compiled. It is installed in .releases on first use."""
    folder = Path(os.environ.get("COPSTREAM_RELEASES", ROOT / ".releases")) / f"{RELEASE}-compiled"
    if not (folder / "bin/copstream").exists():
        run(sys.executable, "-m", "venv", folder)
        run(folder / "bin/pip", "install", f"git+{ROOT.as_uri()}@{RELEASE}")
    return folder / "bin/copstream"


def peak_resident(*command):
    """A command's peak resident bytes. A small process starts it, for a child inherits the peak."""
    script = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024))
"""
    return int(subprocess.check_output([sys.executable, "-c", script, *map(str, command)]))


def resident_after(settings, *lengths):
    """A fresh process's resident bytes after a miner has taken so many values of a walk."""
    script = f"""
import copstream, numpy, psutil
miner, rng, level, done = copstream.Miner(**{settings!r}), numpy.random.default_rng(0), 0, 0
for length in {lengths!r}:
    while done < length:
        values = level + rng.normal(size=10_000).cumsum()
        miner.extend(values)
        level, done = values[-1], done + len(values)
    print(psutil.Process().memory_info().rss)
"""
    return list(map(int, subprocess.check_output([sys.executable, "-P", "-c", script]).split()))
