"""Replaying files.

The whole command `copstream run FILE --prefix 1,3,2,5,4,6 --emit cops`, with its JSON sent to the
null device. FILE is a CSV of ISO times and copies of nyse, with a key column where keys are
compared.
pyarrow reads on one thread, and its start-up is not counted; copstream parses on a second thread.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from harness import COMMAND, PREFIX, Figure, best, figures, peak_bytes, peak_resident, run, series
from pyarrow import csv

import copstream

ROWS = 10_000_000
FLAGS = ("--prefix", ",".join(map(str, PREFIX)), "--emit", "cops")


def write(path, rows, keys=0):
    """Each key takes its values in turn from a stretch of the series of its own."""
    number = np.arange(rows)
    place = number % keys * (rows // keys) + number // keys if keys else number
    nyse = series("nyse")
    columns = {
        "time": np.datetime64("2024-01-01T00:00:00") + number,
        "value": nyse[place % len(nyse)],
    }
    if keys:
        columns["key"] = pa.array([f"k{key:05}" for key in range(keys)]).take(number % keys)
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
    return path


def replay(path, *more):
    return lambda: run(COMMAND, "run", path, *FLAGS, *more)


def new_key():
    class Keys(copstream.Source):
        def read(self, position):
            for value in series("nyse")[:10]:
                yield copstream.Batch([value] * 2000, keys=map(str, range(2000)))

    return peak_bytes(lambda: copstream.run(Keys())) / 2000


def report():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large, small = write(folder / "large.csv", ROWS), write(folder / "small.csv", ROWS // 10)
        one_thread = csv.ReadOptions(use_threads=False)
        ours, arrow, tenth = best(
            replay(large), lambda: csv.read_csv(large, one_thread), replay(small), rounds=3
        )
        peak = peak_resident(COMMAND, "run", large, *FLAGS) / 1e6
        keyed = [
            replay(write(folder / f"{keys}.csv", ROWS, keys), "--key", "key")
            for keys in (10_000, 1)
        ]
        many, one = best(*keyed, rounds=2)
        hundred = COMMAND, "run", write(folder / "100.csv", ROWS // 20, 100), "--key", "key"
        alone, shared = best(lambda: run(*hundred), lambda: run(*hundred, "--jobs", 2), rounds=2)
    return figures(
        [
            Figure(
                "Times as fast with `--jobs 2`",
                alone / shared,
                f"{shared:.2f} s against {alone:.2f} s, for 100 series and no other flags",
                at_least=1.6,
            ),
            Figure(
                "Time for 10 million rows over pyarrow's",
                ours / arrow,
                f"{ours:.2f} s against {arrow:.2f} s",
                at_most=1.8,
            ),
            Figure("Peak memory for them, in MB", peak, "resident", at_most=400),
            Figure(
                "Time for 10 million rows over 1 million",
                ours / tenth,
                f"{ours:.2f} s against {tenth:.2f} s",
                at_most=12,
            ),
            Figure(
                "Time with 10,000 keys over one key",
                many / one,
                f"{many:.2f} s against {one:.2f} s",
                at_most=3,
            ),
            Figure(
                "A new key, in KB",
                new_key() / 1e3,
                "after ten values, with the default settings",
                at_most=5,
            ),
        ]
    )
