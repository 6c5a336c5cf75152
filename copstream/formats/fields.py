"""Chooses the roles of an input's typed fields: the values, the time and the key."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from copstream.base.ranges import RANGE_COLUMNS
from copstream.base.settings.table import DEFAULTS
from copstream.base.text import matches
from copstream.errors import SettingsError
from copstream.formats.cells.numbers import NumberParser, is_number, read_as
from copstream.formats.cells.zones import stated_zone
from copstream.formats.columns import Column, Sample, columns_of, mostly
from copstream.formats.means import check_parts, parts_of
from copstream.formats.options import ReadOptions
from copstream.formats.time_doubts import warn_of_unread
from copstream.formats.time_fields import TIME_NAMES, TimeFields, find_time, named_time, with_zone

log = logging.getLogger("copstream")

VALUE_NAMES = ("value", "price", "close")
_COUNTERS = ("", "id", "index", "seq", "unnamed0")

_ID = re.compile(r"(?:_(?i:id)|[a-z](?:Id|ID))$")
_EPOCH = re.compile(r"1\d{12}(?:\d{3}){0,2}")  # in milliseconds or finer
_DATE_LIKE = re.compile(r"(?<![\d.,])(?:19|20)\d\d(?!\d)|^[^\W\d]{3}-\d\d$")

# A table's sample shows all fields, in order; a file of documents' shows the usual ones.
Origin = Literal["table", "documents", "message"]


class _UnsureError(Exception):
    pass


class Fields(NamedTuple):
    """Names of the input's fields."""

    values: tuple[str, ...]
    times: TimeFields
    key: str | None
    where: dict[str, set[str]]
    matched: bool = False  # whether a pattern chose the values, so that even one names its series
    label: str | None = None  # the last of `values`, if that holds labels
    zone: str | None = None  # that the input states
    id: str | None = None
    doubt: str = ""  # why a message has no `values`, though it holds numbers
    switches: tuple[str, ...] = ()  # the `values` in which true and on are 1, and false and off 0
    means: Mapping[str, tuple[str, ...]] = {}  # the fields of those `values` that are means
    has_ranges: bool = False  # whether `values` begin with a value, its high and its low
    key_parts: tuple[str, ...] = ()  # the columns of a table that `key` joins
    is_guessed: bool = False  # whether no option names the value

    @property
    def keys(self) -> tuple[str, ...]:
        """The fields that the key is read from."""
        return self.key_parts or (() if self.key is None else (self.key,))

    def parts(self, value: str) -> tuple[str, ...]:
        return self.means.get(value, (value,))

    @property
    def numeric(self) -> tuple[str, ...]:
        """The fields that the values are read from."""
        return tuple(dict.fromkeys(part for name in self.values for part in self.parts(name)))

    @property
    def time(self) -> tuple[str, ...]:
        return self.times.names

    @property
    def columns(self) -> tuple[str, ...]:
        if self.has_ranges:
            return *RANGE_COLUMNS, *self.values[3:]
        return self.values if len(self.values) > 1 or self.matched else ()

    @property
    def used(self) -> list[str]:
        named = [name for name in (*self.keys, self.id) if name is not None]
        return list(dict.fromkeys([*self.numeric, *self.time, *named, *self.where]))


def choose(
    sample: Sample,
    options: ReadOptions,
    numbers: NumberParser,
    origin: Origin,
    above: Sequence[Sequence[str]] = (),
) -> Fields:
    """Find the fields that the options name, and those that they leave to be found."""

    def find(wanted: str, flag: str) -> str:
        return _find(sample, wanted, flag) if origin == "table" else wanted

    if options.id is not None and origin == "table":
        raise SettingsError("--id is for JSON records, and this input is a table")
    key_parts = _key_parts(sample, options.key) if origin == "table" else ()
    key = "+".join(key_parts) or (None if options.key is None else find(options.key, "--key"))
    where = {find(name, "--where"): values for name, values in options.conditions.items()}
    label = None if options.label is None else find(options.label, "--labels")
    patterns = [name for name in options.values if is_pattern(name, sample)]
    means = {
        name: tuple(find(part, "--value") for part in parts)
        for name in options.values
        if name not in patterns and (parts := parts_of(name, sample))
    }
    for name, parts in means.items():
        check_parts(name, parts)
    values = tuple(
        name if name in means else find(name, "--value")
        for name in options.values
        if name not in patterns
    )
    columns = columns_of(sample, numbers)
    # A message must read the same whichever came before it, so its sample has no say.
    switches = tuple(n for n in values if origin == "message" or _may_be_switch(columns.get(n)))
    values += tuple(map(find, options.range_fields, ("--high", "--low")))
    taken = (
        key,
        *(key.split("+") if key and origin != "table" else key_parts),
        label,
        options.id,
        *where,
        *values,
    )
    rest = {name: each for name, each in columns.items() if name not in taken}
    if options.time is None:
        parts = tuple(part for each in means.values() for part in each)
        others = {name: each for name, each in rest.items() if name not in parts}
        time = _usual_time(others, origin, options.time_format, has_value=bool(values))
    elif options.time == "none" and "none" not in sample:
        time = TimeFields()
    else:
        names = [options.time] if options.time in sample else options.time.split("+")
        time = named_time([find(name, "--time") for name in names], columns, options.time_format)
    zone = None
    if time.names and options.timezone == DEFAULTS["timezone"]:
        zone = stated_zone(" ".join(time.names), above)
        time = time if zone or "%" in (options.time_format or "") else with_zone(time, columns)
        if origin != "message":
            warn_of_unread(time, columns, above, zone)
    rest = {name: each for name, each in rest.items() if name not in time.names}
    if patterns or options.exclude:
        values = _matching(values, patterns, rest, options, origin)
    if origin == "message":  # a greeting's only number is often the id of its connection
        rest = {name: each for name, each in rest.items() if not _ID.search(name)}
    doubt, is_guessed = "", not values
    try:
        values = values or (_usual_value(rest, list(sample), origin),)
    except _UnsureError as error:
        if origin != "message":
            raise SettingsError(str(error)) from None
        doubt = str(error)  # its series may have settled on a field already
    if label is not None:
        values = (*(name for name in values if name != label), label)
    return Fields(
        values,
        time,
        key,
        where,
        bool(patterns),
        label,
        zone,
        options.id,
        doubt,
        switches,
        means=means,
        has_ranges=bool(options.range_fields),
        key_parts=key_parts,
        is_guessed=is_guessed,
    )


