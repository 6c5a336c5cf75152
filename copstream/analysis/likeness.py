"""Turns what `--like` names into an example, and finds the stretches that resemble it."""

import bisect
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from copstream.base.arrays import CHUNK, Floats
from copstream.base.series import Series
from copstream.base.settings.checks import check_span
from copstream.base.text import label
from copstream.base.times import UNITS, iso
from copstream.engine.examples import read_example, usable_example
from copstream.errors import DataError, SettingsError
from copstream.formats.fields import listed
from copstream.formats.time_range import parse_time
from copstream.mining.stream.similarity import WITHIN, Example, Scanner, overlap, scan

ExampleLike: TypeAlias = str | os.PathLike[str] | Iterable[float | None] | None
Match = tuple[float, int, int]  # a distance, and the places of a stretch's first and last value

_FORMS = "a file of one series, [KEY@]FROM..TO or [KEY@]last:N"
_LEAST_EPOCH = 10**9  # a smaller number is an index


class Likeness(NamedTuple):
    """An example, and how like it a stretch must be."""

    values: Floats
    within: float | None
    any_size: bool
    source: Series  # the example as it was given, with its key and times
    places: dict[str | None, tuple[int, int]]  # where it lies in the input, by series

    def scanner(self, breaks: bool, within: float | None = None) -> Scanner:
        return Scanner(Example(self.values, self.any_size), within or self.within or WITHIN, breaks)

    def is_itself(self, key: str | None, match: Match) -> bool:
        first, last = self.places.get(key, (0, -1))
        return match[1] <= last and first <= match[2]


def likeness_of(
    like: Any, within: Any, any_size: bool, every: Sequence[Series], zone: str = "UTC"
) -> Likeness | None:
    """`zone` is that of times which name none. Without `every`, no stretch can be named."""
    if like is None:
        if within is not None or any_size:
            raise SettingsError(
                "--within and --any-size are about an example; give one with --like"
            )
        return None
    places: dict[str | None, tuple[int, int]] = {}
    if not isinstance(like, str | os.PathLike):
        source = Series(None, usable_example(like), None)
    elif not every or os.path.exists(like) or not (found := _STRETCH.fullmatch(os.fspath(like))):
        if not os.path.exists(like):
            raise SettingsError(f"there is no file {os.fspath(like)}; --like takes {_FORMS}")
        source = read_example(os.fspath(like))
        places = {each.key: place for each in every if (place := _place_of(source, each))}
    else:
        series = _series_named(found["key"], every)
        first, last = places[series.key] = _stretch(found, series, zone)
        times = None if series.times is None else series.times[first : last + 1]
        source = Series(series.key, series.values[first : last + 1], times, series.first + first)
    values = usable_example(source.values)
    if len(values) > (longest := max((len(each.values) for each in every), default=math.inf)):
        raise DataError(
            f"the example has {len(values):,} values, and so is longer than the series, "
            f"which has {longest:,}"
        )
    return Likeness(values, _distance(within), any_size, source, places)


_STRETCH = re.compile(
    r"(?:(?P<key>.*)@)?(?:last:(?P<last>[^@]+)|(?P<from>[^@/]+?)\.\.(?P<to>[^@/]+))"
)


def _distance(given: Any) -> float | None:
    try:
        if given is None or 0 < float(given) < math.inf:
            return given and float(given)
    except (TypeError, ValueError):
        pass
    raise SettingsError(f"--within must be a distance above 0, such as {WITHIN}, not {given!r:.60}")


def _place_of(example: Series, series: Series) -> tuple[int, int] | None:
    """Find an example that was saved from this series, by its times and its values."""
    if example.times is None or series.times is None:
        return None
    count = len(example.values)
    for first in np.flatnonzero(series.times == example.times[0]).tolist():
        if np.array_equal(series.values[first : first + count], example.values, equal_nan=True):
            return first, first + count - 1
    return None


def _series_named(key: str | None, every: Sequence[Series]) -> Series:
    own = [each for each in every if each.key == key or (key is None and len(every) == 1)]
    if own:
        return own[0]
    keys = [each.key or "" for each in every]
    some = listed(keys[:8]) + f" and {len(keys) - 8:,} more" * (len(keys) > 8)
    if key is None:
        raise SettingsError(
            f"--like must name its series, as in {keys[0]}@last:100; there are {some}"
        )
    known = f"there are {some}" if any(keys) else "the input has no keys, so leave out KEY@"
    raise SettingsError(f"--like: there is no series {key!r:.60}; {known}")


