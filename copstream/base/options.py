"""Typed options from keywords."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

S = TypeVar("S", bound=msgspec.Struct)


def options_from(kind: type[S], options: Mapping[str, Any]) -> S:
    """The options that are fields of `kind`. One text stands for a list of one."""
    given = {}
    for name, default in zip(kind.__struct_fields__, kind.__struct_defaults__, strict=True):
        if (value := options.get(name)) is not None:
            if default == ():
                value = tuple(map(str, value if isinstance(value, list | tuple) else [value]))
            given[name] = value
    return kind(**given)


def flag_words(given: Mapping[str, Any], usual: Mapping[str, Any]) -> list[str]:
    """The flags for the options that differ from the usual ones."""
    words = []
    for name, value in given.items():
        for each in () if value == usual[name] else value if isinstance(value, tuple) else [value]:
            words += [f"--{name.replace('_', '-')}", *[str(each)] * (each is not True)]
    return words
