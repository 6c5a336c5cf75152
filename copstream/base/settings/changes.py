"""Compares the settings of a saved run with those that it is given now."""

from collections.abc import Mapping
from typing import Any

import msgspec

from copstream.base.settings.table import SETTINGS, Change


def differences(
    saved: Mapping[str, Any], now: Mapping[str, Any], allowed: tuple[Change, ...] = ("direct",)
) -> str:
    """Describe the changes that are not `allowed`, or return "" if there are none.

    A setting that one side lacks counts as not given there.
    """
    return ", ".join(
        f"{name} was {_shown(saved.get(name))} and is now {_shown(now.get(name))}"
        for name in {**saved, **now}
        if _change_of(name, saved) not in allowed
        and _shown(saved.get(name)) != _shown(now.get(name))
    )


def _change_of(name: str, saved: Mapping[str, Any]) -> Change:
    if name == "local" and not saved.get("hours"):
        sizes = str(saved.get("bars") or 0).split(",")
        if all(size.partition(":")[0].isdecimal() for size in sizes):
            return "direct"  # nothing that was mined went by it
    return SETTINGS[name].change if name in SETTINGS else "refused"


def _shown(value: Any) -> str:
    absent = value is False or value in (None, [], ())
    return "not given" if absent else msgspec.json.encode(value).decode()


def _names(given: Any) -> set[str]:
    return set(map(str, given)) if isinstance(given, list | tuple) else set()


def added_fields(saved: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Return whether --value and --exclude now give more fields, and all that they gave before."""
    values, left_out = (
        [_names(each.get(name)) for each in (saved, now)] for name in ("value", "exclude")
    )
    had_names = bool(values[0] or left_out[0]) and bool(values[1] or left_out[1])
    is_same = values[0] == values[1] and left_out[0] == left_out[1]
    keeps_all = (values[0] or {"*"}) <= (values[1] or {"*"}) and left_out[0] >= left_out[1]
    return had_names and keeps_all and not is_same
