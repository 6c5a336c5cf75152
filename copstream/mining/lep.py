"""LEP (Algorithm 1), and the other keypoint rules, on a finished series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from copstream.mining.arrays import CHUNK, Bools, Floats, Ints
from copstream.mining.keypoints import SwingDetector, feed_all


class Locator:
    """Turns keypoints' positions into indexes of the series.

    Most results are never asked for their occurrences, so the table is built on first use.
    """

    def __init__(self, mask: Bools, source: Ints | None) -> None:
        self._mask = mask
        self._source = source

    @cached_property
    def indexes(self) -> Ints:
        found = np.flatnonzero(self._mask)
        return found if self._source is None else self._source[found]

    def __call__(self, positions: Ints) -> Ints:
        return self.indexes[positions]


class Keypoints(NamedTuple):
    values: Floats  # as `arrays` describes
    locator: Locator


def extract(
    series: Floats, rule: str, amount: float = 0.0, share: float = 0.0, break_at_gaps: bool = False
) -> Keypoints:
    """The keypoints of `series` under a rule. A value that is not finite is missing."""
    source = None
    marked = _mark(series, rule, amount, share, check=True)
    if marked is None:
        present = np.isfinite(series)
        keep = present.copy()
        if break_at_gaps:
            keep[1:] |= present[:-1]  # one NaN stays to stand for each gap
        source = np.flatnonzero(keep)
        series = np.where(present[source], series[source], np.nan)
        marked = _mark(series, rule, amount, share, check=False)
        assert marked is not None
    return Keypoints(_select(series, marked), Locator(marked, source))


def _mark(series: Floats, rule: str, amount: float, share: float, check: bool) -> Bools | None:
    """Which values are keypoints or gaps. With `check`, None if a value is missing."""
    if rule == "lep":
        return _mark_extrema(series, check)
    if check and not np.isfinite(series).all():
        return None
    if rule == "swing":
        return _mark_swings(series, amount, share)
    return np.ones(len(series), bool)


def _mark_extrema(series: Floats, check: bool) -> Bools | None:
    """Definition 2: the steps into a keypoint and out of it differ in sign."""
    mask = np.ones(len(series), bool)
    for start in range(0, len(series), CHUNK):
        part = series[start : start + CHUNK + 2]
        finite = np.isfinite(part)
        rises, falls = part[1:] > part[:-1], part[1:] < part[:-1]
        inner = mask[start + 1 : start + len(part) - 1]
        np.bitwise_or(rises[1:] ^ rises[:-1], falls[1:] ^ falls[:-1], out=inner)
        if not finite.all():
            if check:
                return None
            inner |= ~(finite[:-2] & finite[1:-1] & finite[2:])
    return mask


def _mark_swings(series: Floats, amount: float, share: float) -> Bools:
    """Each swing depends on the one before, so this is the streaming rule run over the series."""
    mask = np.isnan(series)
    detector = SwingDetector(amount, share)
    start = 0
    for end in [*np.flatnonzero(mask).tolist(), len(series)]:
        for first in range(start, end, CHUNK):
            mask[feed_all(detector, series[first : min(first + CHUNK, end)].tolist(), first)] = True
        if detector.close():
            mask[detector.index] = True
        start = end + 1
    return mask


def _select(series: Floats, mask: Bools) -> Floats:
    """`series[mask]` and a closing NaN. In chunks it is several times as fast."""
    values = np.empty(np.count_nonzero(mask) + 1)
    filled = 0
    for start in range(0, len(series), CHUNK):
        places = mask[start : start + CHUNK].nonzero()[0]
        target = values[filled : filled + len(places)]
        series[start : start + CHUNK].take(places, out=target, mode="clip")
        filled += len(places)
    values[-1] = np.nan
    return values
