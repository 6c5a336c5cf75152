"""Follows each series' times, and finds those that jump."""

from typing import Any, Final, final

from mypy_extensions import i64

from copstream.base.times import NO_TIME, UNITS
from copstream.base.vectors import integers

LASTS: Final = 5  # records in a row that make a jump true
LEAST_JUMP: Final = UNITS["h"]
WILD: Final = 400 * UNITS["d"]  # no series is taken to pause for longer
_STEPS: Final = 20.0  # recent steps that a jump is longer than
_FADING: Final = 0.9
# Under --lateness, a record that is late by less is just late. The end of summer time is more.
_STRAGGLER: Final = 30 * 60 * UNITS["s"]


@final
class Clock:
    def __init__(self, last: i64, step: float, seen: i64) -> None:
        self.last = last
        self.step = step  # the longest recent one, or 0 before the first
        self.seen = seen  # records, up to `LASTS`
        self.is_holding = False

    def reach(self, lateness: i64, forward: bool) -> float:
        """The longest step that is no jump."""
        least = float(max(lateness, LEAST_JUMP))
        if forward:
            return max(least, _STEPS * self.step if self.step > 0.0 else float(WILD))
        if lateness > 0:
            least = float(lateness) + float(_STRAGGLER)
        if self.seen < LASTS:  # it may itself have started on a wild time
            return least
        return max(least, _STEPS * self.step)

    def is_near(self, time: i64, lateness: i64) -> bool:
        step = float(time) - float(self.last)
        return self.seen == 0 or abs(step) <= self.reach(lateness, step > 0.0)

    def move(self, time: i64, lateness: i64) -> None:
        if self.seen == 0:
            self.last = time
        elif time > self.last:
            self.step = max(float(time) - float(self.last), _FADING * self.step)
            self.last = time
        elif lateness == 0:
            self.last = time
        if self.seen < LASTS:
            self.seen += 1


@final
class Scan:
    """One pass over a batch. `clocks` has one for each of its keys."""

    def __init__(
        self, clocks: list[Clock], code_array: Any, time_array: Any, lateness: i64, latest: i64
    ) -> None:
        self.clocks = clocks
        self.codes, self.times = integers(code_array), integers(time_array)
        self.lateness = lateness
        self.latest = latest  # the last time that was accepted, of any series

    def next_doubt(self, start: i64) -> i64:
        """Accept rows up to one that jumps or follows a jump, and return that or the end."""
        no_time: i64 = NO_TIME
        for row in range(start, len(self.times)):
            clock, time = self.clocks[self.codes[row]], self.times[row]
            if time != no_time:
                if clock.is_holding or not clock.is_near(time, self.lateness):
                    return row
                clock.move(time, self.lateness)
                self.latest = time
        return len(self.times)
