"""The standard score of the Numenta Anomaly Benchmark (Lavin and Ahmad, arXiv 1510.03336)."""

import csv
import json
import math
from bisect import bisect_left, bisect_right

from harness import data

FALSE_ALERT = 0.11


def labelled_series():
    """Each series' values, with the anomaly windows that the benchmark's authors labelled."""
    for name, windows in json.loads(data("nab/labels/combined_windows.json").read_text()).items():
        with data(f"nab/data/{name}").open() as file:
            times, values = zip(*list(csv.reader(file))[1:], strict=True)
        spans = [(bisect_left(times, a[:19]), bisect_right(times, b[:19]) - 1) for a, b in windows]
        yield [float(value) for value in values], spans


def sigmoid(y):
    return 2 / (1 + math.exp(5 * y)) - 1


def raw_score(alerts, windows, length):
    """The points of one series, and how many windows it has past the part that is ignored."""
    ignored = min(math.floor(0.15 * length), 750)
    alerts = [index for index in alerts if index >= ignored]
    scored = [(first, last) for first, last in windows if last >= ignored]
    points = 0.0
    for first, last in scored:
        hit = next((index for index in alerts if first <= index <= last), None)
        points += (
            -1 if hit is None else sigmoid((hit - last - 1) / (last - first + 1)) / sigmoid(-1)
        )
    for index in alerts:
        if not any(first <= index <= last for first, last in windows):
            after = [
                (index - last) / max(last - first, 1) for first, last in windows if last < index
            ]
            points += FALSE_ALERT * (sigmoid(after[-1]) if after and after[-1] <= 3 else -1)
    return points, len(scored)


def standard_score(results):
    """0 for silence and 100 for perfection, from the `raw_score` of each series."""
    points, windows = map(sum, zip(*results, strict=True))
    return 100 * (points + windows) / (2 * windows)
