"""Finds the fields that hold the times, and puts a time together from several.

Every field of a file is a candidate. Those with a usual name come first, then dates, and then
numbers that run one way between 1990 and 2100. Several columns may be a date and a time of day, a
year, month, day and so on, or a year and a quarter or an ISO week.
"""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from copstream.base.times import NO_TIME, SECOND, UNITS
from copstream.errors import DataError
from copstream.formats.cells.numbers import NumberParser, is_number
from copstream.formats.cells.times import (
    EPOCH_UNITS,
    YEAR_ALONE,
    TimeParser,
    are_months,
    fits,
    has_zone,
    is_date,
    is_day_number,
)
from copstream.formats.cells.zones import find_zone
from copstream.formats.columns import Column, mostly, text_of

TIME_NAMES = (
    *("timestamp", "datetime", "time", "date", "ts", "eventtime", "opentime"),
    *("epoch", "unix", "unixtime", "unixtimestamp", "timestampms", "timems"),
)
# The parts of a time in their usual order, each with the names that it goes by.
_PARTS = {
    "year": "year yr yy yyyy jahr",
    "month": "month mon mo mm monat",
    "day": "day dd dy da tag dayofmonth",
    "day of year": "doy dayofyear",
    "hour": "hour hr hh hours he hourending stunde",
    "minute": "minute min mn mm mi minutes",
    "second": "second sec ss seconds",
}
# What may stand beside a year in place of a month: its names, its cells, and the joined time.
_PERIODS = {
    "quarter": ("quarter qtr", r"[Qq]?0?[1-4]", "{}-Q{}"),
    "week": ("week wk isoweek", r"[Ww]?(?:0?[1-9]|[1-4]\d|5[0-3])", "{}-W{:02}"),
    "quarter's code": ("period", r"Q0?[1-4]", "{}-Q{}"),
    "month's code": ("period", r"M[01]\d", "{}M{:02}"),
}
CLOCK_NAMES = ("time", "hhmm", "hhmmss", "hrmn", "zeit", "uhrzeit", "heure", "ora", "hora")
_ZONE_NAMES = ("tz", "tzcd", "timezone", "zone", "utcoffset")
OFFSET_NAME = re.compile(r"(?:utc|gmt|tz|timezone|zone)offset.*|offset(?:from|to)?(?:utc|gmt)")
_HOURS_EAST = ("utcoffset", "gmtoffset", "utcoffsethours", "gmtoffsethours", "offsetfromutc")
_HOURS = r"[-+]?(?:0?\d|1[0-4])(?:[.,](?:0+|50*|750*))?"
_OFFSET = r"Z|[-+](?:0?\d|1[0-4]):(?:00|30|45)|[-+](?:0\d|1[0-4])(?:00|30|45)"
_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_SHORT_DAY = r"\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_NOT_TIMES = re.compile(r"id$|seq|count|total|vol|num|serial|bytes|energy|cap$")
_FROM_1990, _TO_2100 = 631_152_000 * SECOND, 4_102_444_800 * SECOND


class TimeFields(NamedTuple):
    """The fields of a time, and the part of it that each holds."""

    names: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()

    def join(self, cells: Sequence[object]) -> object:
        """One cell that a `TimeParser` can read, or that it will refuse by quoting."""
        if len(cells) == 1:
            return cells[0]
        texts = list(map(text_of, cells))
        with contextlib.suppress(ValueError, KeyError, OverflowError):
            return _joined(dict(zip(self.parts, texts, strict=True)))
        return " ".join(texts).strip()


