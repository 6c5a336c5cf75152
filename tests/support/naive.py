"""The definitions in their plainest form, to compare the fast code with."""

import math
from collections import defaultdict
from itertools import pairwise


def is_missing(value):
    return value is None or not math.isfinite(value)


def stretches(values, missing):
    """Runs of (index, value) that a pattern may span."""
    runs = [[]]
    for index, value in enumerate(values):
        if not is_missing(value):
            runs[-1].append((index, value))
        elif missing == "break":
            runs.append([])
    return runs


def lep(run):
    found = []
    for (_, a), (index, b), (_, c) in zip(run, run[1:], run[2:], strict=False):
        lowest = (b < a and b <= c) or (b <= a and b < c)
        highest = (b > a and b >= c) or (b >= a and b > c)
        if lowest or highest:
            found.append((index, b))
    return found


def mean_steps(runs):
    """By index: the running average of up to 100 steps' sizes, in a series with no glitch."""
    found, mean = {}, 0.0
    steps = [(index, abs(b - a)) for run in runs for (_, a), (index, b) in pairwise(run)]
    for count, (index, size) in enumerate(steps, 1):
        mean = found[index] = mean + (size - mean) / min(count, 100)
    return found


def swings(run, min_swing, steps):
    def far(extreme, value):
        if min_swing == "auto:1.5":
            return abs(value - extreme) > 1.5 * steps[point[0]]
        share = isinstance(min_swing, str)
        least = float(min_swing[:-1]) / 100 * abs(extreme) if share else min_swing or 0
        return abs(value - extreme) > least

    found, leg, pick = [], [], None
    for place, point in enumerate(run[1:], 1):
        if pick is None:
            before = [value for _, value in run[:place]]
            if point[1] > max(before) and far(min(before), point[1]):
                leg, pick = [point], max
            elif point[1] < min(before) and far(max(before), point[1]):
                leg, pick = [point], min
            continue
        leg.append(point)
        extreme = pick(leg, key=lambda point: point[1])
        furthest = (min if pick is max else max)(value for _, value in leg[leg.index(extreme) :])
        if point[1] == furthest and far(extreme[1], point[1]):
            found.append(extreme)
            leg, pick = [point], min if pick is max else max
    return found


def keypoints(values, rule="lep", min_swing=None, missing="skip", finished=True):
    """The confirmed keypoints, each as (stretch, index, value)."""
    runs, found = stretches(values, missing), []
    for number, run in enumerate(runs):
        if rule == "none":
            points = run
        else:
            points = run[:1] + (
                lep(run) if rule == "lep" else swings(run, min_swing, mean_steps(runs))
            )
            if len(run) > 1 and (finished or number < len(runs) - 1):
                points.append(run[-1])
        found += [(number, *point) for point in points]
    return found


def ranks(values):
    return tuple(1 + len({other for other in values if other < value}) for value in values)


def in_window(points, window, times=None):
    """`window` is all, a count, or seconds as a float."""
    if window == "all" or not points:
        return points
    if isinstance(window, float):
        return [point for point in points if times[point[1]] > times[points[-1][1]] - window]
    return points[-window:]


def patterns(points, length, ties):
    """Every pattern of a length, with its (first, last) indexes."""
    found = defaultdict(list)
    for start in range(len(points) - length + 1):
        part = points[start : start + length]
        pattern = ranks([value for _, _, value in part])
        if part[0][0] == part[-1][0] and (ties == "equal" or max(pattern) == length):
            found[pattern].append((part[0][1], part[-1][1]))
    return found


def cops(points, prefix, minsup, ties="skip", max_length=64):
    """Each COP as (pattern, support, confidence, occurrences), in the order of results."""
    start = prefix or (1,)
    base = len(patterns(points, len(start), ties)[start])
    found = []
    for length in range(len(start) + 1, max_length + 1):
        frequent = [
            (pattern, len(pairs), len(pairs) / base if prefix else None, pairs)
            for pattern, pairs in patterns(points, length, ties).items()
            if len(pairs) >= minsup and ranks(pattern[: len(start)]) == start
        ]
        if not frequent:
            break
        found += sorted(frequent, key=lambda cop: (-cop[1], cop[0]))
    return found


def fusion_patterns(points, prefix, ties):
    every = patterns(points, len(prefix), ties)
    return {f: pairs for f, pairs in every.items() if ranks(f[:-1]) == ranks(prefix[1:])}


def is_shape(name, v, tolerance=None):
    """Whether the keypoints `v` make a named shape, as a chartist would put it."""

    def near(a, b):
        if tolerance is None:
            return (max(v) - min(v)) / 5
        return (
            float(tolerance[:-1]) / 200 * (abs(a) + abs(b)) if "%" in str(tolerance) else tolerance
        )

    def level(points):
        return all(abs(a - b) <= near(a, b) for a in points for b in points)

    def rising(points):
        return all(a < b for a, b in pairwise(points))

    def falling(points):
        return rising(points[::-1])

    mirrors = {
        "inverse-head-and-shoulders": "head-and-shoulders",
        "double-bottom": "double-top",
        "triple-bottom": "triple-top",
        "descending-triangle": "ascending-triangle",
        "falling-wedge": "rising-wedge",
        "downtrend": "uptrend",
    }
    if name in mirrors:
        return is_shape(mirrors[name], [-value for value in v], tolerance)
    moves = [b - a for a, b in pairwise(v)]
    if not all(a * b < 0 for a, b in pairwise(moves)):
        return False
    from_top = moves[0] < 0
    highs, lows = (v[::2], v[1::2]) if from_top else (v[1::2], v[::2])
    gains = [[b - a for a, b in pairwise(side)] for side in (highs, lows)]
    return {
        "head-and-shoulders": lambda: (
            from_top and highs[1] > max(highs[::2]) and level(highs[::2]) and level(lows)
        ),
        "double-top": lambda: from_top and level(highs),
        "triple-top": lambda: from_top and level(highs),
        "rectangle": lambda: level(highs) and level(lows),
        "triangle": lambda: falling(highs) and rising(lows),
        "ascending-triangle": lambda: level(highs) and rising(lows) and not level(lows),
        "broadening": lambda: rising(highs) and falling(lows),
        "rising-wedge": lambda: rising(highs) and max(gains[0]) < min(gains[1]),
        "uptrend": lambda: rising(highs) and rising(lows),
    }[name]()


def shape_starts(points, name, tolerance):
    length = 3 if name.startswith("double") else 5
    return length, [
        start
        for start in range(len(points) - length + 1)
        if points[start][0] == points[start + length - 1][0]
        and is_shape(name, [p[2] for p in points[start : start + length]], tolerance)
    ]


def shape_cops(points, name, tolerance, minsup, ties, max_length):
    """As `cops`: the frequent patterns that go on from an occurrence of the shape."""
    length, starts = shape_starts(points, name, tolerance)
    firsts, found = {points[start][1] for start in starts}, []
    for longer in range(length + 1, max_length + 1):
        every = patterns(points, longer, ties).items()
        own = [(pattern, [p for p in pairs if p[0] in firsts]) for pattern, pairs in every]
        frequent = [(p, len(at), len(at) / len(starts), at) for p, at in own if len(at) >= minsup]
        found += sorted(frequent, key=lambda cop: (-cop[1], cop[0]))
    return found
