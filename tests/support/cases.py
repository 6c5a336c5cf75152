"""Seeded series and settings that reach the awkward corners."""

import math
import random
from itertools import accumulate

import msgspec
import naive
import numpy as np

WORKED = [16, 8, 11, 10, 12, 16, 17, 13, 20, 18, 21, 22, 18, 14, 21, 24, 23, 27, 25, 28]


def walk(seed, length):
    rng = random.Random(seed)
    return list(accumulate(rng.gauss(0, 1) for _ in range(length)))


def series(rng, length):
    kind = rng.choice(["noise", "few levels", "walk", "flat stretches", "periodic", "rising cycle"])
    if kind == "noise":
        values = [rng.random() for _ in range(length)]
    elif kind == "few levels":
        values = [float(rng.randrange(4)) for _ in range(length)]
    elif kind == "walk":
        values = [float(round(value)) for value in walk(rng.random(), length)]
    elif kind == "flat stretches":
        values = [v for _ in range(length) for v in [rng.random() * 9] * rng.choice([1, 1, 1, 4])]
    else:
        cycle = [float(rng.randrange(9)) for _ in range(rng.randint(2, 6))]
        drift = 0.01 if kind == "rising cycle" else 0
        values = [cycle[i % len(cycle)] + drift * i + (rng.random() < 0.02) for i in range(length)]
    gaps = rng.choice([0, 0, 0.03, 0.2])
    holes = [None, math.nan, math.inf, -math.inf]
    return [rng.choice(holes) if rng.random() < gaps else value for value in values[:length]]


def case(seed, length=90):
    """Values, and the settings that `mine` and `Miner` share. The prefix is taken from the data."""
    rng = random.Random(seed)
    values = series(rng, length)
    settings = {
        "minsup": rng.choice([1, 2, 2, 3, 5]),
        "keypoints": rng.choice(["lep", "lep", "swing", "none"]),
        "ties": rng.choice(["skip", "equal"]),
        "max_length": rng.choice([6, 7, 12]),
        "missing": rng.choice(["skip", "break"]),
        "prefix": None,
    }
    if settings["keypoints"] == "swing":
        settings["min_swing"] = rng.choice([0, 0.3, 1, "20%", "auto:1.5"])
    points = [value for _, _, value in points_of(values, settings)]
    if rng.random() < 0.7:
        for _ in range(20):
            start = rng.randrange(len(points) or 1)
            kept = naive.keypoints(points[start : start + rng.randint(2, 5)], settings["keypoints"])
            prefix = naive.ranks([value for _, _, value in kept])
            if len(prefix) > 1 and (settings["ties"] == "equal" or max(prefix) == len(prefix)):
                settings["prefix"] = prefix
                break
    return rng, values, settings


def points_of(values, settings, finished=True):
    rule, swing = settings["keypoints"], settings.get("min_swing")
    return naive.keypoints(values, rule, swing, settings["missing"], finished)


def expected_cops(points, settings):
    return naive.cops(points, *(settings[n] for n in ("prefix", "minsup", "ties", "max_length")))


def plain(cops):
    return [(cop.pattern, cop.support, cop.confidence, list(cop.occurrences)) for cop in cops]


def as_bytes(events):
    return msgspec.json.Encoder().encode_lines(events)


def rig(second="d"):
    """A table whose fields move together until the second slips. Then c ends above 20."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(900, 1)) + rng.normal(size=(900, 4)) / 10
    table[600:660, 1] -= 2
    table[890:, 3] += 50
    rows = (f"{1_700_000_000 + 3 * n},{','.join(map(str, row))}" for n, row in enumerate(table))
    return "".join(f"{line}\n" for line in [f"time,a,{second},b,c", *rows])
