"""Checks the highs and lows of records."""

import numpy as np

from copstream.base.ranges import filled, outside, warn_of_outside
from copstream.base.records import Records


class RangeCheck:
    """Fills in missing highs and lows, and warns once of values that lie outside theirs."""

    def __init__(self) -> None:
        self._first = ""  # the place of the first such value
        self._count = 0
        self._has_warned = False

    def fill(self, records: Records) -> None:
        values = records.values[:, 0]
        ranges = filled(values, records.values[:, 1:3])
        records.values = np.column_stack([values, ranges, records.values[:, 3:]])
        if not self._has_warned and (strays := outside(values, ranges)).any():
            self._first = self._first or records.place(int(strays.argmax()))
            self._count += int(strays.sum())
            if records.live or records.piped or records.received is not None:
                self.warn()  # there is no end to wait for

    def warn(self) -> None:
        if self._count and not self._has_warned:
            self._has_warned = True
            warn_of_outside(self._first, self._count)