def _joined(parts: dict[str, str]) -> str:
    if "short day" in parts:
        date = f"{datetime.datetime.strptime(parts['short day'], '%y%m%d'):%Y-%m-%d}"
    elif "year" in parts:
        year = int(parts["year"])
        year += 0 if year > 99 else 1900 if year >= 69 else 2000
        month, day = parts.get("month", "1"), int(parts.get("day", 1))
        date = f"{year}-{month:0>2}-{day:02}"
        for part in parts.keys() & _PERIODS:
            date = _PERIODS[part][2].format(year, int(parts[part].lstrip("QqWwM")))
        if "day of year" in parts:
            date = str(
                datetime.date(year, 1, 1) + datetime.timedelta(int(parts["day of year"]) - 1)
            )
    else:
        date = re.sub(
            r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", parts["date"].removesuffix(" 00:00:00")
        )
    clock = parts.get("clock", "")
    if "hour" in parts:
        seconds = parts.get("second", "0")
        whole, dot, fraction = seconds.partition(".")
        clock = (
            f"{int(parts['hour'])}:{int(parts.get('minute', 0)):02}:{int(whole):02}{dot}{fraction}"
        )
    for part, width in ("hhmm", 4), ("hhmmss", 6), ("hhmmssfff", 9):
        if part in parts:
            digits = f"{int(parts[part]):0{width}}"
            if len(digits) > width:
                raise ValueError(digits)
            clock = f"{digits[:2]}:{digits[2:4]}:{digits[4:6] or '00'}.{digits[6:] or '0'}"
    zone = _usual_zone(parts.get("zone", ""))
    return " ".join(filter(None, [date, clock or "00:00" * (bool(zone) and ":" not in date), zone]))


def _usual_zone(text: str) -> str:
    """A zone's cell as it may stand after a time.

    >>> _usual_zone("-3.5"), _usual_zone("+5:30"), _usual_zone("Tokyo Standard Time")
    ('-03:30', '+05:30', 'Asia/Tokyo')
    """
    if not text or text[0].isalpha() or text[0] == "(":
        return str(find_zone(text) or text) if " " in text else text
    if re.fullmatch(_HOURS, text):
        minutes = round(60 * float(text.replace(",", ".")))
        return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return f"{text[0]}0{text[1:]}" if text[2:3] == ":" else text


def named_time(
    names: Sequence[str], columns: Mapping[str, Column], time_format: str | None
) -> TimeFields:
    """For the fields that --time names. A format of `strptime` gets their cells as they are."""
    own = [columns.get(name) or Column(name, (), NumberParser()) for name in names]
    if len(own) == 1 or "%" in (time_format or ""):
        return TimeFields(tuple(names), ("date",) * (len(own) == 1))
    if (found := _in_parts(own)) and len(found.names) == len(own):
        return found
    if len(own) > 2 and own[0].all_match(r"\d\d|\d{4}"):
        return TimeFields(tuple(names), tuple(p for p in _PARTS if p != "day of year")[: len(own)])
    first = "short day" if own[0].all_match(_SHORT_DAY) else "date"
    rest = [_clock_part(own[1], True) or "clock", "minute", "second"]
    if len(own) > 2 and own[-1].kind == "text":
        rest[len(own) - 2 :] = ["zone"]
    return TimeFields(tuple(names), (first, *rest)[: len(own)])


def _in_parts(columns: Iterable[Column]) -> TimeFields | None:
    """A year, a month and so on, each in a field that is named for it."""
    left, found = [each for each in columns if each.kind in ("number", "text", "empty")], {}
    for part, words in _PARTS.items():
        match = next((each for each in left if each.word in words.split()), None)
        follows = {"day": "month", "minute": "hour", "second": "minute"}.get(part, "year")
        if match and (part == "year" or follows in found):
            found[part] = match.name
            left.remove(match)
    if "day" in found:
        found.pop("day of year", None)
    if "day" not in found and "day of year" not in found:
        found = {part: found[part] for part in ("year", "month") if part in found}
    for part, (words, form, _) in _PERIODS.items():
        fitting = (each for each in left if each.word in words.split() and each.all_match(form))
        if list(found) == ["year"] and (match := next(fitting, None)):
            found[part] = match.name
    return TimeFields(tuple(found.values()), tuple(found)) if len(found) > 1 else None


