"""--since and --until."""

import contextlib
import datetime
import time
from typing import NamedTuple, TypeAlias

import numpy as np

from copstream.base.arrays import Bools, Ints
from copstream.base.records import Records
from copstream.base.settings.table import DEFAULTS
from copstream.base.times import NO_TIME, iso, parse_duration, to_time
from copstream.errors import DataError, SettingsError
from copstream.formats.cells.times import TimeParser

TimeLike: TypeAlias = str | int | float | datetime.date | datetime.timedelta | None


class TimeRange(NamedTuple):
    """The times from `since`, and before `until`."""

    since: int | None = None
    until: int | None = None
    is_relative: bool = False  # whether an end was counted back from now

    @property
    def flag(self) -> str | None:
        """One of the flags that were given, or None if the range has no ends."""
        return "--since" if self.since is not None else None if self.until is None else "--until"

    def ends(self) -> dict[str, str | None]:
        given = {"since": self.since, "until": self.until}
        return {name: iso(end) for name, end in given.items() if end is not None}

    def __str__(self) -> str:
        return " ".join(f"--{name} {end}" for name, end in self.ends().items())

    def excludes(self, times: Ints) -> Bools:
        outside = np.zeros(len(times), bool)
        if self.since is not None:
            outside |= times < self.since
        if self.until is not None:
            outside |= times >= self.until
        outside &= times != NO_TIME
        return outside

    def filter(self, records: Records) -> Records:
        """Filter the records outside the range. Those without a time are left to the caller."""
        if not self.flag or records.times is None:
            return records
        kept = records.without(self.excludes(records.times))
        kept.filtered += len(records) - len(kept)
        return kept

    def refuse_untimed(self, records: Records) -> None:
        if self.flag and len(records) and records.times is None:
            raise SettingsError(f"{self.flag} needs times; name their field with --time")


ALL_TIMES = TimeRange()


def parse_range(since: object, until: object, zone: str = DEFAULTS["timezone"]) -> TimeRange:
    """Each end is a time, which is in `zone` if it names none, or a duration back from now."""
    now = time.time_ns()
    start, is_start_relative = _end("--since", since, zone, now)
    end, is_end_relative = _end("--until", until, zone, now)
    found = TimeRange(start, end, is_start_relative or is_end_relative)
    if start is not None and end is not None and start >= end:
        raise SettingsError(f"{found} holds no time, because --since is not before --until")
    return found


def _end(flag: str, given: object, zone: str, now: int) -> tuple[int | None, bool]:
    if given is None:
        return None, False
    with contextlib.suppress(SettingsError):
        return now - parse_duration(given, flag), True
    return parse_time(flag, given, zone, " or how long ago (6h)"), False


def parse_time(flag: str, given: object, zone: str, other_forms: str = "") -> int:
    """Parse a time that a flag gives. It is in `zone` if it names none."""
    text = given.isoformat() if isinstance(given, datetime.date) else str(given).strip()
    parser = TimeParser(None, zone)
    problem = ""
    # A small number is more likely a duration that lacks its unit than a time in 1970.
    if not (text.lstrip("-").isdecimal() and len(text) < 8 and len(text) != 4):
        try:
            if isinstance(given, np.datetime64):
                return to_time(given)
            parser.learn([text], flag)
            return parser.parse(text)
        except (DataError, SettingsError):
            problem = "; write a date with its year first"
    raise SettingsError(
        f"{flag} takes a time (2024-01-31T09:30){other_forms}, not {text!r:.60}{problem}"
    )
