"""Whole series from a source, for the commands that work on finished ones."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.convert import to_times
from copstream.base.ranges import filled, moved_to
from copstream.base.records import Records
from copstream.base.times import NO_TIME


class Series(NamedTuple):
    key: str | None
    values: Floats
    times: Ints | None
    first: int = 0  # the index of its first value, which a run may have given it
    # With bars: the time of the record that closed each. The last has none if it is still open.
    closed_at: Ints | None = None
    ranges: Floats | None = None  # the high and the low of each value

    def with_values(self, values: Floats, by_ratio: bool = False) -> "Series":
        """Return a surrogate with these values, in which each bar keeps its wicks."""
        ranges = (
            None if self.ranges is None else moved_to(values, self.values, self.ranges, by_ratio)
        )
        return self._replace(values=values, ranges=ranges)

    def part(self, part: slice) -> "Series":
        """Return a stretch as a series of its own, whose indexes start at 0.

        The slice must count from the start, because an open bar has no `closed_at`.
        """
        times = None if self.times is None else self.times[part]
        closed_at = None if self.closed_at is None else self.closed_at[part]
        return Series(self.key, self.values[part], times, 0, closed_at, self.ranges_in(part))

    def ranges_in(self, part: slice) -> Floats | None:
        return None if self.ranges is None else self.ranges[part]

    @property
    def settled(self) -> int:
        """How many of its values no later record could change."""
        return len(self.values if self.closed_at is None else self.closed_at)

    def known_at(self) -> Ints:
        """The time at which each settled value became known."""
        return self.stamps() if self.closed_at is None else self.closed_at

    def stamps(self) -> Ints:
        return to_times(None, len(self.values)) if self.times is None else self.times


class _Column:
    """A growing array. It over-allocates, which costs no memory until the pages are written."""

    def __init__(self, kind: type[np.generic]) -> None:
        self._room: Any = np.empty(0, kind)
        self.size = 0

    def add(self, items: Any) -> None:
        end = self.size + len(items)
        if end > len(self._room):
            room = np.empty(4 * end, self._room.dtype)
            room[: self.size] = self.items()
            self._room = room
        self._room[self.size : end] = items
        self.size = end

    def fill_to(self, size: int, blank: Any = NO_TIME) -> None:
        """Pad the column, for records that have no time or no range."""
        self.add(np.full(size - self.size, blank))

    def items(self) -> Any:
        return self._room[: self.size]


class SeriesBuilder:
    """Gathers batches of records into whole series."""

    def __init__(self) -> None:
        self._values: dict[str | None, _Column] = defaultdict(lambda: _Column(np.float64))
        self._times: dict[str | None, _Column] = defaultdict(lambda: _Column(np.int64))
        self._ranges: dict[str | None, _Column] = defaultdict(lambda: _Column(np.float64))
        self._firsts: dict[str | None, int] = {}

    def add(self, records: Records) -> None:
        self._firsts.update(records.first_indexes or {})
        values, times = self._values, self._times
        records = records if records.absent is None else records.one_value_each()
        for key, rows in groups_of(records):
            if (ranges := records.ranges()) is not None:
                self._ranges[key].fill_to(2 * values[key].size, np.nan)
                self._ranges[key].add(ranges[rows].ravel())
            columns = records.values[rows, : records.width].T
            for name, column in zip(records.series_names(key), columns, strict=True):
                if records.times is not None:
                    times[name].fill_to(values[name].size)
                    times[name].add(records.times[rows])
                values[name].add(column)

    def series(self) -> list[Series]:
        """Return the series in order of first appearance."""
        values, times = self._values, self._times
        for name, stamps in times.items():
            stamps.fill_to(values[name].size)
        return [
            Series(
                name,
                column.items(),
                times[name].items() if name in times else None,
                self._firsts.get(name, 0),
                ranges=self._ranges_of(name),
            )
            for name, column in values.items()
        ]

    def _ranges_of(self, name: str | None) -> Floats | None:
        if name not in self._ranges:
            return None
        values, column = self._values[name].items(), self._ranges[name]
        column.fill_to(2 * len(values), np.nan)
        return filled(values, column.items().reshape(-1, 2))


def groups_of(records: Records) -> list[tuple[str | None, slice | Ints]]:
    """Return each key with its rows, in order of first appearance."""
    if not len(records):
        return []
    if records.codes is None:
        return [(records.keys[0], slice(None))]
    order = records.codes.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(records.codes[order])) + 1)
    return [(records.key(rows[0]), rows) for rows in sorted(groups, key=lambda rows: rows[0])]