def _clock_part(column: Column, is_named: bool) -> str | None:
    """Which part a field holds if it is a time of day, perhaps as a bare number."""
    if column.kind == "time of day":
        return "clock"
    is_hour = column.word in _PARTS["hour"].split()
    if not (is_named or is_hour or column.word in CLOCK_NAMES) or not column.all_match(r"\d{1,9}"):
        return None
    width = max(map(len, column.texts))
    part, size = next(
        pair
        for pair in (("hour", 2), ("hhmm", 4), ("hhmmss", 6), ("hhmmssfff", 9))
        if width <= pair[1]
    )
    form = r"(?:[01]\d|2[0-4])(?:[0-5]\d){0,2}(?:\d{3})?"
    fits = all(re.fullmatch(form, text.zfill(size)) for text in column.texts)
    return part if fits and (part != "hour" or is_hour or is_named) else None


def _with_clock(date: Column, columns: Mapping[str, Column], part: str = "date") -> TimeFields:
    """A field of days alone goes with the one time of day, or with the one that follows it."""
    clocks = {
        name: found
        for name, each in columns.items()
        if each is not date and (found := _clock_part(each, False))
    }
    days_alone = not any(":" in text.removesuffix(" 00:00:00") for text in date.texts)
    following = list(columns)[list(columns).index(date.name) + 1 :][:1]
    for name in clocks if days_alone and len(clocks) == 1 else following * days_alone:
        if name in clocks:
            minutes = [n for n, each in columns.items() if each.word in ("minute", "minutes")]
            more = minutes[:1] * (clocks[name] == "hour")
            return TimeFields(
                (date.name, name, *more), (part, clocks[name], *["minute"] * len(more))
            )
    return TimeFields((date.name,), ("date",))


def _candidates(
    columns: Mapping[str, Column], by_content: bool, time_format: str | None, has_value: bool
) -> Iterator[TimeFields]:
    """Those with a usual name first. In a message, only those."""
    named = [each for word in TIME_NAMES for each in columns.values() if each.word == word]
    others = [each for each in columns.values() if each not in named] * by_content
    # The only number there is, is the value, however much it looks like a time.
    numeric = has_value + sum(each.kind == "number" for each in columns.values())
    for each in [*named, *sorted(others, key=lambda each: each.kind != "date")]:
        fitting = mostly(lambda cell: fits(cell, time_format), each.filled)
        is_named = each in named
        if each.kind == "date" or fitting or (each.all_match(_DAY) and (is_named or numeric > 1)):
            yield _with_clock(each, columns)
        elif (
            "dat" in each.word
            and each.all_match(_SHORT_DAY)
            and not each.all_match(r"(19|20)\d\d(0\d|1[0-2])")
        ):
            yield _with_clock(each, columns, "short day")
        elif (
            numeric > 1 and not _NOT_TIMES.search(each.word) and are_months(each.texts, each.name)
        ) or (is_named and each.kind != "time of day" and (time_format or each.kind == "number")):
            yield TimeFields((each.name,), ("date",))
        elif (
            numeric > 1
            and each.all_match(r"\d{10,19}(?:\.\d+)?")
            and not _NOT_TIMES.search(each.word)
        ):
            yield TimeFields((each.name,), ("unnamed number",))
    if by_content and (found := _in_parts(columns.values())):
        yield found
    for each in others:
        if each.word == "year" and numeric > 1 and _are_successive_years(each):
            yield TimeFields((each.name,), ("date",))


def _are_successive_years(column: Column) -> bool:
    if not column.all_match(YEAR_ALONE):
        return False
    steps = [int(b) - int(a) for a, b in itertools.pairwise(column.texts)]
    return max(steps.count(1), steps.count(-1)) > 0.6 * len(steps)


class _Tried(NamedTuple):
    fields: TimeFields
    times: list[int]  # of the sample; NO_TIME where a cell is none
    is_likely: bool


