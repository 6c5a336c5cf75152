"""Replays records at the pace of their times."""

import logging
import time
from collections.abc import Iterator

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.records import Records
from copstream.base.times import SECOND, iso
from copstream.connectors.files.chunks import IDLE
from copstream.errors import SettingsError
from copstream.runtime.admission.clock import LASTS, LEAST_JUMP, WILD

log = logging.getLogger("copstream")


def paced(batches: Iterator[Records], speed: float) -> Iterator[Records]:
    """Each record is due at a fixed moment after the first, so delays do not add up."""
    timeline, started = _Timeline(), None
    for records in batches:
        if len(records) and not records.unfinished:
            started = started or time.monotonic()
            due = started + timeline.elapsed_at(records) / (SECOND * speed)
            while (count := int(due.searchsorted(time.monotonic(), "right"))) < len(due):
                ready, records = records.split(count)
                due = due[count:]
                yield ready
                time.sleep(min(max(due[0] - time.monotonic(), 0.001), IDLE))
        yield records


class _Timeline:
    """Nothing waits for a time that jumps alone, nor for a wild step that lasts."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._level = self._highest = 0.0
        self._has_told = False

    def elapsed_at(self, records: Records) -> Floats:
        if records.times is None:
            raise SettingsError("--speed needs times; name their field with --time")
        times = records.times.astype(np.float64)
        before = times[0] if self._last is None else self._last
        ahead = np.pad(times, (0, LASTS - 1), "edge")
        soonest = np.lib.stride_tricks.sliding_window_view(ahead, LASTS).min(1)
        is_lone = (np.diff(times, prepend=before) > LEAST_JUMP) & (times - soonest > LEAST_JUMP)
        # The records of a lone jump ahead are due with the first after them.
        for row in np.flatnonzero(is_lone).tolist():
            count = int((ahead[row : row + LASTS] - soonest[row] <= LEAST_JUMP).argmax())
            times[row : row + count] = ahead[row + count]
        steps = np.diff(times, prepend=before)
        is_wild = np.abs(steps) > WILD
        if not self._has_told and (is_odd := is_wild | is_lone).any():
            self._has_told, row = True, int(is_odd.argmax())
            at = iso(int(records.times[row]))
            log.warning(
                "%s: time jumps to %s; --speed does not wait for that", records.place(row), at
            )
        levels = self._level + np.where(is_wild, 0.0, steps).cumsum()
        elapsed: Floats = np.maximum(np.maximum.accumulate(levels), self._highest)
        self._last, self._level, self._highest = times[-1], levels[-1], elapsed[-1]
        return elapsed
