"""Many prefixes, large windows and long streams.

The series is nyse with the prefix 1,3,2,5,4,6 unless a row says otherwise. Without `cops` events, a
miner counts the continuations of one keypoint as they come, and the longer ones when `cops()` is
called.
"""

from itertools import permutations

import numpy as np
from harness import PREFIX, Figure, best, figures, resident_after, series, walk
from streaming import update

import copstream


def many_prefixes():
    values = series("nyse")
    zigzags = [
        ranks
        for ranks in permutations(range(1, 6))
        if all((b - a) * (c - b) < 0 for a, b, c in zip(ranks, ranks[1:], ranks[2:], strict=False))
    ]

    def each_alone(emit):
        for ranks in zigzags:
            copstream.Miner(ranks, emit=emit).extend(values)

    for emit, target in ((), 6), ("cops", None):
        together, apart = best(
            lambda emit=emit: copstream.Miner(zigzags, emit=emit).extend(values),
            lambda emit=emit: each_alone(emit),
        )
        together, one = together / len(values), apart / len(values) / len(zigzags)
        yield Figure(
            f"Cost of the 32 zigzags of five keypoints over the mean of one, `emit={emit}`",
            together / one,
            f"{together * 1e9:,.0f} ns against {one * 1e9:,.0f} ns a value",
            at_most=target,
        )


def against_batch():
    """Both have all COPs of the window ready after each keypoint."""
    values = series("nyse")
    keypoints = np.array([event.value for event in copstream.Miner(emit="keypoint").extend(values)])
    ends = range(10_000, len(keypoints), 200)

    def rerun():
        for end in ends:
            copstream.mine(keypoints[end - 10_000 : end], PREFIX, keypoints="none")

    batch, ours = best(rerun, lambda: update(values.tolist(), prefix=PREFIX, emit="cops"))
    batch, ours = batch / len(ends), ours / len(keypoints)
    yield Figure(
        "Times as fast as running `mine` on the window at each keypoint: `update`, `emit=cops`",
        batch / ours,
        f"{ours * 1e6:.2f} µs against {batch * 1e6:,.0f} µs a keypoint, from every 200th window",
        at_least=300,
    )


def window_size():
    filling, *parts = np.split(walk(8_000_000), range(3_000_000, 8_000_000, 1_000_000))

    def one_by_one(miner, values):
        for value in values.tolist():
            miner.update(value)

    for name, feed, emit, target in (
        ("`update`, `emit=()`", one_by_one, (), 2),
        ("`extend`, `emit=()`", copstream.Miner.extend, (), 2),
        ("`update`, default events", one_by_one, ("cops", "forecast"), 2),
    ):
        miners = [copstream.Miner(PREFIX, window=size, emit=emit) for size in (1000, 1_000_000)]
        for miner in miners:
            miner.extend(filling)
        # Each round takes new values: repeated ones would plant long patterns in the large window.
        jobs = [lambda f=feed, m=miner, p=iter(parts): f(m, next(p)) for miner in miners]  # noqa: B008
        small, large = best(*jobs, rounds=len(parts))
        counts = " against ".join(f"{len(miner.cops()):,}" for miner in reversed(miners))
        yield Figure(
            f"Cost with a full window of a million over a thousand, random walk: {name}",
            large / small,
            f"{large * 1e3:.0f} ns against {small * 1e3:.0f} ns a value, with {counts} COPs",
            at_most=target,
        )


def memory():
    for name, settings in ("the prefix", {"prefix": PREFIX}), ("no prefix", {}):
        early, late = resident_after(settings, 1_000_000, 10_000_000)
        yield Figure(
            f"Memory after 10 million values over 1 million, random walk, {name}",
            late / early,
            f"{late / 1e6:.1f} MB against {early / 1e6:.1f} MB resident",
            at_most=1.05,
        )


def report():
    return figures([*many_prefixes(), *against_batch(), *window_size(), *memory()])