def _stretch(found: re.Match[str], series: Series, zone: str) -> tuple[int, int]:
    """Return the places of its first and its last value."""
    count, name = len(series.values), f"{label(series.key)}--like"
    ends = [] if found["last"] else [found["from"].strip(), found["to"].strip()]
    values, duration = (0, 0) if ends else check_span("--like last:N", found["last"])
    are_indexes = all(end.isdecimal() and int(end) < _LEAST_EPOCH for end in ends)
    if values or (ends and are_indexes):
        first, last = [int(end) - series.first for end in ends] or (count - values, count - 1)
        if not 0 <= first <= last < count:
            held = f"{series.first:,} to {series.first + count - 1:,}"
            raise DataError(f"{name} {found[0]} does not lie within the series' indexes, {held}")
        return first, last
    if series.times is None:
        raise SettingsError(f"{name} by times needs times; give indexes, or name them with --time")
    times = np.maximum.accumulate(series.times)
    if ends:
        start, end = (parse_time("--like", each, zone) for each in ends)
        end += (UNITS["d"] - 1) * (re.search(r"\d:\d|\d{9}", ends[1]) is None)  # all of that day
    else:
        start, end = int(times[-1]) - duration + 1, int(times[-1])
    first, last = int(times.searchsorted(start)), int(times.searchsorted(end, "right")) - 1
    if first > last:
        held = f"{iso(int(series.times[0]))} to {iso(int(times[-1]))}"
        raise DataError(f"{name} {found[0]} holds no value; the series runs from {held}")
    return first, last


def first_matches(series: Series, likeness: Likeness, breaks: bool) -> list[Match]:
    """Return each case as it first came within the distance, which is when the live rule alerts."""
    scanner, values = likeness.scanner(breaks), series.values[: series.settled]
    found = [
        (distance, first - series.first, last - series.first)
        for start in range(0, len(values), CHUNK)
        for distance, first, last in scan(
            scanner, _chunk(values, start), series.first + start, True
        )
    ]
    return [each for each in found if not likeness.is_itself(series.key, each)]


def _chunk(values: Floats, start: int) -> Floats:
    return np.ascontiguousarray(values[start : start + CHUNK])


def closest_matches(
    series: Series,
    likeness: Likeness,
    breaks: bool,
    top: int | None,
    ending_from: int = 0,
    tell: Callable[[int], None] | None = None,
) -> list[Match]:
    """Return the closest first, without any that overlaps a closer one.

    Only those count that end at the place `ending_from` or later. `tell` is given each count of
    values that is done.
    """
    scanner = likeness.scanner(breaks, likeness.within or math.inf)
    values, longest = series.values[: series.settled], scanner.example.longest
    found: list[Match] = []
    for start in range(max(ending_from - longest, 0), len(values), CHUNK):
        for distance, first, last in scan(scanner, _chunk(values, start), series.first + start):
            match = distance, first - series.first, last - series.first
            if match[2] >= ending_from and not likeness.is_itself(series.key, match):
                found.append(match)
        if top:
            scanner.within = min(scanner.within, _bound(found, top, longest))
            found = [each for each in found if each[0] <= scanner.within]
        if tell:
            tell(min(CHUNK, len(values) - start))
    return _apart(found, top)


def _bound(found: list[Match], top: int, longest: int) -> float:
    """Return a distance that the `top` closest cases cannot pass, whatever comes later.

    Stretches in every other block are too far apart for one to overlap two of them. So each is
    a case, or is hidden by a closer one that hides no other.
    """
    closest: dict[int, float] = {}
    for distance, _, last in found:
        if (block := last // (2 * longest)) % 2 == 0 and distance < closest.get(block, math.inf):
            closest[block] = distance
    return sorted(closest.values())[top - 1] if len(closest) >= top else math.inf


def _apart(found: list[Match], top: int | None) -> list[Match]:
    taken: list[Match] = []
    spans: list[tuple[int, int]] = []  # of those, in the order of the series
    for match in sorted(found):
        place = bisect.bisect(spans, match[1:])
        if not any(overlap(*span, *match[1:]) for span in spans[max(place - 2, 0) : place + 2]):
            spans.insert(place, match[1:])
            taken.append(match)
            if len(taken) == top:
                break
    return taken
