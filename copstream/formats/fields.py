"""Which fields hold the value, the time and the key."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from copstream.base.text import matches
from copstream.errors import SettingsError
from copstream.formats.cells.numbers import NumberParser, is_number
from copstream.formats.cells.times import fits, is_date, is_day_number, is_time_of_day
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")

VALUE_NAMES = ("value", "price", "close")
TIME_NAMES = (
    *("timestamp", "datetime", "time", "date", "ts", "eventtime", "opentime"),
    *("epoch", "unix", "unixtime", "unixtimestamp", "timestampms", "timems"),
)
_COUNTERS = ("", "id", "index", "seq", "unnamed0")

_EPOCH = re.compile(r"1\d{12}(?:\d{3}){0,2}")  # in milliseconds or finer
_DATE_LIKE = re.compile(r"(?<![\d.,])(?:19|20)\d\d(?!\d)|^[^\W\d]{3}-\d\d$")

# A table's sample shows all fields, in order; a file of documents' shows the usual ones.
Origin = Literal["table", "documents", "message"]
Sample = Mapping[str, Sequence[object]]  # some cells of each field


class Fields(NamedTuple):
    """Names of the input's fields. A time of two is a date and a time of day."""

    values: tuple[str, ...]
    time: tuple[str, ...]
    key: str | None
    where: dict[str, set[str]]
    matched: bool = False  # whether a pattern chose the values, so that even one names its series
    label: str | None = None  # the last of `values`, if that holds labels

    @property
    def columns(self) -> tuple[str, ...]:
        return self.values if len(self.values) > 1 or self.matched else ()

    @property
    def used(self) -> list[str]:
        key = [] if self.key is None else [self.key]
        return list(dict.fromkeys([*self.values, *self.time, *key, *self.where]))


def simplified(name: str) -> str:
    """A field's name without its path, unit, case and punctuation."""
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name.rpartition(".")[2]).lower()


def choose(sample: Sample, options: ReadOptions, numbers: NumberParser, origin: Origin) -> Fields:
    """Find the fields that the options name, and those that they leave to be found."""

    def find(wanted: str, flag: str) -> str:
        return _find(sample, wanted, flag) if origin == "table" else wanted

    key = None if options.key is None else find(options.key, "--key")
    where = {find(name, "--where"): values for name, values in options.conditions.items()}
    label = None if options.label is None else find(options.label, "--labels")
    patterns = [name for name in options.values if is_pattern(name, sample)]
    values = tuple(find(name, "--value") for name in options.values if name not in patterns)
    rest = {
        name: cells for name, cells in sample.items() if name not in (key, label, *where, *values)
    }
    if options.time is None:
        time = _usual_time(rest, origin, options.time_format)
    elif options.time in sample:
        time = (options.time,)
    elif options.time == "none":
        time = ()
    else:
        time = tuple(find(name, "--time") for name in options.time.split("+", 1))
    rest = {name: cells for name, cells in rest.items() if name not in time}
    if patterns or options.exclude:
        values = _matching(values, patterns, rest, options, numbers, origin)
    values = values or (_usual_value(rest, sample, numbers),)
    if label is not None:
        values = (*(name for name in values if name != label), label)
    return Fields(values, time, key, where, bool(patterns), label)


def is_pattern(wanted: str, names: Iterable[str] = ()) -> bool:
    """A field whose real name is the text wins over the pattern."""
    is_name = any(name.casefold() == wanted.strip().casefold() for name in names)
    return not is_name and ("*" in wanted or "?" in wanted)


