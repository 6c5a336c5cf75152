"""The names and labels that Windows gives time zones, as regions of the zone database."""

import contextlib
import datetime as dt
import re

# The whole run of capitalised words, so that Australian Eastern is never taken for Eastern.
NAME = re.compile(
    r"(?:[A-Z][A-Za-z]{0,15}\.? ){1,5}Time(?: Zone \d+| \(Mexico\))?(?![A-Za-z])",
)
LABEL = re.compile(r"\((?:UTC|GMT) ?(?:([-+])(\d\d):(\d\d))?\) ?([A-Z].*)")
_UNIVERSAL = ("Coordinated Universal Time", "Greenwich Mean Time")


def region_of_name(name: str) -> str | None:
    """By the Unicode CLDR's table. A name stands for the whole year, whichever season it names.

    >>> region_of_name("Pacific Daylight Time"), region_of_name("Open Time")
    ('America/Los_Angeles', None)
    """
    from tzlocal.windows_tz import win_tz

    if name in _UNIVERSAL:
        return "UTC"
    standard = re.sub(r"(?: Standard| Daylight| Summer)? Time(?! Zone)", " Standard Time", name)
    region: str | None = win_tz.get(standard)
    return region


def region_of_label(label: re.Match[str]) -> str | None:
    """The region that a label names, or one of its cities, if it has the label's winter offset."""
    import zoneinfo

    from tzlocal.windows_tz import tz_win

    sign, hours, minutes, words = label.groups()
    winter = dt.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    cities = {name.rpartition("/")[2].replace("_", " "): name for name in tz_win if "/" in name}
    places = [place.strip() for place in re.split(r"[,(;]", words)]
    named = [region_of_name(places[0]), region_of_name(f"{places[0]} Time")]
    for region in filter(None, [*named, *map(cities.get, places)]):
        with contextlib.suppress(KeyError):
            zone = zoneinfo.ZoneInfo(region)
            offsets = [zone.utcoffset(dt.datetime(2025, month, 1)) for month in (1, 7)]
            if min(each or dt.timedelta() for each in offsets) == winter * (1 - 2 * (sign == "-")):
                return region
    return None
