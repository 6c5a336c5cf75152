"""Checks of single settings. Each returns the value, or names the setting in its error."""

import datetime
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from copstream.base.times import parse_duration
from copstream.errors import SettingsError


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices[choices.index(value)]  # and not a subclass of str, such as numpy's


def check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise SettingsError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_list(name: str, words: Any) -> list[Any]:
    if isinstance(words, str):
        return [word.strip() for word in str(words).split(",") if word.strip()]
    if not isinstance(words, Iterable):
        raise SettingsError(f"{name} must be a list of names, not {words!r}")
    return list(words)


def check_int(name: str, value: Any, least: int, most: int = 2**60) -> int:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise SettingsError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise SettingsError(f"{name} must be {bound}, not {value}")
    return int(value)


def check_span(name: str, given: Any) -> tuple[int, int]:
    """A number of values or a duration, as the two. The other is 0."""
    if isinstance(given, str) and re.fullmatch(r"-?\d+", given):
        given = int(given)
    if isinstance(given, str | datetime.timedelta):
        return 0, parse_duration(given, f"{name} (a number of values, or a duration)")
    return check_int(name, given, 1), 0


def parse_labels(given: Any, name: str) -> tuple[tuple[str, str], ...]:
    """Check a table of texts, and return its pairs in order."""
    if given is not None and not isinstance(given, Mapping):
        raise SettingsError(
            f'{name} must be a table, such as {{team = "plant"}}, not {given!r:.60}'
        )
    for pair in (given or {}).items():
        if not all(isinstance(text, str) and 0 < len(text) <= 200 for text in pair):
            wrong = f"{pair[0]!r:.60} = {pair[1]!r:.60}"
            raise SettingsError(f"{name} must be texts of 1 to 200 characters, not {wrong}")
    return tuple(sorted((str(key), str(text)) for key, text in (given or {}).items()))


def parse_bytes(given: Any, name: str) -> int:
    """Convert a size such as 500MB or 2GiB to bytes."""
    found = re.fullmatch(r"(?i)\s*(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?\s*", str(given))
    if not found:
        raise SettingsError(f"{name} must be a size, such as 500MB or 2GB, not {given!r:.60}")
    power = " kmgt".index((found[2] or " ").lower())
    return int(float(found[1]) * (1024 if found[3] else 1000) ** power)
