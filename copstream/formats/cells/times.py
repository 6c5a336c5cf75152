"""Cells to times.

A year of two digits means 1969 to 2068. The unit of an epoch is told by its size. In the hour that
comes twice in autumn, a series' earlier times tell which of the two is meant.
"""

import datetime as dt
import itertools
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

from copstream.base.settings.table import DEFAULTS
from copstream.base.times import (
    SECOND,
    UNITS,
    checked,
    extra_nanoseconds,
    from_datetime,
    from_epoch,
)
from copstream.errors import DataError, SettingsError
from copstream.formats.cells.numbers import PADDING, AmbiguousError
from copstream.formats.cells.spellings import first_day, respelt
from copstream.formats.cells.zones import find_zone, zone_of_flag, zoned

ORDERS = ("day-first", "month-first", "year-first")
EPOCH_UNITS = ("s", "ms", "us", "ns")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_KEYS_REMEMBERED = 250_000
_JITTER = 60 * SECOND
_EXCEL_1970 = 25_569  # in days since the spreadsheets' day 0

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:[.,]\d{1,20})?(?:[eE]\+?\d\d?)?", re.ASCII)
_COMPACT = re.compile(  # 20240131, with or without a time of day
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?"
)
YEAR_ALONE = r"(?:1[7-9]|20)\d\d"
_SHORT_DATES = {
    "%Y": YEAR_ALONE,
    "%Y%m": r"(?:19|20)\d\d(?:0[1-9]|1[0-2])",
    "%Y%m%d%H": r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])",
}
_SERIAL = r"[2-6]\d{4}(?:[.,]\d+)?"  # as spreadsheet days, the years 1954 to 2091
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)"
)
_WRITTEN = re.compile(
    r"(?!\d+ \d+\.)"  # 1 6.25 is two numbers
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<separator>[-/. ])\s?"
    r"(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]\s?(?P<c>\d{1,4})"
    rf"(?:(?:t|,?\s+){_CLOCK})?"
    r"\s*(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_CLOCK_ALONE = re.compile(
    rf"{_CLOCK}|\d\d?:\d\d:\d\d:(?:\d{{3}}){{1,3}}(?: ?[ap]m)?", re.IGNORECASE
)
_MONTHS_NAME = re.compile(r"month|period|monat|^(?:y+[-_]?m+|mois|mese?)$", re.IGNORECASE)
_MONTH_ALONE = re.compile(r"\d{4}-\d\d")


def is_date(cell: object) -> bool:
    """Whether the cell is a date, with or without a time of day. An epoch is not."""
    if isinstance(cell, str):
        text = cell.strip(PADDING)
        return bool(_written(text)[0] or _MONTH_ALONE.fullmatch(text))
    return isinstance(cell, dt.date)


def _written(text: str) -> tuple[re.Match[str] | None, str | None]:
    """The parts of a date, and the name of its zone if it has one."""
    if len(text) >= 100:
        return None, None
    if match := _WRITTEN.fullmatch(text):
        return match, None
    if 6 <= len(text) <= 14 and "." not in text and (day := first_day(text)):
        return _WRITTEN.fullmatch(day), None
    if len(text) < 14:
        return None, None
    usual, zone = respelt(text)
    return _WRITTEN.fullmatch(usual), zone


def has_zone(cell: object) -> bool:
    match, zone = _written(str(cell).strip(PADDING))
    return bool(zone or (match and (match["utc"] or match["offset"])))


def is_utc(zone: str) -> bool:
    """
    >>> is_utc("Etc/UTC"), is_utc("+00:00"), is_utc("+09:00")
    (True, True, False)
    """
    return bool(re.fullmatch(r"(?i)(?:(?:etc/)?(?:utc|gmt|z))?(?:[-+][0:]+)?", zone))


def _zone_in(cell: object) -> str | None:
    match, zone = _written(str(cell).strip(PADDING))
    return zone or (match["offset"] if match else None)


def is_day_number(cell: object) -> bool:
    """As 20240131 is."""
    return len(str(cell)) == 8 and bool(_COMPACT.fullmatch(str(cell)))


