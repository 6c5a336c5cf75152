"""Time zones, as cells, headers and preambles name them.

A file may state its zone in the name of the times' column, above the header, in a column such as
`tz` or `utc_offset`, or in a JSON field beside the records. `CST` is the American zone unless
--timezone has that abbreviation too, and `IST` needs --timezone.
"""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Sequence

from copstream.errors import DataError, SettingsError
from copstream.formats.cells.windows_zones import LABEL, NAME, region_of_label, region_of_name

_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_REGION = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}"
# Hours east of UTC. CST is the American one, unless --timezone has that abbreviation itself.
_ABBREVIATIONS = {
    **dict.fromkeys(["UTC", "GMT", "Z", "WET"], 0.0),
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "SAST": 2,
    "SGT": 8,
    "HKT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "BRT": -3,
    "ADT": -3,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "CST": -6,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "AKDT": -8,
    "AKST": -9,
    "HST": -10,
}
_SHARED = ("IST", "AST", "GST")  # by several zones, of which none is the likeliest
_SEASONAL = {  # a header that names both halves of the year, or neither
    "Europe/Lisbon": ("WET/WEST",),
    "Europe/London": ("GMT/BST",),
    "Europe/Berlin": ("CET/CEST", "MEZ/MESZ"),
    "Europe/Athens": ("EET/EEST",),
    "America/New_York": ("EST/EDT", "ET", "EPT"),
    "America/Chicago": ("CST/CDT", "CT", "CPT"),
    "America/Denver": ("MST/MDT", "MPT"),
    "America/Los_Angeles": ("PST/PDT", "PT", "PPT"),
}
_BY_SEASON = {name: zone for zone, names in _SEASONAL.items() for name in names}
_NAMES = "|".join([*_BY_SEASON, *_ABBREVIATIONS.keys() - {"Z"}, *_SHARED])
_NAMES = "|".join(sorted(_NAMES.split("|"), key=lambda name: (-len(name), name)))
ZONE = rf"(?:(?:UTC|GMT) ?{_OFFSET}|(?:{_NAMES})(?![A-Za-z/])|{_REGION})"
_IN_TEXT = re.compile(rf"(?<![A-Za-z/]){ZONE}|(?<![A-Za-z])(?i:utc)(?![A-Za-z])")
# A season's name, or any name before minutes from UTC, as in (Hora central)(360).
_UNKNOWN_IN_NAME = re.compile(r"(?:Standard|Daylight|Summer) Time|\)\(-?[1-9]\d{1,2}\)")
_ANNOUNCED = re.compile(r"time.?zone|\btz\b|utc.?offset", re.IGNORECASE)


@functools.lru_cache(256)
def find_zone(name: str) -> dt.tzinfo | None:
    """From a name such as Europe/Rome, an offset, an abbreviation or a name from Windows."""
    import zoneinfo

    if name.upper() in ("UTC", "Z"):
        return dt.UTC
    with contextlib.suppress(ValueError, KeyError, OSError):
        if offset := re.fullmatch(rf"(?:(?:UTC|GMT) ?)?({_OFFSET})", name):
            hours, minutes = re.findall(r"(\d\d?):?(\d\d)?$", offset[1])[0]
            size = dt.timedelta(hours=int(hours), minutes=int(minutes or 0))
            return dt.timezone(size if offset[1][0] == "+" else -size)
        if name in _ABBREVIATIONS:
            return dt.timezone(dt.timedelta(hours=_ABBREVIATIONS[name]))
        if label := LABEL.fullmatch(name):
            name = region_of_label(label) or name
        elif NAME.fullmatch(name):
            name = region_of_name(name) or name
        return zoneinfo.ZoneInfo(_BY_SEASON.get(name, name))
    return None


@functools.lru_cache(16)
def zone_of_flag(name: str) -> dt.tzinfo:
    """Here CET is the region that has summer time too, as the zone database has it."""
    import zoneinfo

    with contextlib.suppress(ValueError, KeyError, OSError):
        return dt.UTC if name.upper() in ("UTC", "Z") else zoneinfo.ZoneInfo(name)
    if zone := find_zone(name):
        return zone
    raise SettingsError(f"{name!r} is not a time zone; give one such as Europe/Rome or +02:00")


def zoned(moment: dt.datetime, name: str, usual: dt.tzinfo) -> dt.datetime:
    """A time of day with the zone that its cell names."""
    for fold in 0, 1:
        if (placed := moment.replace(tzinfo=usual, fold=fold)).tzname() == name:
            return placed.astimezone(dt.UTC)
    if zone := find_zone(name):
        return moment.replace(tzinfo=zone)
    raise DataError(f"{name!r} names no one time zone; say which with --timezone")


def stated_zone(header: str, above: Sequence[Sequence[str]] = ()) -> str | None:
    """In the name of the times' field, or after or under a word such as "timezone" above it."""
    for place, text in enumerate([header, *_announced(above)]):
        if (label := LABEL.search(text)) and (region := region_of_label(label)):
            return region
        name = NAME.search(text)
        region = region_of_name(name[0]) if name else None
        rest = text.replace(name[0], " ") if name and region else text
        found = _IN_TEXT.search(rest) or (re.search(r"[-+]\d\d:\d\d", rest) if place else None)
        if found and find_zone(found[0]):
            return found[0]
        if region:
            return region
    return None


def unread_zone(header: str, above: Sequence[Sequence[str]]) -> str | None:
    """Text that speaks of a zone, where `stated_zone` finds none or may miss its summer time."""
    texts, zone = _announced(above), stated_zone(header, above)
    if zone is None:
        texts = [header] * bool(_UNKNOWN_IN_NAME.search(header)) + texts
        return next((text.strip(" :=") for text in texts if re.search(r"[^\W0]", text)), None)
    if zone == "UTC" or "/" in zone:
        return None
    return next((text.strip(" :=") for text in texts if LABEL.search(text)), None)


def _announced(above: Sequence[Sequence[str]]) -> list[str]:
    texts = []
    for number, row in enumerate(above):
        for column, cell in enumerate(row):
            if announced := _ANNOUNCED.search(cell):
                under = above[number + 1][column : column + 1] if above[number + 1 :] else ()
                own = [cell[announced.end() :], *row[column + 1 : column + 2]]
                whole = ", ".join([own[0], *row[column + 1 :]])  # a label's commas may have cut it
                is_label = any(map(LABEL.search, own))
                texts += [whole.lstrip(", ")] if is_label else [*own, *under]
    return texts
