"""Whole series from a source, for the commands that work on finished ones."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from copstream.formats.records import Records
from copstream.inputs import to_times
from copstream.mining.arrays import Floats, Ints
from copstream.times import NO_TIME


class Series(NamedTuple):
    key: str | None
    values: Floats
    times: Ints | None

    def stamps(self) -> Ints:
        return to_times(None, len(self.values)) if self.times is None else self.times


def gather(batches: Iterable[Records]) -> list[Series]:
    """In the order that their keys first came."""
    parts: dict[str | None, list[tuple[Floats, Ints | None]]] = defaultdict(list)
    for records in batches:
        for key, rows in _groups(records):
            times = None if records.times is None else records.times[rows]
            for name, values in zip(records.series_names(key), records.values[rows].T, strict=True):
                parts[name].append((values, times))
    return [_joined(key, parts.pop(key)) for key in list(parts)]


def _groups(records: Records) -> list[tuple[str | None, slice | Ints]]:
    if not len(records):
        return []
    if records.codes is None:
        return [(records.keys[0], slice(None))]
    order = records.codes.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(records.codes[order])) + 1)
    return [(records.key(rows[0]), rows) for rows in sorted(groups, key=lambda rows: rows[0])]


def _joined(key: str | None, parts: list[tuple[Floats, Ints | None]]) -> Series:
    values = np.concatenate([values for values, _ in parts])
    if all(times is None for _, times in parts):
        return Series(key, values, None)
    times = [np.full(len(values), NO_TIME) if times is None else times for values, times in parts]
    return Series(key, values, np.concatenate(times))
