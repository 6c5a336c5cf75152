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
