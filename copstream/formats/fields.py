"""Which fields hold the value, the time and the key."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from copstream.errors import SettingsError
from copstream.formats.clock import is_date, is_time_of_day
from copstream.formats.numbers import NumberParser, is_number
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")

VALUE_NAMES = ("value", "price", "close")
TIME_NAMES = ("timestamp", "datetime", "time", "date", "ts", "eventtime", "opentime", "epoch")
_COUNTERS = ("", "id", "index", "seq", "unnamed0")

Sample = Mapping[str, Sequence[object]]  # some cells of each field


class Fields(NamedTuple):
    """Names of the input's fields. A time of two is a date and a time of day."""

    values: tuple[str, ...]
    time: tuple[str, ...]
    key: str | None
    where: dict[str, set[str]]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.values if len(self.values) > 1 else ()

    @property
    def used(self) -> list[str]:
        key = [] if self.key is None else [self.key]
        return list(dict.fromkeys([*self.values, *self.time, *key, *self.where]))


def simplified(name: str) -> str:
    """A field's name without its path, unit, case and punctuation."""
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name.rpartition(".")[2]).lower()


def choose(sample: Sample, options: ReadOptions, numbers: NumberParser, closed: bool) -> Fields:
    """Find the fields that the options name, and those that they leave to be found.

    `closed` says that the sample shows all fields, in order, as a table's does.
    """

    def find(wanted: str, flag: str) -> str:
        return _find(sample, wanted, flag) if closed else wanted

    key = None if options.key is None else find(options.key, "--key")
    where = {find(name, "--where"): values for name, values in options.conditions.items()}
    values = tuple(find(name, "--value") for name in options.value)
    rest = {name: cells for name, cells in sample.items() if name not in (key, *where, *values)}
    if options.time is None:
        time = _usual_time(rest, closed, bool(options.time_format))
    elif options.time in sample:
        time = (options.time,)
    elif options.time == "none":
        time = ()
    else:
        time = tuple(find(name, "--time") for name in options.time.split("+", 1))
    rest = {name: cells for name, cells in rest.items() if name not in time}
    return Fields(values or (_usual_value(rest, sample, numbers),), time, key, where)


def _find(sample: Sample, wanted: str, flag: str) -> str:
    names = list(sample)
    if wanted in names:
        return wanted
    alike = [name for name in names if name.casefold() == wanted.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise SettingsError(f"{flag}: there is no column {wanted!r}; the columns are {listed(names)}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 40} more" if len(names) > 40 else ""
    return (", ".join(name[:40] for name in names[:40]) or "none") + more


def _mostly(test: Callable[[object], bool], cells: Sequence[object]) -> bool:
    filled = [cell for cell in cells[:50] if cell not in (None, "")]
    return 2 * sum(map(test, filled)) >= len(filled) > 0


def _usual_time(sample: Sample, closed: bool, has_format: bool) -> tuple[str, ...]:
    dates = [name for name, cells in sample.items() if _mostly(is_date, cells)]
    named = [name for usual in TIME_NAMES for name in sample if simplified(name) == usual]
    for name in [*named, *(dates if closed and len(dates) == 1 else [])]:
        cells = sample[name]
        clocks = [other for other in sample if other != name and _is_clock(sample[other])]
        if name in dates and len(clocks) == 1 and not any(":" in str(c) for c in cells[:50]):
            return name, clocks[0]
        if name in dates or (not _is_clock(cells) and (has_format or _mostly(is_number, cells))):
            return (name,)
    if named and closed and any(sample[named[0]]):
        log.warning("the column %r is not read as times; see --time and --time-format", named[0])
    return ()


def _is_clock(cells: Sequence[object]) -> bool:
    return _mostly(lambda cell: is_time_of_day(cell) and not is_number(cell), cells)


def _usual_value(rest: Sample, sample: Sample, numbers: NumberParser) -> str:
    named = [name for name in rest if simplified(name) in VALUE_NAMES]
    numeric = [
        name
        for name, cells in rest.items()
        if _mostly(is_number, [cell for cell in cells if not numbers.is_missing(cell)])
    ]
    measured = [name for name in numeric if simplified(name) not in _COUNTERS]
    for candidates in named, measured:
        if len(candidates) == 1:
            return candidates[0]
    if len(rest) == 1 and simplified(next(iter(rest))) not in _COUNTERS:
        return next(iter(rest))
    if numeric:
        raise SettingsError(f"say which field holds the values with --value: {listed(numeric)}")
    raise SettingsError(
        f"no field holds numbers to take as --value; there are {listed(list(sample))}"
    )
