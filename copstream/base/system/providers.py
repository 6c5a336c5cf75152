"""Functions that a lower layer asks for by name, and that the package takes from a higher one."""

from typing import Any

from copstream.base.system.lazy import load

_HOMES: dict[str, str] = {}


def provide(name: str, home: str) -> None:
    """`home` is `module:function`, within the package. It is imported on first use."""
    _HOMES[name] = home


def provided(name: str) -> Any:
    return load("copstream", _HOMES[name])
