"""The user's day: which times lie within its hours, and where its bars start."""

import datetime
import functools
from typing import Any, Final, NamedTuple, final

import numpy as np

from copstream.base.local_time import Hours
from copstream.base.times import EPOCH, NO_TIME, SECOND, UNITS

_DAY: Final = UNITS["d"]
_MONDAY: Final = 4 * _DAY  # 1970 began on a Thursday
_QUARTER: Final = 900 * SECOND  # clocks change only on a quarter of an hour
_LONGEST_SHIFT: Final = 2 * UNITS["h"]


class Day(NamedTuple):
    """A time zone, and the hours of each day that count. By default all do, from midnight."""

    zone: datetime.tzinfo
    hours: Hours = Hours()


@functools.lru_cache(4096)
def _offset_in(zone: datetime.tzinfo, quarter: int) -> int:
    offset = (EPOCH + datetime.timedelta(minutes=15 * quarter)).astimezone(zone).utcoffset()
    return 0 if offset is None else int(offset.total_seconds()) * SECOND


@final
class Calendar:
    """Goes by the wall clock, so a day has 23 or 25 hours when summer time starts or ends."""

    def __init__(self, day: Day) -> None:
        start, end = day.hours.start * SECOND, day.hours.end * SECOND
        self._zone = day.zone
        self._length = (end - start) % _DAY or _DAY
        # Hours that run past midnight belong to the day on which they end.
        self._opening = start - _DAY if 0 < end <= start else start
        self._quarter = NO_TIME
        self._last_offset = 0

    def _offset(self, time: int) -> int:
        quarter = time // _QUARTER
        if quarter != self._quarter:
            self._quarter, self._last_offset = quarter, _offset_in(self._zone, quarter)
        return self._last_offset

    def excludes(self, time: int) -> bool:
        if time == NO_TIME:
            return False
        return (time + self._offset(time) - self._opening) % _DAY >= self._length

    def excludes_each(self, times: Any) -> Any:
        """`excludes`, for a numpy array."""
        quarters, places = np.unique(times // _QUARTER, return_inverse=True)
        offsets = np.array([_offset_in(self._zone, each) for each in quarters.tolist()], np.int64)
        since_opening = (times % _DAY + offsets[places] - self._opening) % _DAY
        return (since_opening >= self._length) & (times != NO_TIME)

    def bar_of(self, time: int, period: int) -> tuple[int, int]:
        """Return the start of this time's bar, and a later time before which that bar lasts."""
        offset = self._offset(time)
        wall = time + offset - self._opening
        if period < _DAY:
            passed = wall % _DAY % period
            left = min(period - passed, _DAY - wall % _DAY)
        else:
            passed = (wall - (0 if period % UNITS["w"] else _MONDAY)) % period
            left = period - passed
        until = min(time + left, time - time % _QUARTER + _QUARTER)
        return self._start(time, time - passed, offset, period), until

    def _start(self, time: int, start: int, offset: int, period: int) -> int:
        """Correct `start`, which is right if the clocks have not changed since before it."""
        earlier = (start - _LONGEST_SHIFT) // _QUARTER
        shift = offset - _offset_in(self._zone, earlier)
        if shift == 0:
            return start
        later = time // _QUARTER
        while later - earlier > 1:
            middle = (earlier + later) // 2
            if _offset_in(self._zone, middle) == offset:
                later = middle
            else:
                earlier = middle
        change = later * _QUARTER
        if shift > 0:
            return start if start >= change else min(start + shift, change)
        # An hour comes twice. Only bars that fit in it start anew in its second pass.
        if start >= (change if period <= -shift else change - shift):
            return start
        return self.bar_of(change - 1, period)[0]
