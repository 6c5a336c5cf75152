"""The newest raw values of a pipeline in memory, for a run that keeps none on disk."""

from collections.abc import Iterable, Mapping

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.ranges import HIGH, LOW
from copstream.base.records import Records, series_name
from copstream.base.times import NO_TIME

Key = str | None


class ValueRing:
    """Implements `ValueKeeper`. Its series share `size` values, and the oldest are overwritten."""

    def __init__(self, size: int = 100_000) -> None:
        self._series, self._times = np.zeros(size, np.int64), np.zeros(size, np.int64)
        self._readings = np.zeros(size)
        self._ids: dict[Key, int] = {}
        self._last_id = self._count = 0

    def add(self, records: Records) -> None:
        fields = (None, HIGH, LOW) if records.has_ranges else records.columns or (None,)
        codes, ids = records.key_codes(), np.zeros((len(records.keys), len(fields)), np.int64)
        for code in set(codes.tolist()):
            ids[code] = [self._id_of(series_name(records.keys[code], field)) for field in fields]
        times = records.received if records.times is None else records.times
        stamps = np.full(records.values.shape, NO_TIME if times is None else times[:, None])
        present = np.ones(stamps.shape, bool) if records.absent is None else ~records.absent
        size, count = len(self._series), int(present.sum())
        places = np.arange(self._count, self._count + count)[-size:] % size
        rings = self._series, self._times, self._readings
        for ring, column in zip(rings, (ids[codes], stamps, records.values), strict=True):
            ring[places] = column[present][-size:]
        self._count += count

    def _id_of(self, name: Key) -> int:
        if name not in self._ids:
            self._ids[name] = self._last_id = self._last_id + 1
        return self._ids[name]

    def start_at(self, indexes: Mapping[Key, int]) -> None:
        """It keeps no indexes."""

    def forget(self, series: Iterable[Key]) -> None:
        for name in series:
            for own in name, series_name(name, HIGH), series_name(name, LOW):
                self._ids.pop(own, None)

    def name_field(self, field: str) -> None:
        self._ids = {series_name(key, field): number for key, number in self._ids.items()}

    def newest(self, name: Key, most: int) -> tuple[Ints, Floats]:
        """Return the times and the readings of a series' newest values."""
        places = np.flatnonzero(self._series == self._ids.get(name, -1))
        oldest = int(places.searchsorted(self._count % max(len(self._series), 1)))
        places = np.roll(places, -oldest)[-most:]
        return self._times[places], self._readings[places]
