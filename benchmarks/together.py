"""The alert `together`.

On 17 of the 34 experiments of the Skoltech Anomaly Benchmark (SKAB; Katser and Kozitsin, 2020),
against its authors' labels, with its eight sensors and without its first 400 rows, as on its
leaderboard. An alert and its `resolved` each count as finding a change point. The rule's constants
were chosen with these experiments in view, so expect less on others.
"""

import math

import numpy as np
import pandas as pd
from harness import Figure, data, figures
from runs import events_of

FIRST_SCORED, SECONDS, FALSE_ALERT = 400, 60, 0.11


def change_points(changes, detections):
    """NAB's points for one experiment. Each change has a minute, less any overlap with the last."""
    points, unexplained, previous = 0.0, set(detections), -math.inf
    for change in changes:
        opens, previous = max(change, previous), change + SECONDS
        hits = [moment for moment in detections if opens <= moment <= previous]
        unexplained -= set(hits)
        if not hits:
            points -= 1
            continue
        lateness = (hits[0] - opens) / (previous - opens)
        slope = math.tanh(math.pi * (lateness - 0.5)) / math.tanh(math.pi / 2)
        points += np.interp(slope, [-1, 1], [1, -FALSE_ALERT])
    return points - FALSE_ALERT * len(unexplained)


def experiment(path):
    frame = pd.read_csv(path, sep=";", parse_dates=["datetime"])
    sensors = list(frame.columns[1:9])
    events = events_of(path, value=sensors, alerts="together", emit="resolved")
    states = pd.Series({event.index: float(event.type == "alert") for event in events}, dtype=float)
    frame["flagged"] = states.reindex(frame.index).ffill() == 1
    frame["second"] = (frame.datetime - frame.datetime[0]).dt.total_seconds()
    scored = frame[FIRST_SCORED:]
    changes = scored.second[scored.changepoint > 0].tolist()
    detections = scored.second[scored.index.isin(states.index)].tolist()
    return change_points(changes, detections), len(changes), scored[["flagged", "anomaly"]]


def report():
    paths = [path for path in sorted(data("skab").glob("*.csv")) if "free" not in path.name]
    points, changes, rows = zip(*map(experiment, paths), strict=True)
    flagged, faulty = (pd.concat(rows)[name] > 0 for name in ("flagged", "anomaly"))
    score = 50 * (1 + sum(points) / sum(changes))
    f1 = 2 * (flagged & faulty).sum() / (flagged.sum() + faulty.sum())
    false = 100 * flagged[~faulty].mean()
    return figures(
        [
            Figure("Change points", score, "silence scores 0, perfection 100", at_least=33),
            Figure("F1 of the rows within incidents", f1, "flagging all has 0.70", at_least=0.74),
            Figure("Normal rows within incidents, per cent", false, "", at_most=15),
        ]
    )
