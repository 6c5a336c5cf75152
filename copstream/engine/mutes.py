"""Maintenance windows, in which no alert opens and no rule learns."""

import contextlib
import datetime
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from copstream.base.local_time import Hours, local_day, parse_hours
from copstream.base.settings.checks import check_list
from copstream.base.text import matches
from copstream.base.times import LIMIT, SECOND, extra_nanoseconds, from_datetime
from copstream.errors import DataError, SettingsError
from copstream.formats.cells.zones import zone_of_flag

_KEYS = ("series", "name", "from", "until", "days", "hours", "zone")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Mute(msgspec.Struct, frozen=True):
    """From `start` until `end`, and within those only on `days` and in `hours` if it has any."""

    given: str  # its table as JSON, in one spelling
    series: str | None
    name: str | None
    start: int
    end: int
    days: tuple[int, ...]  # Monday is 0. With none, it is one window.
    hours: Hours
    zone: str

    def argument(self) -> dict[str, Any]:
        return dict(json.loads(self.given))

    def is_for(self, key: str | None) -> bool:
        return self.series is None or matches(key or "", self.series)

    def is_for_rule(self, *names: str) -> bool:
        return self.name is None or any(matches(name, self.name) for name in names)

    def windows_near(self, time: int) -> Iterator[tuple[int, int]]:
        """Its windows from the day before `time` to a week after, each as a start and an end."""
        if not self.days:
            yield self.start, self.end
            return
        zone = zone_of_flag(self.zone)
        today = local_day(time, zone)
        for day in (today + datetime.timedelta(days=ahead) for ahead in range(-1, 8)):
            if day.weekday() in self.days:
                start, end = self.hours.on(day, zone)
                yield max(start, self.start), min(end, self.end)


def mute_state(mutes: Iterable[Mute], time: int) -> tuple[bool, int]:
    """Whether `time` is in a window, and a later time until which that stays so."""
    windows = [(a, b) for mute in mutes for a, b in mute.windows_near(time) if a < b]
    if ends := [end for start, end in windows if start <= time < end]:
        return True, min(max(ends), LIMIT)
    return False, min([start for start, _ in windows if start > time] + [time + 86_400 * SECOND])


def parse_mutes(given: Any, local: str | None) -> tuple[Mute, ...]:
    """From a table or a list of them. A flag holds a table as JSON."""
    mutes = []
    for number, table in enumerate(tables_in(given), 1):
        try:
            mutes.append(parse_mute(table, local))
        except SettingsError as error:
            raise SettingsError(f"mute {number}: {error}") from None
    return tuple(mutes)


def tables_in(given: Any) -> list[Any]:
    is_one = isinstance(given, Mapping | str) or not isinstance(given, Iterable)
    tables = [] if given is None else [given] if is_one else list(given)
    for place, table in enumerate(tables):
        with contextlib.suppress(ValueError, RecursionError):
            tables[place] = json.loads(table) if isinstance(table, str) else table
    return tables


def parse_mute(table: Any, local: str | None = None) -> Mute:
    if not isinstance(table, Mapping):
        raise SettingsError(
            f'it must be a table, such as {{"hours": "02:00-04:00"}}, not {table!r:.60}'
        )
    given = {key: value for key, value in table.items() if value is not None}
    if unknown := [key for key in given if key not in _KEYS]:
        raise SettingsError(f"it has no key {unknown[0]!r}; it takes {', '.join(_KEYS)}")
    for key in "series", "name", "zone":
        if key in given and not (isinstance(given[key], str) and given[key]):
            raise SettingsError(f"its {key} must be text, not {given[key]!r:.60}")
    is_weekly = "days" in given or "hours" in given
    if not is_weekly and "until" not in given:
        raise SettingsError("it must end, so give it until, or days and hours")
    zone = given.get("zone") or local or "UTC"
    tzinfo = zone_of_flag(zone)
    bounds = {"from": -LIMIT, "until": LIMIT}
    for key in bounds.keys() & given.keys():
        given[key], bounds[key] = _moment(key, given[key], tzinfo)
    if bounds["until"] <= bounds["from"]:
        raise SettingsError(f"it ends at {given['until']}, before its start at {given['from']}")
    days = _days(given["days"]) if "days" in given else tuple(range(7)) * is_weekly
    hours = parse_hours(given["hours"], "its hours") if "hours" in given else Hours()
    if "days" in given:
        given["days"] = [_DAYS[day][:3] for day in days]
    spelt = json.dumps({key: given[key] for key in _KEYS if key in given})
    series, name = given.get("series"), given.get("name")
    return Mute(spelt, series, name, bounds["from"], bounds["until"], days, hours, zone)


def _moment(key: str, given: Any, zone: datetime.tzinfo) -> tuple[str, int]:
    """As text and as a time. A date alone stands for its start."""
    text = given.isoformat() if isinstance(given, datetime.date) else given
    with contextlib.suppress(TypeError, ValueError, OverflowError, DataError):
        moment = datetime.datetime.fromisoformat(text)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
        return text, from_datetime(moment) + extra_nanoseconds(text)
    raise SettingsError(f"its {key} must be a time such as 2024-01-31T22:00, not {given!r:.60}")


def _days(given: Any) -> tuple[int, ...]:
    """From names such as `sat`, and ranges such as `mon-fri`."""
    days: set[int] = set()
    for word in check_list("its days", given) or [""]:
        ends = [_day(part) for part in str(word).split("-", 1)]
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return tuple(sorted(days))


def _day(word: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word.strip()) >= 3 and name.startswith(word.strip().lower()):
            return number
    raise SettingsError(f"{word!r:.60} is not a day; give days such as sat,sun or mon-fri")
