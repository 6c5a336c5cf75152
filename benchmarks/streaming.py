"""The cost of a value.

The series is nyse, with a window of 10,000 keypoints and the prefix 1,3,2,5,4,6 unless a row says
otherwise. The yardstick is river's `SNARIMAX(p=3, d=1, q=1)`, which learns a value and forecasts
one step. The command runs with no flags on a random walk of 500,000 values, and its time includes
its start and the writing of its JSON to the null device.
"""

import tempfile

import numpy as np
from harness import COMMAND, PREFIX, Figure, best, figures, run, series, walk
from river.time_series import SNARIMAX

import copstream


def snarimax(values):
    model = SNARIMAX(p=3, d=1, q=1)
    for value in values:
        model.learn_one(value)
        model.forecast(1)


def update(values, **settings):
    miner = copstream.Miner(**settings)
    for value in values:
        miner.update(value)


def against_snarimax():
    array = series("nyse")
    values = array.tolist()
    jobs = {
        ("`update`, `emit=()`", 130): lambda: update(values, prefix=PREFIX, emit=()),
        ("`extend`, `emit=()`", 500): lambda: copstream.Miner(PREFIX, emit=()).extend(array),
        ("`update`, default events", 40): lambda: update(values, prefix=PREFIX),
        ("`update`, no prefix, a forecast at each keypoint", 5): lambda: update(
            values, emit=["forecast"]
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/walk.txt", walk(500_000), "%.10g")
        *times, command = best(
            lambda: snarimax(values), *jobs.values(), lambda: run(COMMAND, "run", path)
        )
    rival, *times = [time / len(values) for time in times] + [command / 500_000]
    jobs["the command `run`", 4] = None
    for (name, target), time in zip(jobs, times, strict=True):
        detail = f"{time * 1e9:,.0f} ns against {rival * 1e9:,.0f} ns a value"
        yield Figure(f"Times as fast as SNARIMAX: {name}", rival / time, detail, at_least=target)


def report():
    return figures(against_snarimax())
