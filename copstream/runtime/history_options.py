"""--history, and the table [history] of a config file."""

import contextlib
import datetime
import json
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from copstream.base.settings.table import names_of
from copstream.base.times import parse_duration
from copstream.errors import SettingsError

PLACEHOLDER = re.compile(r"\{(key|field)\}")


class History(NamedTuple):
    source: Any  # None for the run's own source
    duration: int  # of that source's past
    reading: dict[str, Any]  # the options that differ from the run's own
    rename: str | None


def table_of(given: Any) -> dict[str, Any]:
    """Return the setting as a table, which a flag holds as JSON."""
    if isinstance(given, str) and given.startswith('{"'):
        with contextlib.suppress(ValueError):
            given = json.loads(given)
    if not isinstance(given, Mapping):
        return {"source": given}
    return {str(name).replace("-", "_"): value for name, value in given.items()}


def parse_history(given: Any) -> History | None:
    if given is None:
        return None
    table = table_of(given)
    source, rename = table.pop("source", None), table.pop("rename", None)
    if unknown := table.keys() - set(names_of("reading")):
        raise SettingsError(
            f"history has no key {min(unknown)!r}; it takes source, rename, and flags of reading "
            "such as value, time and key"
        )
    if source is None or (isinstance(source, str) and not source):
        raise SettingsError("history needs a source: a file, or a duration such as 14d")
    if rename is not None and (
        not isinstance(rename, str) or re.search(r"\{\w*\}|^$", PLACEHOLDER.sub("x", rename))
    ):
        raise SettingsError(
            f"history's rename must be text with at most {{key}} and {{field}} in braces, "
            f"not {rename!r:.60}"
        )
    if not (duration := _duration(source)):
        return History(source, 0, table, rename)
    if table or rename:
        name = next(iter(table), "rename")
        raise SettingsError(
            f"history by a duration is read as the source is, so it takes no {name}"
        )
    return History(None, duration, {}, None)


def _duration(source: Any) -> int:
    is_name = isinstance(source, str) and not os.path.exists(source)
    with contextlib.suppress(SettingsError):
        if is_name or isinstance(source, datetime.timedelta):
            return parse_duration(source, "")
    return 0
