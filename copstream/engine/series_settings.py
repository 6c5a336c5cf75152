"""`[[series]]`: settings, labels and a unit for the series whose keys match a pattern."""

import difflib
import functools
import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from copstream.base.settings.checks import parse_labels
from copstream.base.settings.table import SETTINGS
from copstream.base.text import label, matches
from copstream.base.times import format_duration, parse_duration
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.mutes import tables_in
from copstream.engine.settings import SeriesTable, Settings
from copstream.errors import SettingsError
from copstream.mining.stream.bars import BarRule

_PER_SERIES = tuple(name for name, row in SETTINGS.items() if row.per_series)
_OWN_KEYS = ("match", "labels", "unit")
_LONGEST_UNIT = 40
_CACHED = 1024

_Make = Callable[..., Settings]


class TableResolver(NamedTuple):
    """Implements `Resolver`. `make` is `make_settings`."""

    make: _Make

    def for_key(self, settings: Settings, *keys: str | None) -> Settings:
        return _for_key(self.make, settings, keys)

    def with_size(self, settings: Settings, size: BarRule, whole: Settings) -> Settings:
        return shared(
            replace(
                settings, bars=size, sizes=(), local=whole.local, hours=whole.hours, day=whole.day
            )
        )

    def variants(self, settings: Settings) -> tuple[Settings, ...]:
        return _variants(self.make, settings)


def parse_tables(given: Any) -> tuple[SeriesTable, ...]:
    tables = []
    for number, table in enumerate(tables_in(given), 1):
        try:
            tables.append(parse_table(table))
        except SettingsError as error:
            raise SettingsError(f"series {number}: {error}") from None
    return tuple(tables)


def parse_table(table: Any) -> SeriesTable:
    """Check the keys of one table. The values of its settings are checked by `variants`."""
    if not isinstance(table, Mapping):
        raise SettingsError(
            f'it must be a table, such as {{"match": "pump/*", "min-swing": 2}}, not {table!r:.60}'
        )
    given = {str(name).replace("-", "_"): value for name, value in table.items()}
    for name in given:
        if name not in (*_OWN_KEYS, *_PER_SERIES):
            raise SettingsError(_refusal(name))
    match, unit = given.pop("match", None), given.pop("unit", None)
    if not isinstance(match, str) or not match:
        raise SettingsError('it needs match, a pattern of keys such as "pump/*"')
    is_unit = isinstance(unit, str) and len(unit) <= _LONGEST_UNIT and unit.isprintable()
    if unit is not None and not is_unit:
        raise SettingsError(
            f"unit must be a text of at most {_LONGEST_UNIT} characters, not {unit!r:.60}"
        )
    labels = parse_labels(given.pop("labels", None), "labels")
    settings = tuple((name, json.dumps(given[name], default=_plain)) for name in sorted(given))
    return SeriesTable(match, settings, labels, unit)


def _refusal(name: str) -> str:
    written = name.replace("_", "-")
    if name in SETTINGS or name == "alert":
        return f"{written} holds for all series, so it belongs above the first table"
    known = [each.replace("_", "-") for each in (*_OWN_KEYS, *_PER_SERIES)]
    alike = difflib.get_close_matches(written.lower(), known, 1)
    hint = f"did you mean {alike[0]}?" if alike else f"there are {', '.join(known)}"
    return f"unknown key {written!r:.60}; {hint}"


def _plain(value: Any) -> Any:
    """Convert what the library takes and JSON lacks: durations, arrays and their numbers."""
    if hasattr(value, "total_seconds"):
        return format_duration(parse_duration(value, "a duration"))
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    raise SettingsError(f"{value!r:.60} is no text, number, duration or list")


@functools.lru_cache(64)
def _variants(make: _Make, settings: Settings) -> tuple[Settings, ...]:
    """Return the settings that each table gives, with those tables whose patterns cover its own."""
    found = []
    for number, own in enumerate(settings.series, 1):
        covering = [t for t in settings.series if matches(own.match, t.match)]
        try:
            found.append(_resolved(make, settings, tuple(covering)))
        except SettingsError as error:
            place = number if len(covering) == 1 else _culprit(make, settings, covering)
            raise SettingsError(f"series {place}: {error}") from None
    return tuple(found)


def _culprit(make: _Make, settings: Settings, tables: list[SeriesTable]) -> int:
    """Return the number of the first of these tables with which the settings are wrong."""
    for count in range(1, len(tables)):
        try:
            _resolved(make, settings, tuple(tables[:count]))
        except SettingsError:
            return settings.series.index(tables[count - 1]) + 1
    return settings.series.index(tables[-1]) + 1


def _for_key(make: _Make, settings: Settings, keys: tuple[str | None, ...]) -> Settings:
    tables = tuple(table for table in settings.series if any(map(table.is_for, keys)))
    try:
        return _resolved(make, settings, tables)
    except SettingsError as error:
        numbers = " and ".join(str(settings.series.index(table) + 1) for table in tables)
        raise SettingsError(
            f"{label(keys[-1])}series {numbers} do not go together: {error}"
        ) from None


@functools.lru_cache(_CACHED)
def shared(settings: Settings) -> Settings:
    """Return one object for all settings that are equal."""
    return settings


@functools.lru_cache(_CACHED)
def _resolved(make: _Make, settings: Settings, tables: tuple[SeriesTable, ...]) -> Settings:
    own = replace(settings, series=())
    if any(table.settings for table in tables):
        arguments = replace(own, alerts=(), mutes=()).arguments()
        for table in tables:
            arguments |= _overrides(table)
        if not arguments.get("shape"):
            arguments.pop("breakout", None)
        try:
            made = make(**arguments)
        except (TypeError, AttributeError) as error:
            raise SettingsError(f"a setting has the wrong type of value: {error}") from None
        own = replace(made, emit=own.emit, alerts=own.alerts, mutes=own.mutes)
    own = replace(own, breakout=own.breakout and bool(own.shapes))
    idle = [] if own.targets else rules_that_need("prefix", own.alerts)
    units = [table.unit for table in tables if table.unit is not None]
    return shared(
        replace(
            own,
            alerts=tuple(rule for rule in own.alerts if rule not in idle),
            labels=tuple(sorted(dict(pair for each in tables for pair in each.labels).items())),
            unit=units[-1] if units else "",
        )
    )


def _overrides(table: SeriesTable) -> dict[str, Any]:
    """Return a table's settings, with those that they imply or undo."""
    given = {name: json.loads(text) for name, text in table.settings}
    for name in "bars", "rate", "hours", "prefix", "shape":
        if given.get(name) == ([] if name in ("prefix", "shape") else "none"):
            given[name] = None
    if "min_swing" in given:
        return {"keypoints": None} | given
    return given if given.get("keypoints", "swing") == "swing" else {"min_swing": None} | given
