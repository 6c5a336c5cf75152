"""Times are whole nanoseconds since 1970 in UTC, which reach from 1678 to 2261."""

import datetime
import math
import operator
import re
from decimal import Decimal
from typing import Final

from mypy_extensions import i64

from copstream.errors import DataError, SettingsError

NO_TIME: Final[i64] = -9223372036854775808  # numpy's NaT
SECOND: Final = 1_000_000_000
LIMIT: Final = 9_214_646_400 * SECOND
EPOCH: Final = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
UNITS: Final = {
    "w": 604_800 * SECOND,
    "d": 86_400 * SECOND,
    "h": 3600 * SECOND,
    "m": 60 * SECOND,
    "s": SECOND,
    "ms": 1_000_000,
    "us": 1000,
    "ns": 1,
}
_DURATION_PART: Final = r"(\d+(?:\.\d+)?) *(ms|us|ns|min|[wdhms]) *"
_NANOSECONDS: Final = re.compile(r":\d\d[.,]\d{6}(\d{1,3})")
_TWO_DIGITS: Final = [f"{number:02}" for number in range(60)]
_dates: Final[dict[int, str]] = {}  # read for every event, in half the time of an lru_cache


def iso(time: i64) -> str | None:
    """Format a time as ISO 8601 in UTC, with as many groups of three decimals as it needs.

    >>> iso(1_500_000_000)
    '1970-01-01T00:00:01.500Z'
    """
    if time == NO_TIME:
        return None
    seconds, fraction = time // SECOND, time % SECOND
    day, clock = seconds // 86_400, seconds % 86_400
    date = _dates.get(day)
    if date is None:
        if len(_dates) > 1000:
            _dates.clear()
        date = _dates[day] = (EPOCH + datetime.timedelta(days=int(day))).date().isoformat()
    decimals = ""
    if fraction != 0:
        digits = 3 if fraction % 1_000_000 == 0 else 6 if fraction % 1000 == 0 else 9
        decimals = "." + str(SECOND + fraction)[1 : 1 + digits]
    hour, minute = _TWO_DIGITS[clock // 3600], _TWO_DIGITS[clock // 60 % 60]
    return f"{date}T{hour}:{minute}:{_TWO_DIGITS[clock % 60]}{decimals}Z"


def checked(time: int) -> int:
    if not -LIMIT <= time < LIMIT:
        raise DataError("the time is outside the years 1678 to 2261")
    return time


def from_epoch(number: object) -> int:
    """Convert an epoch in seconds, milliseconds, microseconds or nanoseconds, by its size."""
    exact = number if isinstance(number, int) else Decimal(str(number))
    size = abs(int(exact))
    unit = SECOND if size < 10**10 else 10**6 if size < 10**13 else 1000 if size < 10**16 else 1
    return checked(round(exact * unit) if size < LIMIT else LIMIT)


def from_datetime(moment: datetime.datetime) -> int:
    """Convert a datetime to nanoseconds. One without a time zone is taken as UTC."""
    since = (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)) - EPOCH
    return checked((since.days * 86_400 + since.seconds) * SECOND + since.microseconds * 1000)


def extra_nanoseconds(text: str) -> int:
    """Return the nanoseconds in the text that `datetime` drops."""
    match = _NANOSECONDS.search(text) if len(text) > 24 else None
    return int(match[1].ljust(3, "0")) if match else 0


def to_time(time: object) -> int:
    """Convert None, a datetime, a date, ISO 8601 text or an epoch to nanoseconds."""
    # NaN and NaT differ from themselves, and pandas' NA will not say.
    if time is None or type(time).__name__ == "NAType" or operator.ne(time, time):
        return NO_TIME
    if isinstance(time, int) or (isinstance(time, float) and math.isfinite(time)):
        return from_epoch(time)
    if isinstance(time, datetime.datetime):
        return from_datetime(time) + int(getattr(time, "nanosecond", 0))
    if isinstance(time, datetime.date):
        return from_datetime(datetime.datetime(time.year, time.month, time.day))
    kind = (
        getattr(getattr(time, "dtype", None), "kind", "") if getattr(time, "ndim", 0) == 0 else ""
    )
    if kind in ("i", "u", "f"):
        return to_time(getattr(time, "item")())  # noqa: B009
    if isinstance(time, str) or kind == "M":
        text = str(time)
        first_day = "-01-01" if len(text) == 4 else "-01" if len(text) == 7 else ""
        try:
            moment = datetime.datetime.fromisoformat(text + first_day)
        except ValueError:
            pass
        else:
            return from_datetime(moment) + extra_nanoseconds(text)
    raise DataError(f"{time!r} is not a time; give a datetime, ISO 8601 text or an epoch")


def parse_duration(duration: object, name: str) -> int:
    """Convert a timedelta, or text such as `90s` or `1h30m`, to nanoseconds.

    >>> parse_duration("1m30s", "window")
    90000000000
    """
    if isinstance(duration, datetime.timedelta):
        total = duration // datetime.timedelta(microseconds=1) * 1000
    elif isinstance(duration, str) and re.fullmatch(f"(?:{_DURATION_PART})+", duration.strip()):
        parts = re.findall(_DURATION_PART, duration)
        total = sum([int(Decimal(n) * UNITS["m" if unit == "min" else unit]) for n, unit in parts])
    else:
        raise SettingsError(f"{name}: {duration!r} is not a duration such as 500ms, 30s, 6h or 7d")
    if not 0 < total < LIMIT:
        raise SettingsError(f"{name}: a duration must be above zero and under 290 years")
    return total


def format_duration(duration: int) -> str:
    """Return the shortest text that `parse_duration` reads back."""
    unit = [unit for unit, size in UNITS.items() if duration % size == 0][0]  # noqa: RUF015
    return f"{duration // UNITS[unit]}{unit}"
