"""How sure the mean of some cases is, when those that lie near in time are alike."""

import numpy as np

from copstream.base.arrays import Floats, Ints

HORIZONS_A_BLOCK = 4
_MOST_BLOCKS = 40
_NORMAL = 1.959964  # 97.5% of a normal distribution lies below it


def interval(changes: Floats, ticks: Ints, span: float) -> tuple[float | None, float | None]:
    """Return a 95% interval of the mean, or None twice if the cases lie too close to give one.

    `ticks` has the time of each case, and `span` the length of a horizon in ticks. Cases that
    overlap are not independent, so it is a jackknife that leaves out one block of time at a time.
    A block is at least `HORIZONS_A_BLOCK` horizons long, and about three are needed.
    """
    if not len(changes):
        return None, None
    length = int(np.ptp(ticks)) + 1
    count = int(np.clip(length // (HORIZONS_A_BLOCK * span), 1, _MOST_BLOCKS))
    blocks, mean = (ticks - ticks.min()) * count // length, changes.mean()
    sizes = np.bincount(blocks)
    freedom = len(changes) ** 2 / (sizes**2).sum() - 1  # fewer where the blocks are unequal
    if freedom < 2:
        return None, None
    shifts = np.bincount(blocks, changes - mean) / (len(changes) - sizes)
    half = _student(freedom) * np.sqrt((shifts**2).sum())
    return (float(mean - half), float(mean + half)) if np.isfinite(half) else (None, None)


def _student(freedom: float) -> float:
    """Return the 97.5% point of Student's t, by Abramowitz and Stegun's series 26.7.5."""
    z = _NORMAL
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / freedom**power for power, term in enumerate(terms))
