"""Known incidents, from a column of labels or from a file of their starts and ends."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.series import Series
from copstream.base.times import UNITS, iso
from copstream.errors import DataError
from copstream.formats.cells.times import TimeParser
from copstream.formats.columns import simplified
from copstream.formats.options import ReadOptions
from copstream.formats.tables.rows import split, trimmed
from copstream.formats.text import Decoder, to_utf8

RowRange = tuple[int, int]  # the first and the last row of an incident


class Label(NamedTuple):
    place: str
    start: object
    end: object
    key: str | None


def windows_in(column: Floats) -> list[RowRange]:
    """Return each run of rows whose label is neither 0 nor missing."""
    edges = np.flatnonzero(np.diff(np.nan_to_num(column) != 0, prepend=False, append=False))
    return [(first, end - 1) for first, end in edges.reshape(-1, 2).tolist()]


def read_labels(path: str) -> list[Label]:
    """Read a CSV of `start,end` and an optional `key`. With no header they are in that order."""
    text = Decoder(path)(b"".join(to_utf8(iter([Path(path).read_bytes()]), None)))
    lines = text.split("\n")
    delimiter = max("\t;,", key=text.count)
    rows = [
        (number, cells)
        for number, row in enumerate(split(lines, delimiter), 1)
        if (cells := trimmed(row)) and not cells[0].startswith(("#", "sep="))
    ]
    names = ["start", "end", "key"]
    headers = [
        at for at, (_, cells) in enumerate(rows) if {"start", "end"} <= set(map(simplified, cells))
    ]
    if headers:
        names, rows = list(map(simplified, rows[headers[0]][1])), rows[headers[0] + 1 :]
    labels = []
    for number, cells in rows:
        named, place = dict(zip(names, cells, strict=False)), f"{path}, line {number}"
        if not named.get("start") or not named.get("end"):
            raise DataError(f"{place}: a label needs a start and an end, as times or as indexes")
        labels.append(Label(place, named["start"], named["end"], named.get("key") or None))
    return labels


class LabelPlacer:
    """Finds the rows of each label. A label must lie within some series that it is for."""

    def __init__(self, labels: list[Label], options: ReadOptions) -> None:
        self._labels = labels
        self._parser = TimeParser(options.time_format, options.timezone)
        self._parser.learn([cell for label in labels for cell in label[1:3]], "start")
        self._unplaced = {label.place: label for label in labels}
        self._extent = ""

    def windows(self, series: Series, record_key: str | None) -> list[RowRange]:
        times = None if series.times is None else np.maximum.accumulate(series.times)
        found = []
        for label in self._labels:
            if label.key in (None, series.key, record_key):
                first, last = self._rows(label, times, series)
                if first <= last:
                    found.append((first, last))
                    self._unplaced.pop(label.place, None)
        self._extent = f"indexes {series.first:,} to {series.first + len(series.values) - 1:,}"
        if times is not None and len(times):
            self._extent += f", from {iso(int(times[0]))} to {iso(int(times[-1]))}"
        return sorted(found)

    def _rows(self, label: Label, times: Ints | None, series: Series) -> RowRange:
        """Return a label's first and last row.

        Whole numbers are indexes, unless they are times within the series.
        """
        cells = label.start, label.end
        are_whole = all(re.fullmatch(r"-?\d{1,18}", str(cell)) for cell in cells)
        if times is None and not are_whole:
            raise DataError(
                f"{label.place}: {label.start!r:.40} and {label.end!r:.40} are not indexes, and "
                "the series has no times; see --time"
            )
        try:
            start, end = (int(str(c)) if times is None else self._parser.parse(c) for c in cells)
        except DataError as error:
            raise DataError(f"{label.place}: {error}") from None
        if end < start:
            raise DataError(f"{label.place}: the label ends before it starts")
        if times is not None:
            if re.fullmatch(r"\d{4}-\d\d-\d\d", str(label.end)):  # a last day counts whole
                end += UNITS["d"] - 1
            first, last = int(times.searchsorted(start)), int(times.searchsorted(end, "right")) - 1
            if first <= last or not are_whole:
                return first, last
            start, end = (int(str(cell)) for cell in cells)
        return max(start - series.first, 0), min(end - series.first, len(series.values) - 1)

    def refuse_unplaced(self) -> None:
        for label in self._unplaced.values():
            owner = "the series" if label.key is None else f"any series called {label.key!r:.60}"
            raise DataError(
                f"{label.place}: {label.start} to {label.end} holds no value of {owner}; the input "
                f"has {self._extent}"
            )
