"""Typed options from keywords."""

import datetime
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from copstream.errors import SettingsError

S = TypeVar("S", bound=msgspec.Struct)


def options_from(kind: type[S], options: Mapping[str, Any]) -> S:
    """The options that are fields of `kind`. One text stands for a list of one."""
    given, types = {}, get_type_hints(kind)
    for name, default in zip(kind.__struct_fields__, kind.__struct_defaults__, strict=True):
        if (value := options.get(name)) is not None:
            if isinstance(value, Mapping) and name == "kafka_option":
                value = [f"{key}={each}" for key, each in value.items()]
            if default == ():
                is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
                value = tuple(map(str, value if is_many else [value]))
            given[name] = _plain(name, value, types[name])
    return kind(**given)


def _plain(name: str, value: Any, wanted: Any) -> Any:
    """As one of the types that its field takes. A column's number may stand for its name."""
    kinds = tuple(get_origin(each) or each for each in get_args(wanted) or [wanted])
    if get_origin(wanted) is tuple or wanted is Any:
        return value
    if name == "timezone" and isinstance(value, datetime.tzinfo):
        value = zone_name(value)
    if bool in kinds and isinstance(value, Hashable) and value in (True, False):
        return bool(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if float in kinds or (int in kinds and float(value).is_integer()):
            return float(value) if float in kinds else int(float(value))
        value = str(value) if str in kinds and isinstance(value, numbers.Integral) else value
    if isinstance(value, str) and str in kinds:
        return str(value)
    if not isinstance(value, kinds) or isinstance(value, bool):
        words = "True or False" if bool in kinds else "text" if str in kinds else "a number"
        raise SettingsError(f"{name} must be {words}, not {value!r:.60}")
    return value


def zone_name(zone: Any) -> str:
    """The name of a time zone that is given as text or as a `tzinfo`."""
    return str(getattr(zone, "key", None) or getattr(zone, "zone", None) or zone)


def flag_words(given: Mapping[str, Any], usual: Mapping[str, Any]) -> list[str]:
    """The flags for the options that differ from the usual ones."""
    words = []
    for name, value in given.items():
        for each in () if value == usual[name] else value if isinstance(value, tuple) else [value]:
            words += [f"--{name.replace('_', '-')}", *[str(each)] * (each is not True)]
    return words
