"""The files that a source names."""

import glob
import os
import re
import sys
from collections.abc import Sequence
from typing import IO

from copstream.base.system.files import open_shared
from copstream.errors import DataError
from copstream.formats.containers import natural_order


def shown(path: str) -> str:
    return "standard input" if path == "-" else path.encode(errors="backslashreplace").decode()


def name_of(path: str) -> str:
    return shown(os.path.basename(path))


def open_input(path: str) -> IO[bytes]:
    if path == "-" and sys.stdin is None:
        raise DataError("standard input is closed")
    return open(sys.stdin.fileno(), "rb", closefd=False) if path == "-" else open_shared(path)


def expand(pattern: str) -> list[str]:
    """A glob's files."""
    if pattern == "-":
        return [pattern]
    if os.path.isdir(pattern):
        raise DataError(
            f"{pattern} is a folder; name its files, as in '{os.path.join(pattern, '*.csv')}'"
        )
    paths = matching(pattern)
    if not paths:
        raise DataError(f"{pattern}: No such file")
    return sorted(paths, key=natural_order)


def matching(pattern: str) -> list[str]:
    if os.path.exists(pattern):
        return [pattern]
    return list(filter(os.path.isfile, glob.glob(pattern, recursive=True)))


def comes_after(path: str, name: str) -> bool:
    """Whether it is a later one of a numbered set, and not that file under a rotated name.

    >>> comes_after("logs/day10.txt", "day9.txt"), comes_after("day9.txt.1", "day9.txt")
    (True, False)
    """
    own, name = os.path.basename(path), os.path.basename(name)
    is_alike = re.sub(r"\d+", "0", own) == re.sub(r"\d+", "0", name)
    return is_alike and natural_order(own) > natural_order(name)


def successors(pattern: str, paths: Sequence[str]) -> list[str]:
    """The files of a glob that have begun since the last of `paths`."""
    if os.path.exists(pattern):
        return []
    later = {path for path in matching(pattern) if comes_after(path, paths[-1])} - set(paths)
    return sorted(later, key=natural_order) if any(map(_holds_something, later)) else []


def _holds_something(path: str) -> bool:
    try:
        return os.path.getsize(path) > 0
    except FileNotFoundError:
        return False
