"""Scores alerts on the UCR Time Series Anomaly Archive (Wu and Keogh, 2021)."""

import numpy as np
from harness import data

LEAST_SLACK = 100


def labelled_series():
    """Each series' values, the index where scoring starts, and its one anomaly's two ends."""
    for path in sorted(data("ucr").glob("*.txt")):
        start, first, last = (int(part) for part in path.stem.rsplit("_", 3)[1:])
        yield np.loadtxt(path), start, (first, last)


def outcome(alerts, start, anomaly):
    """Whether an alert is near the anomaly, and how many others there are from `start` on."""
    first, last = anomaly
    reach = max(last + 1 - first, LEAST_SLACK)
    scored = {index for index in alerts if index >= start}
    near = {index for index in scored if first - reach <= index <= last + reach}
    return bool(near), len(scored - near)


def f1(found, false, anomalies):
    return 2 * found / (2 * found + false + (anomalies - found))
