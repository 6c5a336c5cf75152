"""Running for months.

Whole commands, but for the keys that come and go, which are a `Source` given to `copstream.run`
with `idle="1h"`: 1,000 keys are live at any time, and each leaves after 1,000 values. A burst's
events go to the null device, and it gets SIGTERM after 8 s unless it has ended. Each killed run
is started again on its `--state`, and gets SIGKILL at a random moment up to 0.15 s after it has
opened that state. The full series have a prefix and 10,000 keypoints each; what is written is the
operating system's count for the process.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from harness import COMMAND, Figure, data, figures, run, walk
from timeline import kept

from copstream.runtime.stores.folder import logged_incidents

KILLS = 1000
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
CHURN = """
import copstream, numpy as np, psutil
class Devices(copstream.Source):
    def read(self, position):
        rng, place = np.random.default_rng(0), np.arange(10_000)
        names = np.array([f"device{number}" for number in range(102_000)], object)
        for batch in range(10_000):
            second = 10 * batch + place // 1000
            numbers = (second + place % 1000 // 20 * 20) // 1000 * 1000 + place % 1000
            yield copstream.Batch(rng.normal(size=10_000), 10**9 + second, names[numbers])
            if batch + 1 in (1000, 10_000):
                print(psutil.Process().memory_info().rss)
summary = copstream.run(Devices(), prefix="1,3,2,4", emit=(), idle="1h", max_keys=10_000)
assert summary.used == 10**8
"""


def saved(path, values):
    np.savetxt(path, values, "%.10g")
    return path


def burst(*arguments):
    """Its peak memory in MB, and the seconds that it took to stop."""
    with subprocess.Popen([COMMAND, "run", *map(str, arguments)], **QUIET) as process:
        watched, peak, asked = psutil.Process(process.pid), 0, None
        started = time.monotonic()
        while process.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            if asked is None and time.monotonic() - started > 8:
                process.terminate()
                asked = time.monotonic()
            time.sleep(0.01)
    return peak / 1e6, time.monotonic() - asked if asked else 0.0


def bursts(folder):
    count = np.arange(100_000)
    found = {
        "0s and 1s": burst(
            saved(folder / "a", np.arange(10**6) % 2), "--ties", "equal", "--prefix", "1,2,1"
        ),
        "a widening zigzag": burst(saved(folder / "b", count * (-1) ** count)),
        "`--full`": burst(
            data("nab/data/realKnownCause/machine_temperature_system_failure.csv"), "--full"
        ),
        "`--minsup 1`, refused": burst(saved(folder / "c", walk(20_000)), "--minsup", 1),
    }
    for place, (name, limit) in enumerate(
        [("Peak memory of a burst, in MB", 300), ("Seconds from SIGTERM to the end", 2)]
    ):
        each = ", ".join(f"{case} {pair[place]:.3g}" for case, pair in found.items() if pair[place])
        yield Figure(name, max(pair[place] for pair in found.values()), each, at_most=limit)


def keyed_rows(keys, length):
    values = np.column_stack([walk(length, seed) for seed in range(keys)]).ravel()
    return "k,v\n" + "".join(f"k{n % keys},{value:.4f}\n" for n, value in enumerate(values))


def kills(folder):
    (folder / "in.csv").write_text(keyed_rows(20, 100_000))
    flags = ["--key", "k", "--prefix", "1,3,2,4", "--window", "2000", "--alert", "match"]

    def command(name):
        state, sink = folder / f"{name}-state", folder / name
        return [COMMAND, "run", folder / "in.csv", *flags, "--state", state, "--sink", sink]

    def incidents(name):
        """Without their times, which are the clock's here."""
        return [(*each[:5], each.resolution) for each in logged_incidents(folder / name)]

    run(*command("whole"))
    rng, killed, replays, different = random.Random(0), 0, 0, 0
    while killed < KILLS:
        name, replays = f"broken{replays}", replays + 1
        for _ in range(min(100, KILLS - killed)):
            with subprocess.Popen(command(name), stderr=subprocess.PIPE) as process:
                if (folder / name).exists():
                    process.stderr.readline()  # that it resumes
                time.sleep(rng.uniform(0, 0.15) + 1.1 * (rng.random() < 0.05))
                process.kill()
            if process.returncode == 0:
                break
            killed += 1
        run(*command(name))
        different += (folder / name).read_bytes() != (folder / "whole").read_bytes()
        different += kept(folder / f"{name}-state") != kept(folder / "whole-state")
        different += incidents(f"{name}-state") != incidents("whole-state")
        (folder / name).unlink()
    detail = f"{killed:,} kills in {replays} replays of 2 million rows"
    yield Figure(
        "Killed replays whose output, kept values or incidents differ", different, detail, at_most=0
    )


def trickle(folder):
    path, seconds = folder / "full.csv", 30
    path.write_text(keyed_rows(100, 21_000))
    command = [COMMAND, "run", path, "--key", "k", "--prefix", "1,3,2,4", "--sink", os.devnull]
    run(*command, "--state", folder / "full")
    size = (folder / "full/checkpoint").stat().st_size
    more = ["--state", folder / "full", "--follow"]
    with subprocess.Popen([*command, *more], stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        before = psutil.Process(process.pid).io_counters().write_chars
        for second in range(seconds):
            with path.open("a") as file:
                file.write(f"k{second},{second % 7}\n")
            time.sleep(1)
        written = psutil.Process(process.pid).io_counters().write_chars - before
        process.terminate()
    detail = f"beside a checkpoint of {size / 1e6:.0f} MB"
    name = "KB written a second, with 100 full series and a value a second"
    yield Figure(name, written / seconds / 1e3, detail, at_most=1000)


def churn():
    early, late = map(int, subprocess.check_output([sys.executable, "-P", "-c", CHURN]).split())
    name = "Memory after 100 million values and 100,000 keys, over that after a tenth"
    yield Figure(name, late / early, f"{late / 1e6:.0f} MB against {early / 1e6:.0f}", at_most=1.1)


def report():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return figures([*bursts(folder), *trickle(folder), *churn(), *kills(folder)])