def _key_parts(sample: Sample, key: str | None) -> tuple[str, ...]:
    """The columns of `a+b`, unless one has that very name."""
    if not key or "+" not in key or key.strip().casefold() in map(str.casefold, sample):
        return ()
    return tuple(_find(sample, part, "--key") for part in key.split("+"))


def _may_be_switch(column: Column | None) -> bool:
    """Among measurements, "off" more likely means that there was none than that it was 0."""
    numbers = filter(is_number, column.texts if column else ())
    return all(read_as(text, ".") in (0, 1) for text in numbers)


def _usual_time(
    rest: Mapping[str, Column], origin: Origin, time_format: str | None, has_value: bool
) -> TimeFields:
    time, rivals = find_time(rest, origin != "message", time_format, has_value)
    if origin != "table" and len(time.names) == 1 and rest[time.names[0]].kind == "number":
        # A number deep inside a record, whatever it is called, may be some part's own counter.
        depth = time.names[0].count(".")
        outer = {
            n: each for n, each in rest.items() if n.count(".") < depth and each.kind == "date"
        }
        if len(outer) == 1 and not time_format:
            time, rivals = TimeFields(tuple(outer), ("date",)), list(time.names)
    if origin == "message":
        return time
    if rivals and rest[time.names[0]].word not in TIME_NAMES:
        log.info(
            "the times are taken from %r, and not from %s; see --time",
            time.names[0],
            listed(rivals),
        )
    if "short day" in time.parts:
        log.warning("%r is read as YYMMDD; else give --time and --time-format", time.names[0])
    likely = [each for each in rest.values() if each.word in TIME_NAMES and each.filled]
    likely += [each for each in rest.values() if mostly(_looks_like_a_date, each.filled)]
    if likely and not time.names:
        log.warning(
            "the field %r is not read as times; see --time and --time-format", likely[0].name
        )
    return time


def _matching(
    named: tuple[str, ...],
    patterns: list[str],
    rest: Mapping[str, Column],
    options: ReadOptions,
    origin: Origin,
) -> tuple[str, ...]:
    """The named fields and the numeric ones that a pattern matches, less those to exclude."""
    # A field that is empty so far may well hold numbers later.
    numeric = [name for name, each in rest.items() if each.kind in ("number", "empty")]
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


def _usual_value(rest: Mapping[str, Column], every: list[str], origin: Origin) -> str:
    named = [name for name, each in rest.items() if each.word in VALUE_NAMES]
    numeric = [name for name, each in rest.items() if each.kind == "number"]
    measured = [
        name
        for name in numeric
        if rest[name].word not in _COUNTERS
        and not mostly(lambda cell: _EPOCH.fullmatch(str(cell)), rest[name].filled)
    ]
    for candidates in named, measured:
        if len(candidates) == 1:
            return candidates[0]
    if len(rest) == 1 and next(iter(rest.values())).word not in _COUNTERS:
        return next(iter(rest))
    if numeric:
        # Its numbers alone are shown, for the rest of a message may echo a key.
        shown = [f"{name}={rest[name].texts[0]}" for name in numeric]
        example = f"; this message has {listed(shown)}" if origin == "message" else ""
        raise _UnsureError(
            f"say which field holds the values with --value: {listed(numeric)}{example}"
        )
    raise SettingsError(f"no field holds numbers to take as --value; there are {listed(every)}")


def is_pattern(wanted: str, names: Iterable[str] = ()) -> bool:
    """A field whose real name is the text wins over the pattern."""
    is_name = any(name.casefold() == wanted.strip().casefold() for name in names)
    return not is_name and ("*" in wanted or "?" in wanted)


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


def _looks_like_a_date(cell: object) -> bool:
    return (
        isinstance(cell, str)
        and len(cell) < 40
        and not is_number(cell)
        and bool(_DATE_LIKE.search(cell))
    )
