"""Tells whether a rule is muted on a series.

A pattern such as `pump/*` also covers a rule on the whole records of the key `pump`. A mute's
`name` matches an alert's name or its kind. Beside `days` or `hours`, `from` and `until` bound the
weeks.
"""

from typing import final

from mypy_extensions import i64

from copstream.base.times import LIMIT, NO_TIME
from copstream.engine.mutes import Mute, mute_state


@final
class Maintenance:
    """The calendar is read only when a time leaves the stretch that was looked up last."""

    def __init__(self, mutes: list[Mute]) -> None:
        self._mutes = mutes
        self._is_muted = False
        self._from: i64 = 0
        self._until: i64 = 0

    def time_left(self, time: i64) -> i64:
        """The nanoseconds for which it stays muted at least, or 0 if it is not muted then."""
        if time == NO_TIME:
            return 0
        if not self._from <= time < self._until:
            self._is_muted, until = mute_state(self._mutes, time)
            self._from, self._until = time, min(until, LIMIT, int(time) + LIMIT // 2)
        return self._until - time if self._is_muted else i64(0)
