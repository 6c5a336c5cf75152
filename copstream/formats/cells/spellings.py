"""Rewrites the rarer spellings of a time as the usual one, and takes its zone's name off."""

import datetime as dt
import re

from copstream.formats.cells.zones import ZONE

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_REWRITES = [
    (re.compile(form), usual)
    for form, usual in (
        # An interval stands for its start.
        (
            rf"(.*\d) ?[-\u2013/] ?\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}(?:[ T]{_CLOCK})?\S*(.*)",
            r"\1\2",
        ),
        (rf"(.*\d {_CLOCK}) ?(?: -|\u2013|- | to) ?{_CLOCK}(.*)", r"\1\2"),
        (
            rf"[A-Z][a-z]{{2}} ([A-Z][a-z]{{2}}) +(\d\d?) ({_CLOCK})( \S+)? (\d{{4}})",
            r"\1 \2 \5 \3\4",
        ),
        (r"\[?(\d\d/[A-Z][a-z]{2}/\d{4}):([\d:]+ [-+]\d{4})\]?", r"\1 \2"),  # a web server's log
        (
            rf"{_DAY}[ T_-]([0-2]\d)([0-5]\d)([0-5]\d)[ .]?(\d{{3,9}})\b(.*)",
            r"\1-\2-\3 \4:\5:\6.\7\8",
        ),
        (rf"{_DAY}[ T_-]([0-2]\d)([0-5]\d)([0-5]\d)\b(.*)", r"\1-\2-\3 \4:\5:\6\7"),
        (rf"{_DAY}(?: +|[T_-])({_CLOCK}.*)", r"\1-\2-\3 \4"),
        (r"(\d{4}-\d\d-\d\d)[_-](\d\d)[-:](\d\d)[-:](\d\d)(.*)", r"\1 \2:\3:\4\5"),
        (r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(.+)", r"\1-\2-\3 \4"),
        (r"(.*[ T]\d\d?:\d\d:\d\d):((?:\d{3}){1,3})(?!\d)(.*)", r"\1.\2\3"),
        (
            r"(.*\d ?(?:GMT)?[-+]\d\d:?\d\d)(?: [A-Z]{3,4}| \(.*\)|\[.*\])",
            r"\1",
        ),  # the offset says all
    )
]
_ZONE_AT_END = re.compile(rf"(.*:\d\d\S*(?: ?[AaPp][Mm])?) +[(\[]?({ZONE})[)\]]?")

_MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_YEAR = r"(?P<year>(?:1[7-9]|2[01])\d\d)"
_PERIODS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}[- ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[- /]{_YEAR}",
        rf"{_YEAR}-?W(?P<week>0[1-9]|[1-4]\d|5[0-3])",
        rf"{_YEAR}(?:-?M|/)(?P<month>0[1-9]|1[0-2])",
        rf"(?P<month>0[1-9]|1[0-2])/{_YEAR}",
        rf"(?P<month>{_MONTH_NAME})[- ]{_YEAR}",
        rf"{_YEAR}[- ](?P<month>{_MONTH_NAME})",
        rf"{_YEAR}[年년] ?(?P<month>\d\d?)[月월](?: ?(?P<day>\d\d?)[日일])?",
    )
]


def first_day(text: str) -> str | None:
    """Of a quarter, a month, an ISO week or a day.

    >>> first_day("2024-Q2"), first_day("2024-W05"), first_day("March 2024")
    ('2024-4-1', '2024-01-29', '2024-March-1')
    """
    for form in _PERIODS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            if week := parts.get("week"):
                monday = dt.date.fromisocalendar(int(parts["year"]), 1, 1)
                return str(monday + dt.timedelta(weeks=int(week) - 1))
            month = parts.get("month") or 3 * int(parts["quarter"]) - 2
            return f"{parts['year']}-{month}-{parts.get('day') or 1}"
    return None


def respelt(text: str) -> tuple[str, str | None]:
    """
    >>> respelt("Thu Mar 14 09:30:00 CET 2024")
    ('Mar 14 2024 09:30:00', 'CET')
    >>> respelt("14.03.2024 16:00 - 14.03.2024 17:00")
    ('14.03.2024 16:00', None)
    """
    for form, usual in _REWRITES:
        if match := form.fullmatch(text):
            text = match.expand(usual)
    named = _ZONE_AT_END.fullmatch(text)
    return (named[1], named[2]) if named else (text, None)
