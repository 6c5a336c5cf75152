"""LEP (Algorithm 1), and the other keypoint rules, on a finished series."""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import CHUNK, Bools, Floats, Ints
from copstream.base.system.threads import map_chunks
from copstream.mining.stream.keypoints import (
    Detector,
    LepDetector,
    SwingDetector,
    feed_all,
    feed_parts,
)
from copstream.mining.stream.ranges import swings_of

_STRIDE = 4 * CHUNK  # so that threads seldom wait for the GIL


class Locator:
    """Turns keypoints' positions into indexes of the series.

    Most results are never asked for their occurrences, so the table is built on first use.
    `lags` is how many places after each keypoint its confirming value comes.
    """

    def __init__(self, mask: Bools, source: Ints | None, lags: int | Ints, length: int) -> None:
        self._mask = mask
        self._source = source
        self._lags = lags
        self._length = length
        self.first = 0  # the index of the series' first value

    @cached_property
    def _places(self) -> Ints:
        return np.flatnonzero(self._mask)

    @cached_property
    def indexes(self) -> Ints:
        own = self._places if self._source is None else self._source[self._places]
        return own + self.first if self.first else own

    def __call__(self, positions: Ints) -> Ints:
        return self.indexes[positions]

    def confirmed_at(self, positions: Ints) -> Ints:
        """Return the indexes that confirmed these keypoints, none of which may open a stretch.

        The series' end confirms the last.
        """
        lags = self._lags if isinstance(self._lags, int) else self._lags[positions]
        places: Ints = self._places[positions] + lags
        last = self._length - 1
        if self._source is None:
            return np.minimum(places, last) + self.first
        own = np.where(places < len(self._source), self._source.take(places, mode="clip"), last)
        return own + self.first


class Keypoints(NamedTuple):
    values: Floats  # as `arrays` describes
    locator: Locator


def extract(series: Floats, make: Callable[[], Detector], break_at_gaps: bool = False) -> Keypoints:
    """Find the keypoints of `series` by a detector's rule.

    A value that is not finite is missing.
    """
    try:
        return _extract(series, make(), None, len(series))
    except _MissingValueError:
        present = np.isfinite(series)
    source = _kept(present, break_at_gaps)
    return _extract(np.where(present[source], series[source], np.nan), make(), source, len(series))


def extract_from_ranges(
    series: Floats, ranges: Floats, detector: Detector, break_at_gaps: bool
) -> Keypoints:
    """As `extract`, with highs and lows taken from the ranges."""
    present = np.isfinite(series)
    source = _kept(present, break_at_gaps)
    values = np.where(present[source], series[source], np.nan)
    found, levels = swings_of(detector, values, ranges[source])
    values[found[:, 0]] = levels
    mask, lags = _mask_and_lags(values, found)
    return Keypoints(np.append(values[mask], np.nan), Locator(mask, source, lags, len(series)))


def extract_rows(rows: Floats, make: Callable[[], Detector], break_at_gaps: bool) -> Keypoints:
    """Find the keypoints of many short series at once, which saves numpy's cost for each call.

    The indexes are those of one long series in which a NaN follows each row.
    """
    joined = np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()
    present = np.isfinite(joined)
    row_ends = np.arange(1, len(rows) + 1) * (rows.shape[1] + 1) - 1
    source = _kept(present, break_at_gaps, row_ends)
    values = np.where(present, joined, np.nan)[source]
    if not isinstance(make(), SwingDetector):
        return _extract(values, make(), source, len(joined))
    # A swing of so many mean steps remembers those across a gap, so each row has its own detector.
    found = feed_parts(make, values, source.searchsorted(row_ends, "right").tolist())
    mask, lags = _mask_and_lags(values, found)
    return Keypoints(np.append(values[mask], np.nan), Locator(mask, source, lags, len(joined)))


def _kept(present: Bools, break_at_gaps: bool, also: Ints | None = None) -> Ints:
    keep = present.copy()
    if also is not None:
        keep[also] = True
    if break_at_gaps:
        keep[1:] |= present[:-1]  # one NaN stays to stand for each gap
    return np.flatnonzero(keep)


class _MissingValueError(Exception):
    """Ends the fast path, which assumes that the series has no missing values."""


def _extract(series: Floats, detector: Detector, source: Ints | None, length: int) -> Keypoints:
    """Marks and copies a chunk at a time. With a `source`, each NaN is a gap, and is kept."""
    lags: int | Ints = int(detector.lags)
    if isinstance(detector, SwingDetector):
        if source is None and not np.isfinite(series).all():  # before the slow part
            raise _MissingValueError
        mask, lags = _mark_swings(series, detector)
    else:
        mask = np.ones(len(series), bool)

    def mark(start: int) -> int:
        """Mark one chunk's keypoints and count them. It reads one value beyond each end."""
        first = max(start - 1, 0)
        part = series[first : start + _STRIDE + 1]
        finite = np.isfinite(part)
        if source is None and not finite.all():
            raise _MissingValueError
        if isinstance(detector, LepDetector):
            inner = mask[first + 1 : first + len(part) - 1]
            _mark_extrema(part, inner)
            if source is not None:  # a gap, and the value on each side of it
                inner |= ~(finite[:-2] & finite[1:-1] & finite[2:])
        return int(np.count_nonzero(mask[start : start + _STRIDE]))

    def copy(start: int) -> None:
        places, at = mask[start : start + _STRIDE].nonzero()[0], ends[start // _STRIDE]
        series[start:].take(places, out=values[at : at + len(places)], mode="clip")

    starts = range(0, len(series), _STRIDE)
    ends = [0, *accumulate(map_chunks(mark, starts))]
    values = np.empty(ends[-1] + 1)
    map_chunks(copy, starts)
    values[-1] = np.nan
    return Keypoints(values, Locator(mask, source, lags, length))


def _mark_extrema(values: Floats, inner: Bools) -> None:
    """Mark each value whose steps in and out differ in sign (Definition 2)."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    np.bitwise_or(rises[1:] ^ rises[:-1], falls[1:] ^ falls[:-1], out=inner)


def _mark_swings(series: Floats, detector: Detector) -> tuple[Bools, Ints]:
    """Mark the swings by running the streaming rule, because each depends on the one before.

    Returns the places that are kept, and how long each of them waits to be confirmed.
    """
    parts = [feed_all(detector, series[at : at + CHUNK], at) for at in range(0, len(series), CHUNK)]
    found = np.concatenate([*parts, feed_all(detector, np.array([np.nan]), len(series))])
    return _mask_and_lags(series, found)


def _mask_and_lags(series: Floats, found: Ints) -> tuple[Bools, Ints]:
    mask = np.isnan(series)
    mask[found[:, 0]] = True
    lags = np.zeros(np.count_nonzero(mask), np.int64)
    lags[~np.isnan(series[mask])] = found[:, 1] - found[:, 0]
    return mask, lags
