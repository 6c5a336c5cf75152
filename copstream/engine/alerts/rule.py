"""What a rule sees of a series, and what it may do."""

from typing import Any, final

from mypy_extensions import i64

from copstream.engine.forecast.forecaster import Forecaster
from copstream.engine.prefix import PrefixTracker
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
        """The engine makes one for the rules `above`, `below` and `surprise`."""
        forecaster = self._forecaster
        assert forecaster is not None
        return forecaster


class Rule:
    def check(self, context: RuleContext, confirmed: bool, found: list[Finding]) -> None:
        """Called after each value, but after a missing one only if it `confirmed` a keypoint."""
        raise NotImplementedError

    def save(self) -> list[list[float]]:
        return []

    def restore(self, state: list[list[float]]) -> None:
        pass


def is_new_value(context: RuleContext) -> bool:
    """False when a gap or the series' end has brought the call."""
    seen: i64 = context.detector.seen
    return seen > 0
