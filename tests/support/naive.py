"""The definitions in their plainest form, to compare the fast code with."""

import math
from collections import defaultdict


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


def swings(run, min_swing):
    def far(extreme, value):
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
        if far(extreme[1], point[1]):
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
            points = run[:1] + (lep(run) if rule == "lep" else swings(run, min_swing))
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
