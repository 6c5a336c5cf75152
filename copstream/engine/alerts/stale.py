"""The rule `stale`: a series has gone silent. It is the only rule that looks at the clock."""

from collections import OrderedDict
from collections.abc import Iterable

from copstream.base.times import SECOND, format_duration, parse_duration
from copstream.engine.alerts.rule import ClockRule, Finding
from copstream.engine.settings import AlertRule
from copstream.events import StaleAlert


def parse(arguments: list[str]) -> list[str]:
    if len(arguments) != 1:
        raise ValueError("a duration such as 5m")
    return [format_duration(parse_duration(arguments[0], "the alert stale"))]


class StaleRule(ClockRule):
    def __init__(self, rule: AlertRule) -> None:
        self.duration = parse_duration(rule.arguments[0], rule.name)
        self.now = 0.0
        self._heard: OrderedDict[str | None, float] = OrderedDict()  # longest silent first
        self._just_heard: dict[str | None, None] = {}

    def hear(self, keys: Iterable[str | None]) -> None:
        self._just_heard.update(dict.fromkeys(keys))

    def wait(self, seconds: float) -> list[tuple[str | None, Finding]]:
        """The series that have now been silent too long. Each is given once, until it is heard."""
        self.now += seconds
        for key in self._just_heard:
            self._heard[key] = self.now
            self._heard.move_to_end(key)
        self._just_heard.clear()
        found: list[tuple[str | None, Finding]] = []
        while self._heard:
            key, heard = next(iter(self._heard.items()))
            if self.now - heard < self.duration / SECOND:
                break
            del self._heard[key]
            message = f"No value has come for {format_duration(self.duration)}."
            found.append((key, (StaleAlert, "stale", message, (round(self.now - heard, 3),))))
        return found