def _tried(fields: TimeFields, columns: Mapping[str, Column], time_format: str | None) -> _Tried:
    parser, times = TimeParser(time_format), []
    parser.scouting = True
    cells = list(map(fields.join, zip(*(columns[n].cells for n in fields.names), strict=False)))
    parser.learn(cells, "+".join(fields.names))
    for cell in cells:
        try:
            times.append(parser.parse(cell))
        except DataError:
            times.append(NO_TIME)
    known = [time for time in times if time != NO_TIME]
    is_likely = 2 * len(known) >= len(times) > 0
    is_epoch = not time_format and parser.format in (None, *EPOCH_UNITS)
    if is_epoch and mostly(is_number, cells) and not mostly(is_day_number, cells):
        is_likely &= 2 * sum(_FROM_1990 <= time < _TO_2100 for time in known) >= len(times)
    if fields.parts == ("unnamed number",) or (len(cells) > 2 and mostly(is_day_number, cells)):
        # Any number may look like a time. Times also move, and mostly one way.
        steps = [b > a for a, b in itertools.pairwise(known) if a != b]
        is_ordered = bool(steps) and not 0.2 < sum(steps) / len(steps) < 0.8
        is_likely &= is_ordered or columns[fields.names[0]].word in TIME_NAMES
    return _Tried(fields, times, is_likely)


def find_time(
    columns: Mapping[str, Column], by_content: bool, time_format: str | None, has_value: bool
) -> tuple[TimeFields, list[str]]:
    """The best candidate, and the others that give likely times too.

    The first likely one wins, unless another tells the same moments more finely.
    """
    tried = [
        _tried(each, columns, time_format)
        for each in _candidates(columns, by_content, time_format, has_value)
    ]
    likely = [each for each in tried if each.is_likely]
    if not likely:  # seconds from a start, or cells that will be refused by name
        firsts = [(each.fields, columns[each.fields.names[0]]) for each in tried]
        usable = [f for f, column in firsts if column.word in TIME_NAMES or column.kind == "date"]
        return next(iter(usable), TimeFields()), []
    moving = [each for each in likely if len(set(each.times)) > 1]
    best = (
        likely[0]
        if columns[likely[0].fields.names[0]].word in TIME_NAMES
        else (moving or likely)[0]
    )
    for other in likely:
        pairs = zip(best.times, other.times, strict=False)
        agrees = all(abs(a - b) <= 2 * UNITS["d"] for a, b in pairs if NO_TIME not in (a, b))
        if agrees and len(set(other.times)) > 2 * len(set(best.times)):
            best = other
    rivals = [
        each.fields.names[0] for each in likely if each.fields.names[0] not in best.fields.names
    ]
    return best.fields, rivals


def _holds_zones(column: Column) -> bool:
    """Bare numbers count only as hours from UTC: minutes are written with either sign."""
    if column.word in _HOURS_EAST and column.all_match(_HOURS):
        return True
    is_named = column.word == "offset" or OFFSET_NAME.fullmatch(column.word)
    if is_named and column.all_match(_OFFSET):
        return True
    if column.word not in _ZONE_NAMES or not column.filled:
        return False
    return all(find_zone(t) and not re.fullmatch(r"[-+]\d{3}", t) for t in set(column.texts))


def names_a_clock(word: str) -> bool:
    return word in (*TIME_NAMES, *CLOCK_NAMES, "clock", "timeofday", *_PARTS["hour"].split())


def with_zone(time: TimeFields, columns: Mapping[str, Column]) -> TimeFields:
    """Adds the field that names each record's zone, where its times name none."""
    if not time.parts or "zone" in time.parts or time.names[0] not in columns:
        return time
    first = [columns[name].filled[0] for name in time.names if columns[name].filled]
    if len(first) < len(time.names) or has_zone(cell := time.join(first)) or not is_date(cell):
        return time
    for each in columns.values():
        if _holds_zones(each):
            return TimeFields((*time.names, each.name), (*time.parts, "zone"))
    return time
