"""LEP (Algorithm 1), and the other keypoint rules, on a finished series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import CHUNK, Bools, Floats, Ints
from copstream.mining.stream.keypoints import SwingDetector, feed_all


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
    try:
        return _extract(series, rule, amount, share, None)
    except _MissingValueError:
        present = np.isfinite(series)
    keep = present.copy()
    if break_at_gaps:
        keep[1:] |= present[:-1]  # one NaN stays to stand for each gap
    source = np.flatnonzero(keep)
    return _extract(np.where(present[source], series[source], np.nan), rule, amount, share, source)


class _MissingValueError(Exception):
    """Most series have none, so they are looked for only on the way."""


def _extract(
    series: Floats, rule: str, amount: float, share: float, source: Ints | None
) -> Keypoints:
    """Marks and copies a chunk at a time. With a `source`, each NaN is a gap, and is kept."""
    mask = _mark_swings(series, amount, share) if rule == "swing" else np.ones(len(series), bool)
    values, filled = np.empty(len(series) + 1), 0  # pages that are never written to cost nothing
    for start in range(0, len(series), CHUNK):
        part = series[start : start + CHUNK + 2]
        finite = np.isfinite(part)
        if source is None and not finite.all():
            raise _MissingValueError
        if rule == "lep":
            inner = mask[start + 1 : start + len(part) - 1]
            _mark_extrema(part, inner)
            if source is not None:  # a gap, and the value on each side of it
                inner |= ~(finite[:-2] & finite[1:-1] & finite[2:])
        places = mask[start : start + CHUNK].nonzero()[0]
        part.take(places, out=values[filled : filled + len(places)], mode="clip")
        filled += len(places)
    values[filled] = np.nan
    return Keypoints(values[: filled + 1], Locator(mask, source))


def _mark_extrema(values: Floats, inner: Bools) -> None:
    """Definition 2: the steps into a keypoint and out of it differ in sign."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    np.bitwise_or(rises[1:] ^ rises[:-1], falls[1:] ^ falls[:-1], out=inner)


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
