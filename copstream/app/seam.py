"""Compares the end of history with the start of the live source, and warns where they differ."""

import logging
import time
from dataclasses import dataclass, field

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.records import Records, series_name
from copstream.base.series import groups_of
from copstream.base.text import format_number, label
from copstream.base.times import NO_TIME, UNITS, iso
from copstream.runtime.admission.clock import WILD

log = logging.getLogger("copstream")

Key = str | None

_PATIENCE = 3.0  # seconds from the first live record, until the keys are judged
_WATCHED = 600.0  # seconds from then, until it stops comparing
_SAMPLE = 5  # live values of a series, whose scale is then judged
_STEPS = 20  # of a series' own, by which the live source may miss the end of history
_LEAST_GAP = 25 * UNITS["m"]  # time zones differ by half an hour or more
_RANGES = 3.0  # of a series' history, by which its live values may lie outside that
_FLAGS = "time-format or timezone in [history]"


@dataclass(slots=True)
class _Series:
    first: int = NO_TIME
    last: int = NO_TIME
    newest: int = NO_TIME
    count: int = 0
    low: float = np.inf
    high: float = -np.inf
    live: list[float] = field(default_factory=list)

    @property
    def end(self) -> int:
        """Its last time in history. One wild time must not hide all that is live."""
        return self.newest if self.newest - self.last < WILD else self.last


class Seam:
    def __init__(self) -> None:
        self._series: dict[tuple[Key, str], _Series] = {}
        self._strangers: list[Key] = []
        self._has_match = self._has_later = False
        self._repeat: str | None = None
        self._told: set[str] = set()
        self._live_since = np.inf

    @property
    def has_history(self) -> bool:
        return any(each.low <= each.high for each in self._series.values())

    def note_history(self, records: Records) -> None:
        for place, values, times in _columns(records):
            series = self._series.setdefault(place, _Series())
            if len(values):
                series.low = min(series.low, float(values.min()))
                series.high = max(series.high, float(values.max()))
            if len(times):
                series.first = series.first if series.count else int(times[0])
                series.last, series.newest = int(times[-1]), max(series.newest, int(times.max()))
                series.count += len(times)

    def last_times(self) -> dict[Key, dict[str, int]]:
        last: dict[Key, dict[str, int]] = {}
        for (key, name), series in self._series.items():
            if series.count:
                last.setdefault(key, {})[name] = series.end
        return last

    def note_live(self, records: Records) -> None:
        waited = time.monotonic() - self._live_since
        if waited > _WATCHED:
            self._series.clear()
            return
        if len(records):
            self._live_since = min(self._live_since, time.monotonic())
        for place, values, times in _columns(records):
            name = series_name(place[0], place[1] or None)
            if (series := self._series.get(place)) is None:
                self._strangers = self._strangers or [name]
                continue
            self._has_match = True
            if series.count and len(times):
                self._compare_times(name, series, times, records.live)
            if len(series.live) < _SAMPLE:
                series.live += values[:_SAMPLE].tolist()
                if len(series.live) >= _SAMPLE:
                    self._compare_scale(name, series)
        if waited > _PATIENCE:
            self._compare_keys()

    def finish(self) -> None:
        self._compare_keys()
        if self._repeat and not self._has_later:
            self._warn("times", f"{self._repeat}, so every live record was filtered; see {_FLAGS}")

    def _compare_keys(self) -> None:
        if self._strangers and self._series and not self._has_match:
            key, name = next(iter(self._series))
            old, new = (_named(each) for each in (series_name(key, name or None), *self._strangers))
            self._warn(
                "keys",
                f"no live series has been seen in history, which has {old} where the source has "
                f"{new}; see rename, key and value in [history]",
            )

    def _compare_times(self, name: Key, series: _Series, times: Ints, is_live: bool) -> None:
        self._has_later |= int(times.max()) > series.end
        if series.live:
            return
        first, step = int(times[0]), (series.end - series.first) // max(series.count - 1, 1)
        reach = max(_STEPS * step, _LEAST_GAP)
        meeting = f"{label(name)}history ends at {iso(series.end)}, and the source starts at "
        self._repeat = self._repeat or f"{meeting}{iso(first)}"
        if first > series.end + reach:
            advice = f"give newer history, or see {_FLAGS}"
            self._warn("times", f"{meeting}{iso(first)}, so the time between is unknown; {advice}")
        elif first < series.end - reach and (is_live or first < series.first - WILD):
            result = "its records are filtered until they reach that end"
            self._warn("times", f"{meeting}{iso(first)}, so {result}; see {_FLAGS}")

    def _compare_scale(self, name: Key, series: _Series) -> None:
        value, width = float(np.median(series.live)), series.high - series.low
        outside = max(series.low - value, value - series.high)
        is_tiny = outside > 0 and 0 < 50 * abs(value) < min(abs(series.low), abs(series.high))
        if width > 0 and (outside > _RANGES * width or is_tiny):
            low, high = format_number(series.low), format_number(series.high)
            self._warn(
                "scale",
                f"{label(name)}history runs from {low} to {high}, but the source starts near "
                f"{format_number(value)}; if the field or unit differs, see value and decimal in "
                "[history]",
            )

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            log.warning("%s", text)


def _named(name: Key) -> str:
    return "one with no name" if name is None else f"{name!r:.80}"


def _columns(records: Records) -> list[tuple[tuple[Key, str], Floats, Ints]]:
    """Return each series' key and field, with its usable values and its known times."""
    found = []
    for key, rows in groups_of(records):
        times = np.empty(0, np.int64) if records.times is None else records.times[rows]
        for column, name in enumerate(records.field_names or [""]):
            values, own = records.values[rows, column], times
            if records.absent is not None:
                present = ~records.absent[rows, column]
                values, own = values[present], times[present] if len(times) else times
            if len(values):
                found.append(((key, name), values[np.isfinite(values)], own[own != NO_TIME]))
    return found
