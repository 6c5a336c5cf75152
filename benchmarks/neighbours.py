"""Neighbours.

These libraries do other jobs on the same kind of stream, so the figures place copstream's cost and
rank nothing. Each takes values of nyse one at a time, after 10,000 that fill its window.
"""

import numpy as np
import ordpy
import stumpy
from harness import PREFIX, best, series, table
from river import anomaly, preprocessing

import copstream

WINDOW, VALUES = 10_000, 1000


def miner(history, **settings):
    made = copstream.Miner(**settings)
    made.extend(history)
    return made.update


def half_space_trees(history):
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)

    def take(value):
        model.score_one({"x": value})
        model.learn_one({"x": value})

    for value in history[-VALUES:].tolist():
        take(value)
    return take


def ordinal_patterns(history):
    window = history.copy()

    def take(value):
        window[:-1], window[-1] = window[1:], value
        ordpy.ordinal_distribution(window, dx=5)

    return take


def report():
    values = series("nyse")
    history, later = values[:WINDOW], np.split(values[WINDOW : WINDOW + 3 * VALUES], 3)
    takers = {
        (
            "copstream, with a prefix",
            "Counts a shape's continuations, and forecasts the next turn",
        ): miner(history, prefix=PREFIX),
        (
            "copstream, `--alert surprise`",
            "Says whether a value is unusual, and by which measure",
        ): miner(history, emit=(), alerts="surprise"),
        (
            "river's `HalfSpaceTrees`",
            "Scores how unusual a value is. It sees no order or shape.",
        ): half_space_trees(history),
        (
            "stumpy's `stumpi`, m=50",
            "Keeps each stretch's nearest match by distance, so it sees sizes too",
        ): stumpy.stumpi(history, 50).update,
        (
            "ordpy, dx=5",
            "Counts rank patterns of one length in raw values. It recounts the window.",
        ): ordinal_patterns(history),
    }
    rows = []
    for (name, job), take in takers.items():
        parts = iter(later)
        [seconds] = best(lambda t=take, p=parts: list(map(t, next(p).tolist())), rounds=3)
        rows.append([name, job, f"{seconds / VALUES * 1e6:,.1f}"])
    return table(["Library", "Its job", "µs a value"], rows)
