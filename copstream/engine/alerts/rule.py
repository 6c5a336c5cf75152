"""What a rule sees of a series, and what it may do."""

from collections.abc import Iterable
from typing import Any, final

from mypy_extensions import i64

from copstream.engine.forecast.forecaster import Forecaster
from copstream.engine.prefix import PrefixTracker
from copstream.engine.settings import AlertRule
from copstream.events import AlertEvent
from copstream.mining.stream.keypoints import Detector

# The class of an alert, its rule, its sentence and its evidence. The engine adds the rest.
Finding = tuple[type[AlertEvent], str, str, tuple[Any, ...]]


@final
class RuleContext:
    def __init__(
        self, detector: Detector, trackers: list[PrefixTracker], forecaster: Forecaster | None
    ) -> None:
        self.detector = detector
        self.trackers = trackers
        self.window = trackers[0].tree.window
        self._forecaster = forecaster

    def forecaster(self) -> Forecaster:
        """The engine keeps one for a rule that needs `swings`."""
        forecaster = self._forecaster
        assert forecaster is not None
        return forecaster


class Rule:
    """Watches one series."""

    def __init__(self, rule: AlertRule) -> None:
        self.name = rule.name

    def check(self, context: RuleContext, confirmed: bool, found: list[Finding]) -> None:
        """Called after each value, but after a missing one only if it `confirmed` a keypoint."""
        raise NotImplementedError

    def save(self) -> list[list[float]]:
        return []

    def restore(self, state: list[list[float]]) -> None:
        pass


class ClockRule:
    """Watches all series of a run, by the clock."""

    def hear(self, keys: Iterable[str | None]) -> None:
        """These series have just sent a value."""
        raise NotImplementedError

    def wait(self, seconds: float) -> list[tuple[str | None, Finding]]:
        """So much time has passed. Returns each finding with its series."""
        raise NotImplementedError


def is_new_value(context: RuleContext) -> bool:
    """False when a gap or the series' end has brought the call."""
    seen: i64 = context.detector.seen
    return seen > 0
