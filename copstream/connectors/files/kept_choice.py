"""What the flags of reading mean for a state folder, whose values have been read already."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from copstream.base.text import matches
from copstream.errors import DataError, SettingsError
from copstream.formats.fields import is_pattern, listed
from copstream.formats.options import ReadOptions
from copstream.runtime.stores.kept_values import KeptSeries

log = logging.getLogger("copstream")

Key = str | None

# These choose among the kept values, but for --timezone, which --since and mutes go by.
_APPLICABLE = ("value", "exclude", "where", "timezone")


class KeptChoice(NamedTuple):
    series: dict[Key, KeptSeries]
    names: dict[str, str | None]  # what each field is called in the records; "" has no name
    drops_times: bool


def choose_kept(
    folder: str,
    series: Mapping[Key, KeptSeries],
    options: ReadOptions,
    saved: Mapping[str, Any],
    as_history: bool,
) -> KeptChoice:
    """A flag that the run had, among its `saved` settings, is applied already."""
    if options.label is not None:
        raise SettingsError(f"{folder} is a state folder, so --labels takes a file and no column")
    usual, drops_times = ReadOptions(), options.time == "none"
    for name in ReadOptions.__struct_fields__:
        given = getattr(options, name)
        is_applied = given == getattr(usual, name) or msgspec.to_builtins(given) in (
            saved.get(name),
            tuple(saved[name]) if isinstance(saved.get(name), list) else None,
        )
        if not (is_applied or name in _APPLICABLE or (name == "time" and drops_times)):
            raise SettingsError(
                f"--{name.replace('_', '-')} cannot apply to {folder}, a state folder, whose run "
                "has read the values already; leave it out, or give it as the run had it"
            )
    names = _field_names(folder, series, options, saved, as_history)
    keys = _keys(folder, options, saved)
    chosen = {
        name: each
        for name, each in series.items()
        if (each.field or "") in names and (keys is None or each.key in keys)
    }
    if not chosen:
        known = listed(list(dict.fromkeys(each.key or "" for each in series.values())))
        raise DataError(f"no series of {folder} passed --where; its keys are {known}")
    return KeptChoice(chosen, names, drops_times)


def _field_names(
    folder: str,
    series: Mapping[Key, KeptSeries],
    options: ReadOptions,
    saved: Mapping[str, Any],
    as_history: bool,
) -> dict[str, str | None]:
    fields = list(dict.fromkeys(each.field or "" for each in series.values()))
    is_several = len(options.values) > 1 or any(map(is_pattern, options.values))
    is_applied = all(
        set(getattr(options, name)) == set(saved.get(name) or ()) for name in ("value", "exclude")
    )
    if is_applied or not options.values or (as_history and fields == [""] and not is_several):
        return {field: field or None for field in fields}
    titles = {field: field or next(iter(saved.get("value") or ["value"])) for field in fields}

    def matching(wanted: str) -> list[str]:
        if is_pattern(wanted, titles.values()):
            return [field for field in fields if matches(titles[field], wanted)]
        exact = [field for field in fields if titles[field] == wanted]
        return exact or [f for f in fields if titles[f].casefold() == wanted.strip().casefold()]

    there_are = f"it keeps {listed(list(titles.values()))}"
    for flag, given in ("--value", options.values), ("--exclude", options.exclude):
        for wanted in (each for each in given if not matching(each)):
            problem = f"{flag}: {folder} has no field {wanted!r}; {there_are}"
            if flag == "--value" and not (as_history and is_several):
                raise SettingsError(problem)
            log.warning("%s", problem)
    left_out = {field for wanted in options.exclude for field in matching(wanted)}
    chosen = [f for wanted in options.values for f in matching(wanted) if f not in left_out]
    if not chosen:
        raise SettingsError(f"no field of {folder} is left to take as --value; {there_are}")
    if as_history:
        return {field: titles[field] if is_several else None for field in chosen}
    return {field: field or None for field in chosen}


def _keys(folder: str, options: ReadOptions, saved: Mapping[str, Any]) -> set[str] | None:
    """Return the keys that --where asks for, or None for all."""
    applied, keys = ReadOptions(where=tuple(saved.get("where") or ())).conditions, None
    for field, texts in options.conditions.items():
        if texts >= applied.get(field, {None}):
            continue
        if field not in ("key", saved.get("key")):
            raise SettingsError(
                f"--where {field}=... cannot apply to {folder}, a state folder, which keeps only "
                "keys, times and values; --where key=NAME picks a key"
            )
        keys = texts if keys is None else keys & texts
    return keys