def are_months(cells: list[str], name: str) -> bool:
    """As 202401 is, under a name for months, or else running on from December to January."""
    if not cells or not all(re.fullmatch(_SHORT_DATES["%Y%m"], cell) for cell in cells):
        return False
    if _MONTHS_NAME.search(name):
        return True
    steps = [abs(int(b) - int(a)) for a, b in itertools.pairwise(cells) if a != b]
    return bool(name) and 89 in steps and steps.count(1) + steps.count(89) > 0.8 * len(steps)


def fits(cell: object, time_format: str | None) -> bool:
    """Whether the cell is a time in a format of `strptime`."""
    if not time_format or "%" not in time_format:
        return False
    try:
        dt.datetime.strptime(str(cell).strip(PADDING), time_format)
    except (ValueError, re.error):
        return False
    return True


def is_time_of_day(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_CLOCK_ALONE.fullmatch(cell.strip(PADDING)))
    return isinstance(cell, dt.time)


class TimeParser:
    """Reads the times of one run. If it `remembers`, earlier times help to read later ones."""

    def __init__(
        self,
        time_format: str | None = None,
        timezone: str = DEFAULTS["timezone"],
        remembers: bool = True,
    ) -> None:
        if time_format not in (None, *ORDERS, *EPOCH_UNITS, "excel") and "%" not in str(
            time_format
        ):
            raise SettingsError(
                "--time-format must be day-first, month-first, year-first, s, ms, us, ns, excel or "
                f"a strptime format such as %d.%m.%Y, not {time_format!r}"
            )
        self.order = time_format if time_format in ORDERS else None
        self.format = None if self.order else time_format
        self.remembers = remembers
        self.zone = self._given_zone = zone_of_flag(timezone)
        self.zone_name = self._given_name = timezone
        self.local_zone = None if is_utc(timezone) else timezone  # the input's, unless it is UTC
        self.doubts: list[str] = []  # what `learn` had to guess
        self._given_format = self.format
        self.look_ahead: Callable[[], str | None] | None = None  # finds the order in later records
        self.scouting = False  # true of the clock that does so, which must not stop at a doubt
        self._seen: dict[str | None, tuple[int, int, int]] = {}  # by key: first, last, last step
        self._key: str | None = None

    def learn(self, sample: Iterable[object], name: str, zone: str | None = None) -> None:
        """Look at the first cells of the field `name` for what no single cell can tell.

        `zone` is the one that the input states.
        """
        cells, self._seen, self.doubts = list(sample), {}, []
        self.zone = (zone and find_zone(zone)) or self._given_zone
        self.zone_name = zone or self._given_name
        zones = filter(None, [self.zone_name, *map(_zone_in, cells[:1])])
        self.local_zone = next((each for each in zones if not is_utc(each)), None)
        if cells and not self._given_format:
            texts = [str(cell).strip(PADDING) for cell in cells if cell not in (None, "")]
            self.format = _format_shown_by(texts, name, self.doubts) if texts else None
            self.order = self.order or _year_first(texts, name, self.doubts)
        for cell in cells:
            if self.order or self.format:
                return
            if isinstance(cell, str) and (match := _written(cell.strip(PADDING))[0]):
                self.order = _order_shown_by(match)

    def parse_all(
        self, cells: list[Any], keys: Iterable[str | None] = itertools.repeat(None)
    ) -> list[int]:
        if set(map(type, cells)) == {int} and self._are_milliseconds(min(cells), max(cells)):
            return [cell * 1_000_000 for cell in cells]
        return list(map(self.parse, cells, keys))

    def _are_milliseconds(self, least: int, most: int) -> bool:
        """What most feeds send, and so worth a short cut."""
        return self.format is None and least > 10**12 and most < 9 * 10**12

    def parse(self, cell: object, key: str | None = None) -> int:
        """Nanoseconds since 1970, for the series `key`. Raises `DataError`."""
        self._key = key
        if type(cell) is int and self._are_milliseconds(cell, cell):
            return cell * 1_000_000
        if isinstance(cell, dt.datetime):
            return self._place(cell) + int(getattr(cell, "nanosecond", 0))
        text = "" if cell is None else str(cell).strip(PADDING)
        if not text:
            raise DataError("the time is empty")
        try:
            return self._parse_text(text)
        except DataError:
            raise
        except (ValueError, OverflowError, re.error):
            hint = f" in the format {self.format}" if self.format else "; see --time-format"
            order = f" with dates {self.order}" if self.order else ""
            raise DataError(f"{text!r:.60} is not a time{order}{hint}") from None

    def _parse_text(self, text: str) -> int:
        if self.format and "%" in self.format:
            return self._place(dt.datetime.strptime(text, self.format))
        if _NUMBER.fullmatch(text):
            return self._from_number(text.replace(",", "."))
        # In 18.30 ISO sees a fraction, and in 16:00 - 17:00 an offset.
        if text[:4].isdigit() and "." not in text[10:14] and " - " not in text:
            try:
                day = text + "-01" if _MONTH_ALONE.fullmatch(text) else text
                moment = dt.datetime.fromisoformat(day)
            except ValueError:
                pass
            else:
                return self._place(moment) + extra_nanoseconds(text)
        match, zone = _written(text)
        if not match:
            raise ValueError(text)
        return self._from_written(match, zone)

    def _from_number(self, text: str) -> int:
        if self.format == "excel":
            milliseconds = round((Decimal(text) - _EXCEL_1970) * 86_400_000)
            return self._place(dt.datetime(1970, 1, 1) + dt.timedelta(milliseconds=milliseconds))
        if self.format:
            return checked(round(Decimal(text) * UNITS[self.format]))
        if _COMPACT.fullmatch(text):
            return self._place(dt.datetime.fromisoformat(f"{text[:8]}T{text[8:]:0<6}"))
        return from_epoch(int(text) if text.isdigit() else text)

    def _from_written(self, match: re.Match[str], zone_name: str | None) -> int:
        hour = int(match["hour"] or 0)
        if match["half"]:
            if not 1 <= hour <= 12:
                raise ValueError(hour)
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        zone = find_zone(match["offset"] or "UTC") if match["offset"] or match["utc"] else None
        if match["offset"] and zone is None:
            raise ValueError(match["offset"])
        minute, second = int(match["minute"] or 0), int(match["second"] or 0)
        days = int((hour, minute, second) == (24, 0, 0))  # the end of the day
        moment = dt.datetime(*self._date(match), hour - 24 * days, minute, second, tzinfo=zone)
        moment += dt.timedelta(days)
        if zone_name and zone is None:
            moment = zoned(moment, zone_name, self.zone)
        return self._place(moment) + int((match["fraction"] or "").ljust(9, "0"))

    def _date(self, match: re.Match[str]) -> tuple[int, int, int]:
        first, second, third = match["a"], match["b"], match["c"]
        if first.isdigit() and (len(first) == 4 or self.order == "year-first"):
            year, month, day = first, second, third
        elif first.isalpha() or second.isalpha():
            year, month, day = (third, first, second) if first.isalpha() else (third, second, first)
        else:
            year, day_first = third, self._order_for(match) == "day-first"
            day, month = (first, second) if day_first else (second, first)
        if len(year) not in (2, 4):
            raise ValueError(year)
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        return century + int(year), number, int(day)

    def _order_for(self, match: re.Match[str]) -> str | None:
        order = self.order or _order_shown_by(match)
        first, second = int(match["a"]), int(match["b"])
        if order is None and first != second and max(first, second) <= 12 and not self.scouting:
            order = self.look_ahead() if self.look_ahead else None
            if order is None:
                # One message must not stop a live run, but a file's doubt holds for all its rows.
                raise (AmbiguousError if self.remembers else DataError)(
                    f"{match[0]!r} fits both day first and month first; "
                    "say which with --time-format day-first or --time-format month-first"
                )
        if self.remembers:
            self.order = order
        return order

    def _place(self, moment: dt.datetime) -> int:
        """When clocks go back an hour comes twice. The series' earlier times tell which it is."""
        zone = moment.tzinfo or self.zone
        time = from_datetime(moment.replace(tzinfo=zone))
        if isinstance(zone, dt.timezone) or moment.fold or not self.remembers:
            return time
        first, last, step = self._seen.pop(self._key, (time, time, 0))
        if len(self._seen) >= _KEYS_REMEMBERED:  # keys may come and go for ever
            self._seen = dict(list(self._seen.items())[_KEYS_REMEMBERED // 2 :])
        if (shift := from_datetime(moment.replace(tzinfo=zone, fold=1)) - time) > 0:
            if last < first:  # newest first, so the second comes before the first
                is_first = time + shift > last + _JITTER or (time + shift, step) == (last, -shift)
            else:
                is_first = time >= last - _JITTER and (time, step) != (last, shift)
            time += 0 if is_first else shift
        self._seen[self._key] = first, time, time - last
        return time


def _format_shown_by(cells: list[str], name: str, doubts: list[str]) -> str | None:
    """The format of a field whose cells would each be misread alone."""

    def all_match(form: str) -> bool:
        return all(re.fullmatch(form, cell) for cell in cells)

    if re.search("dat|year|month", name, re.IGNORECASE):
        for time_format, form in _SHORT_DATES.items():
            if all_match(form):
                return time_format
    if are_months(cells, name):
        return "%Y%m"
    if all_match(_SHORT_DATES["%Y%m%d%H"]) and not re.search("epoch|unix", name, re.IGNORECASE):
        return "%Y%m%d%H"  # as seconds they would all lie in the 2030s
    if all_match(_SERIAL):
        if re.search("date|stamp", name, re.IGNORECASE) or _are_parts_of_days(cells):
            doubts.append(
                f"{name!r} is read as spreadsheet dates; for seconds give --time-format s"
            )
            return "excel"
        doubts.append(
            f"{name!r} is read as seconds; for spreadsheet dates give --time-format excel"
        )
    elif all_match(r"-?\d{1,12}") and not any(map(_COMPACT.fullmatch, cells)):
        # Milliseconds near 1970 are as small as seconds.
        return "ms" if 2 * sum(abs(int(cell)) >= 10**10 for cell in cells) > len(cells) else None
    return None


def _are_parts_of_days(cells: list[str]) -> bool:
    """Whether numbers are odd as seconds, but as days all fall on whole seconds."""
    days = [float(cell.replace(",", ".")) for cell in cells]
    if len(set(days)) < 3 or all(abs(day - round(day, 4)) < 1e-7 for day in days):
        return False
    seconds = [day * 86_400 for day in days]
    step = min(round(abs(b - a)) for a, b in itertools.pairwise(seconds) if a != b)
    is_frames = step in (720, 1440, 2880)  # as seconds, 120, 60 or 30 to each
    return not is_frames and all(abs(each - round(each)) < 0.05 for each in seconds)


def _year_first(cells: list[str], name: str, doubts: list[str]) -> str | None:
    """For dates such as 24/03/14, whose year may be at either end."""
    if not cells or not all(
        re.fullmatch(r"\d\d[-/.](0\d|1[0-2])[-/.][0-3]\d\b.*", c) for c in cells
    ):
        return None
    firsts, thirds, rests = (
        {cell[part] for cell in cells} for part in (slice(2), slice(6, 8), slice(8, None))
    )
    if min(thirds) == "00" or max(thirds) > "31" or len(firsts) > len(thirds):
        return None  # the day is the one that changes more
    if max(firsts) > "31":
        return "year-first"
    if len(thirds) == len(firsts) and cells[0][2] == ".":
        return None  # between dots the year is usually last, and nothing here speaks against it
    if len(thirds) > len(firsts) and len(rests) > 1:  # from one hour to the next is not a year
        doubts.append(f"{name!r} is read with the year first; else give --time-format day-first")
        return "year-first"
    doubts.append(f"{name!r} is read with the year last; else give --time-format year-first")
    return None


def _order_shown_by(match: re.Match[str]) -> str | None:
    first, second = match["a"], match["b"]
    if len(first) > 2 or len(second) > 2:
        return None
    if int(first) <= 12 < int(second) <= 31:
        return "month-first"
    # No country puts the month first between dots.
    return (
        "day-first" if int(second) <= 12 < int(first) <= 31 or match["separator"] == "." else None
    )
