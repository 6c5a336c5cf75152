"""A series' own values as a line for the pages: thinned where it must be, and with its gaps."""

import base64
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from copstream.analysis.surrogates import decimals_of
from copstream.base.arrays import Floats, Ints
from copstream.base.series import Series
from copstream.base.times import NO_TIME

Json = dict[str, Any]

_SILENCE = 10  # usual waits between values; after a longer one the line breaks
_STRETCHES = 36  # of an outline


def thinned(values: Floats, room: int) -> Ints:
    """Choose about `room` places whose line looks like that of all the values.

    The newest quarter are kept whole. Of the rest, each stretch keeps its lowest and highest, and
    the longest gaps keep their edges.
    """
    if len(values) <= room:
        return np.arange(len(values))
    old = len(values) - room // 4
    gaps = _gap_edges(values[:old], room // 24 + 1)
    extremes = _extremes(values[:old], max((room * 3 // 4 - len(gaps)) // 2, 1))
    return np.unique(np.concatenate([extremes, gaps, np.arange(old, len(values))]))


def _extremes(values: Floats, stretches: int) -> Ints:
    """Return the first place, and the places of each stretch's lowest and highest value."""
    size = -(-len(values) // stretches)
    starts = np.arange(0, len(values), size)
    padded = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    known = np.isfinite(padded)
    lows = np.where(known, padded, np.inf).argmin(1)
    highs = np.where(known, padded, -np.inf).argmax(1)
    return np.concatenate([[0], starts + lows, starts + highs])


def _gap_edges(values: Floats, most: int) -> Ints:
    """Return, for the longest runs of missing values, the first of them and their neighbours."""
    changes = np.flatnonzero(np.diff(~np.isfinite(values), prepend=False, append=False))
    starts, ends = changes[::2], changes[1::2]
    longest = np.argsort(starts - ends, kind="stable")[:most]
    edges: Ints = np.concatenate([starts[longest] - 1, starts[longest], ends[longest]])
    return edges.clip(0)


def _silences(series: Series, most: int) -> Ints:
    """Return the places after which no value came for unusually long, or the longest of those."""
    if series.times is None:
        return np.empty(0, np.int64)
    waits = np.diff(np.where(series.times == NO_TIME, np.nan, series.times))
    sample = waits[:: len(waits) // 10_000 + 1]
    if not (sample > 0).any():
        return np.empty(0, np.int64)
    places = np.flatnonzero(waits > _SILENCE * np.median(sample[sample > 0]))
    return np.sort(places[np.argsort(-waits[places], kind="stable")[:most]])


class Line:
    """About `room` points of a series, and more in some stretches.

    Each of those is a first and a last index, and is itself thinned to `closer` points.
    """

    def __init__(
        self, series: Series, room: int, stretches: Iterable[tuple[int, int]], closer: int
    ) -> None:
        self.series, count = series, len(series.values)
        self._silences = _silences(series, room // 16 + 1)
        parts = [self._silences, self._silences + 1, self._chosen(0, count, room)]
        for first, last in stretches if count > room else ():
            start, end = (min(max(at - series.first, 0), count) for at in (first, last + 1))
            parts.append(self._chosen(start, end, closer))
        self.places: Ints = np.unique(np.concatenate(parts))

    def _chosen(self, start: int, end: int, room: int) -> Ints:
        if self.series.ranges is None or end - start <= room:
            return start + thinned(self.series.values[start:end], room)
        ranges = self.series.ranges[start:end]
        return start + np.union1d(*(thinned(each, room // 2) for each in ranges.T))

    def _columns(self) -> dict[str, Floats]:
        series, places = self.series, self.places
        columns = {"x": (series.first + places).astype(float), "y": series.values[places]}
        if series.times is not None and (series.times[places] != NO_TIME).any():
            times = series.times[places]
            columns["time"] = np.where(times == NO_TIME, np.nan, times // 10**6)
        if series.ranges is not None:
            columns["high"], columns["low"] = series.ranges[places].T
        return columns

    def _breaks(self) -> Json:
        return {"silences": (self.series.first + self._silences).tolist()}

    def plain(self) -> Json:
        """Return lists, in which a number that is missing becomes null."""
        line: Json = {name: column.tolist() for name, column in self._columns().items()}
        for name in line.keys() & {"x", "time"}:
            line[name] = [int(each) if each == each else None for each in line[name]]
        return line | self._breaks()

    def packed(self, indexes: Ints, values: Floats) -> Json:
        """Return compressed columns, with a mark on each point that is one of these keypoints."""
        columns = self._columns()
        own, at, chosen = np.intersect1d(self.places, indexes - self.series.first, True, True)
        columns["turn"] = np.zeros(len(self.places))
        columns["turn"][at] = 1
        if self.series.ranges is not None:  # 2 for a keypoint on the high, and 3 on the low
            on_high, on_low = values[chosen] == self.series.ranges[own].T
            columns["turn"][at] = np.where(on_high, 2, np.where(on_low, 3, 1))
        return {"packed": {name: pack(each) for name, each in columns.items()}} | self._breaks()


def pack(column: Floats) -> tuple[int | None, str]:
    """Compress numbers without loss, as `unpack` in assets/lines.js expects.

    Numbers with few decimals become whole steps, and then the first item is that count of decimals.
    The bytes are sorted by their place in a number, which puts like ones together.
    """
    known = np.isfinite(column)
    with np.errstate(all="ignore"):
        decimals = decimals_of(column[known])
        whole = (column[known] * 10 ** (decimals or 0)).round()
    if abs(whole).max(initial=0) >= 2**52:
        decimals = None
    numbers = np.where(known, column, np.nan)
    if decimals is not None:
        numbers[known] = np.diff(whole, prepend=0)
    planes = numbers.astype("<f8").view(np.uint8).reshape(-1, 8).T.tobytes()
    return decimals, base64.b64encode(zlib.compress(planes)).decode()


def bytes_a_point(series: Series) -> float:
    """Estimate what a point of the packed line takes, from the newest values."""
    columns = [series.values[-4000:]]
    columns += [] if series.ranges is None else list(series.ranges[-4000:].T)
    columns += [] if series.times is None else [(series.times[-4000:] // 10**6).astype(float)]
    return 0.3 + sum(len(pack(each)[1]) for each in columns) / max(len(columns[0]), 1)


def outline(series: Series) -> Json:
    """Reduce a series to a few means with their ranges. Extremes alone would look like waves."""
    values, known = series.values, np.isfinite(series.values)
    if not known.any():
        return {"x": [], "y": [], "low": [], "high": []}
    starts = np.unique(np.linspace(0, len(values), _STRETCHES, False, dtype=int))
    sizes, counts = np.diff(starts, append=len(values)), np.add.reduceat(known * 1, starts)
    shares = np.where(known, values, 0) / np.maximum(counts, 1).repeat(sizes)
    means = np.where(counts, np.add.reduceat(shares, starts), np.nan)
    values = np.where(known, values, np.nan)
    figures = means, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    y, low, high = ([float(f"{number:.7g}") for number in each.tolist()] for each in figures)
    return {"x": (series.first + starts + sizes // 2).tolist(), "y": y, "low": low, "high": high}
