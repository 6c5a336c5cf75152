"""Hours of the local day, such as 09:30-16:00, across changes of summer time."""

import datetime
import re
from typing import Any, NamedTuple

from copstream.base.times import EPOCH, SECOND
from copstream.errors import SettingsError

_DAY = 86_400
_CLOCK = r"\s*(\d\d?):(\d\d)(?::(\d\d))?\s*"


class Hours(NamedTuple):
    """Seconds from midnight by the wall clock. An `end` at or before `start` is on the next day."""

    start: int = 0
    end: int = 0

    def __str__(self) -> str:
        clocks = (f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}" for at in self)
        return "-".join(clock.removesuffix(":00") for clock in clocks)

    def on(self, day: datetime.date, zone: datetime.tzinfo) -> tuple[int, int]:
        """The times at which the hours that begin on this day start and end.

        A clock time that occurs twice counts at its first occurrence.
        """
        end = self.end + _DAY * (self.end <= self.start)
        return wall_time(day, self.start, zone), wall_time(day, end, zone)


def parse_hours(given: Any, name: str) -> Hours:
    """
    >>> parse_hours("9:30-16:00", "--hours"), str(parse_hours("22:00-24:00", "--hours"))
    (Hours(start=34200, end=57600), '22:00-00:00')
    """
    if match := re.fullmatch(f"{_CLOCK}-{_CLOCK}", given) if isinstance(given, str) else None:
        parts = [int(part or 0) for part in match.groups()]
        start, end = (3600 * h + 60 * m + s for h, m, s in (parts[:3], parts[3:]))
        if max(parts[1:3] + parts[4:]) < 60 and start < _DAY and end <= _DAY:
            return Hours(start, end % _DAY)
    raise SettingsError(f"{name} must be two times of day, such as 09:30-16:00, not {given!r:.60}")


def wall_time(day: datetime.date, seconds: int, zone: datetime.tzinfo) -> int:
    """The time at which the wall clock shows so many seconds past that day's midnight."""
    wall = datetime.datetime(day.year, day.month, day.day) + datetime.timedelta(seconds=seconds)
    return (wall.replace(tzinfo=zone) - EPOCH) // datetime.timedelta(seconds=1) * SECOND


def local_day(time: int, zone: datetime.tzinfo) -> datetime.date:
    return (EPOCH + datetime.timedelta(seconds=time // SECOND)).astimezone(zone).date()


def utc_offset(seconds: float, zone: datetime.tzinfo) -> float:
    """The seconds by which the wall clock is ahead of UTC, so many seconds after 1970."""
    offset = (EPOCH + datetime.timedelta(seconds=seconds)).astimezone(zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