def _matching(
    named: tuple[str, ...],
    patterns: list[str],
    rest: Sample,
    options: ReadOptions,
    numbers: NumberParser,
    origin: Origin,
) -> tuple[str, ...]:
    """The named fields and the numeric ones that a pattern matches, less those to exclude."""
    filled = {name: [c for c in cells if not numbers.is_missing(c)] for name, cells in rest.items()}
    # A field that is empty so far may well hold numbers later.
    numeric = [name for name, cells in filled.items() if _mostly(is_number, cells) or not cells]
    found = dict.fromkeys(named)
    for pattern in patterns:
        matching = [name for name in numeric if name and matches(name, pattern)]
        if not matching and origin == "table":
            raise SettingsError(
                f"--value: no numeric field matches {pattern!r}; there are {listed(numeric)}"
            )
        found |= dict.fromkeys(matching)
    every = [*named, *rest]
    for wanted in options.exclude:
        by_pattern = is_pattern(wanted, every)
        excluded = [
            name
            for name in every
            if (matches(name, wanted) if by_pattern else name.casefold() == wanted.casefold())
        ]
        if not excluded and origin != "message":
            log.warning("--exclude %s matches no field that could be a value", wanted)
        found = {name: None for name in found if name not in excluded}
    if not found:
        raise SettingsError(
            f"no numeric field is left to take as --value; there are {listed(every)}"
        )
    return tuple(found)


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


def _usual_time(sample: Sample, origin: Origin, time_format: str | None) -> tuple[str, ...]:
    """A field with a usual name, or else in a file the first field of dates."""
    named = [name for usual in TIME_NAMES for name in sample if simplified(name) == usual]
    dates = [
        name
        for name, cells in sample.items()
        if _mostly(lambda cell: is_date(cell) or fits(cell, time_format), cells)
        or (name in named and _mostly(is_day_number, cells))
    ]
    unnamed = [] if origin == "message" else [name for name in dates if name not in named]
    unnamed.sort(key=lambda name: len(set(map(str, sample[name]))) == 1)
    for name in [*named, *unnamed]:
        if name in dates:
            if name in unnamed and len(unnamed) > 1:
                log.info("the times are taken from %r; see --time", name)
            return (name, *_clock_of(name, sample))
        is_clock = _is_clock(sample[name]) or any(name in _clock_of(d, sample) for d in dates)
        if not is_clock and (time_format or _mostly(is_number, sample[name])):
            return (name,)
    likely = [name for name in named if any(sample[name])] + [
        name for name, cells in sample.items() if _mostly(_looks_like_a_date, cells)
    ]
    if likely and origin != "message":
        log.warning("the field %r is not read as times; see --time and --time-format", likely[0])
    return ()


def _clock_of(date: str, sample: Sample) -> tuple[str, ...]:
    """The field with the time of day, if the field `date` has days alone."""
    cells, names = sample[date][:50], list(sample)
    if any(":" in str(cell) for cell in cells):
        return ()
    clocks = [name for name in names if name != date and _is_clock(sample[name])]
    if not clocks and _mostly(is_day_number, cells):  # 20240131 beside 093000
        clocks = [
            name
            for name in names
            if simplified(name) == "time"
            and name != date
            and _mostly(lambda cell: bool(re.fullmatch(r"\d{4}|\d{6}", str(cell))), sample[name])
        ]
    following = names[names.index(date) + 1 :][:1]
    return tuple(clocks if len(clocks) == 1 else set(clocks) & set(following))


def _looks_like_a_date(cell: object) -> bool:
    return (
        isinstance(cell, str)
        and len(cell) < 40
        and not is_number(cell)
        and bool(_DATE_LIKE.search(cell))
    )


def _is_clock(cells: Sequence[object]) -> bool:
    return _mostly(lambda cell: is_time_of_day(cell) and not is_number(cell), cells)


def _usual_value(rest: Sample, sample: Sample, numbers: NumberParser) -> str:
    named = [name for name in rest if simplified(name) in VALUE_NAMES]
    numeric = [
        name
        for name, cells in rest.items()
        if _mostly(is_number, [cell for cell in cells if not numbers.is_missing(cell)])
    ]
    measured = [
        name
        for name in numeric
        if simplified(name) not in _COUNTERS
        and not _mostly(lambda cell: bool(_EPOCH.fullmatch(str(cell))), rest[name])
    ]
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
