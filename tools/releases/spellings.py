"""The ways in which a generated file may write its keys, numbers and times."""

from datetime import UTC, datetime, timedelta, timezone

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "blank": " "}

KEYS = {
    "none": [],
    "one": ["pump"],
    "words": ["north", "south"],
    "digits": ["101", "102"],
    "blanks": ["Tank 1", "Tank 2"],
    "pairs": ["BTC/USD", "ETH-USD"],
    "accents": ["Zürich", "東京"],
    "commas": ["Paris, FR", "Rome, IT"],
    "future": ["GC=F"],
    "tickers": ["GC=F", "JPY=X", "^GSPC"],
    "nodes": ["ns=3;i=1001", "ns=3;i=1002"],
    "tags": ["site=a room=1", "site=a room=2"],
}


def _decimal(low, high, spec, comma=False, around="{}"):
    def draw(random):
        text = format(random.uniform(low, high), spec)
        written = text.translate(str.maketrans(".,", ",.")) if comma else text
        return around.format(written), float(text.replace(",", ""))

    return draw


def _either(*kinds):
    return lambda random: random.choice(kinds)(random)


# Each takes a random generator, and gives a number's text and its value.
NUMBERS = {
    "whole": _decimal(1, 900, ".0f"),
    "point": _decimal(10, 99, ".2f"),
    "point3": _decimal(1, 9, ".3f"),
    "signed": _decimal(-5, 5, "+.4f"),
    "exponent": _decimal(0.0001, 0.01, ".3e"),
    "thousands": _decimal(900, 9000, ",.2f"),
    "dollars": _decimal(10, 99, ".2f", around="${}"),
    "percent": _decimal(1, 99, ".1f", around="{}%"),
    "comma": _decimal(10, 30, ".1f", comma=True),
    "comma3": _decimal(0, 2, ".3f", comma=True),
    "comma-or-whole": _either(_decimal(10, 30, ".1f", comma=True), _decimal(10, 30, ".0f")),
    "comma-thousands": _decimal(900, 9000, ",.2f", comma=True),
}

START = datetime(2024, 3, 14, 9, 30, tzinfo=UTC)
_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)


def _pattern(pattern):
    return lambda moment: moment.strftime(pattern)


# The step between records, and a function that writes a moment.
TIMES = {
    "none": (None, None),
    "iso": (_MINUTE, _pattern("%Y-%m-%dT%H:%M:%SZ")),
    "iso-blank": (_MINUTE, _pattern("%Y-%m-%d %H:%M:%S")),
    "fraction": (timedelta(milliseconds=250), _pattern("%Y-%m-%dT%H:%M:%S.%f")),
    "offset": (_MINUTE, lambda moment: moment.astimezone(timezone(60 * _MINUTE)).isoformat()),
    "date": (_DAY, _pattern("%Y-%m-%d")),
    "day-first": (_MINUTE, _pattern("%d.%m.%Y %H:%M")),
    "month-first": (_DAY, _pattern("%m/%d/%Y")),
    "month-name": (_DAY, _pattern("%b %d, %Y")),
    "compact": (_DAY, _pattern("%Y%m%d")),
    "seconds": (_MINUTE, lambda moment: str(int(moment.timestamp()))),
    "milliseconds": (_MINUTE, lambda moment: str(int(moment.timestamp()) * 1000)),
}


def moment_of(times, step_number):
    """The time of a record, or None in a file that has no times."""
    step = TIMES[times][0]
    if step is None:
        return None
    return (START.replace(hour=0, minute=0) if step == _DAY else START) + step * step_number
