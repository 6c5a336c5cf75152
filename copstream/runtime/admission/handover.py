"""Filters the live records that history has already given."""

from collections.abc import Iterable, Mapping

import numpy as np

from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.base.times import NO_TIME, UNITS

Key = str | None
# For each key, the last time in history of each field. A record of one value has the field "".
LastTimes = list[tuple[Key, dict[str, int]]]


class Handover:
    """A key's last times are dropped once its records are well past them.

    If they stayed, a clock that is set back months later would silence the series.
    """

    def __init__(self, lateness: int) -> None:
        self._margin = max(lateness, UNITS["h"])
        self._last: dict[Key, dict[str, int]] = {}

    def begin(self, last: Mapping[Key, dict[str, int]]) -> None:
        self._last = dict(last)

    def filter(self, records: Records) -> Records:
        if not self._last or records.times is None or self._last.keys().isdisjoint(records.keys):
            return records
        repeated = np.zeros(records.values.shape, bool)
        for key, rows in groups_of(records):
            if (last := self._last.get(key)) is None:
                continue
            times = records.times[rows]
            limits = np.array([last.get(field, NO_TIME) for field in records.field_names or [""]])
            is_over = np.maximum.accumulate(times) > max(last.values()) + self._margin
            repeated[rows] = (times[:, None] <= limits) & ((times != NO_TIME) & ~is_over)[:, None]
            if is_over[-1]:
                del self._last[key]
        if not repeated.any():
            return records
        absent = repeated if records.absent is None else repeated | records.absent
        dropped = np.asarray(absent.all(1) & repeated.any(1))
        kept = records.without(dropped)
        kept.filtered += len(records) - len(kept)
        if records.field_names:
            kept.absent = absent[~dropped]
            kept.values[kept.absent] = np.nan
        return kept

    def name_field(self, field: str) -> None:
        self._last = {key: {field: max(last.values())} for key, last in self._last.items()}

    def save(self, keys: Iterable[Key] | None) -> LastTimes:
        return [
            (k, self._last[k]) for k in (self._last if keys is None else keys) if k in self._last
        ]

    def restore(self, saved: LastTimes, keys: Iterable[Key]) -> None:
        """Those of `keys` that `saved` lacks have been dropped."""
        for key in keys if self._last else ():
            self._last.pop(key, None)
        self._last.update(saved)
