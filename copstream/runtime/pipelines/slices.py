"""Cuts batches so that the events of each part are few enough to hold, and quick to make."""

import time
from collections.abc import Iterator

from copstream.base.records import Records
from copstream.engine.settings import Settings

_AIM = 0.04  # seconds for a slice, with the delivery of its events
_FEWEST = 4  # values
# The most values in a slice. These bound one that turns out far busier than the last.
_WITH_FULL_COPS, _WITH_COPS, _WITH_OTHER_EVENTS, _WITH_NO_EVENTS = 32, 4096, 1 << 15, 1 << 20


class Slicer:
    """No result depends on where a batch is cut, so the size may follow the clock."""

    def __init__(self, jobs: int = 1) -> None:
        self._jobs = jobs
        self._most = self._size = _WITH_NO_EVENTS
        self._is_full = False

    def fit(self, settings: Settings) -> None:
        if "cops" in settings.emit:
            self._most = _WITH_FULL_COPS if settings.full else _WITH_COPS
        else:
            self._most = _WITH_OTHER_EVENTS if settings.emit else _WITH_NO_EVENTS
        self._is_full = self._most == _WITH_FULL_COPS
        self._most *= self._jobs
        self._size = max(self._most // 16, _FEWEST)

    def slices(self, records: Records) -> Iterator[Records]:
        """The last has the batch's position. The time until the next is asked for is its cost."""
        width = records.values.shape[1]
        # A slice costs something for each key of its batch.
        most = self._most if self._is_full else max(self._most, 4 * len(records.keys))
        while len(records) > (count := max(self._size // width, 1)):
            part, records = records.split(count)
            started = time.monotonic()
            yield part
            share = (time.monotonic() - started) / _AIM
            self._size = max(min(int(self._size / max(share, 0.25)), most), _FEWEST)
        yield records
