"""Whole commands.

Start-up included. The large file is 440 copies of nyse, one value a line, mined with the prefix
1,3,2,5,4,6 and minsup 6,000. pyarrow reads it on one thread, and its start-up is not counted;
copstream parses on two.
"""

import sys
import tempfile
from pathlib import Path

from harness import COMMAND, Figure, best, data, figures, peak_resident, run
from pyarrow import csv


def start_up(folder):
    (folder / "tiny.txt").write_text("".join(f"{n * n % 17}\n" for n in range(50)))
    jobs = [
        lambda: run(COMMAND, "--help"),
        lambda: run(COMMAND, "mine", folder / "tiny.txt", "--minsup", 2),
    ]
    numpy, *times = best(lambda: run(sys.executable, "-c", "import numpy"), *jobs, rounds=15)
    for name, time in zip(
        ("`copstream --help`", "`copstream mine` on a tiny file"), times, strict=True
    ):
        yield Figure(
            f"{name} over `import numpy`",
            time / numpy,
            f"{time * 1e3:.0f} ms against {numpy * 1e3:.0f} ms",
            at_most=2,
        )


def large_file(folder):
    path = folder / "large.txt"
    path.write_text((data("paper/nyse.txt").read_text().strip() + "\n") * 440)
    command = (COMMAND, "mine", path, "--prefix", "1,3,2,5,4,6", "--minsup", 6000)
    one_thread = csv.ReadOptions(use_threads=False, column_names=["value"])
    ours, arrow = best(lambda: run(*command), lambda: csv.read_csv(path, one_thread), rounds=4)
    yield Figure(
        "`copstream mine` over pyarrow's read",
        ours / arrow,
        f"{ours:.2f} s against {arrow:.2f} s",
        at_most=1.5,
    )
    yield Figure("Its peak memory, in MB", peak_resident(*command) / 1e6, "resident", at_most=1000)


def report():
    with tempfile.TemporaryDirectory() as name:
        return figures([*start_up(Path(name)), *large_file(Path(name))])
