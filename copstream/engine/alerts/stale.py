"""The rule `stale`: a series has gone silent. It is the only rule that looks at the clock."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from copstream.base.times import SECOND, format_duration
from copstream.engine.alerts.rule import Finding
from copstream.events import StaleAlert


class StaleRule:
    def __init__(self, duration: int) -> None:
        self.duration = duration
        self.now = 0.0
        self._heard: OrderedDict[str | None, float] = OrderedDict()  # longest silent first
        self._just_heard: dict[str | None, None] = {}

    def hear(self, keys: Iterable[str | None]) -> None:
        self._just_heard.update(dict.fromkeys(keys))

    def wait(self, seconds: float) -> Iterator[tuple[str | None, Finding]]:
        """The series that have now been silent too long. Each is given once, until it is heard."""
        self.now += seconds
        for key in self._just_heard:
            self._heard[key] = self.now
            self._heard.move_to_end(key)
        self._just_heard.clear()
        while self._heard:
            key, heard = next(iter(self._heard.items()))
            if self.now - heard < self.duration / SECOND:
                return
            del self._heard[key]
            message = f"No value has come for {format_duration(self.duration)}."
            yield key, (StaleAlert, "stale", message, (round(self.now - heard, 3),))
