"""What a rule sees of a series, and what it may do."""

import math
from typing import Any, Final, Literal, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.text import format_number
from copstream.base.times import NO_TIME
from copstream.engine.forecast.forecaster import Forecaster
from copstream.engine.prefix import PrefixTracker
from copstream.engine.settings import AlertRule
from copstream.events import AlertEvent
from copstream.mining.stream.keypoints import Detector
from copstream.mining.stream.window import Window

# The class of an alert, its sentence and its evidence. The engine adds the rest.
Finding = tuple[type[AlertEvent], str, tuple[Any, ...]]

# What a rule is doing and, unless it is simply watching, why.
Status = tuple[Literal["learning", "watching", "silent", "muted"], str]

# A rule's verdicts.
FINE: Final[i64] = 0
TROUBLE: Final[i64] = 1
NEW_TROUBLE: Final[i64] = 2  # it ends the open incident, and opens another
NO_NEWS: Final[i64] = 3


@final
class RuleContext:
    def __init__(
        self, detector: Detector, trackers: list[PrefixTracker], forecaster: Forecaster | None
    ) -> None:
        self.detector = detector
        self.trackers = trackers
        self.window = trackers[0].tree.window if trackers else Window(0, 0)
        self._forecaster = forecaster
        self.value = math.nan  # the newest usable one, even if its bar is still open
        self.time: i64 = NO_TIME  # its own, or else that of its arrival
        self.in_bars = False
        self.unit = ""
        self.breakouts = False  # whether a shape counts only once the series has broken out of it
        self.breaks_at_gaps = False
        self.is_ending = False  # whether the series' end, and no value, brings the call
        self.is_muted = False  # for the rule that is being asked
        self.names: list[str] = []  # for a rule that needs the `record`: its fields,
        self.fields = vec[float]()  # and their values, with NaN for those that it lacks
        self.silent = 0.0  # seconds by the clock, since the last usable value

    def shown(self, value: float) -> str:
        """A value of the series, with its unit."""
        return f"{format_number(value)} {self.unit}".rstrip()

    def forecaster(self) -> Forecaster:
        """The engine keeps one for a rule that needs `swings`."""
        forecaster = self._forecaster
        assert forecaster is not None
        return forecaster


class Rule:
    """Judges one series. The engine's `Watch` makes incidents of its verdicts."""

    def __init__(self, rule: AlertRule) -> None:
        self.calm: i64 = 1  # so many verdicts of FINE in a row end an incident
        self.calm_time: i64 = (
            0  # and so does that verdict once it has stood so long, unless this is 0
        )
        # If false, it judges on during a mute, and must not learn while `context.is_muted`.
        self.pauses_when_muted = False
        self.sees_each_value = False  # if true, it sees the values within bars, and not the bars

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        """Called after each value, but after a missing one only if it `confirmed` a keypoint."""
        raise NotImplementedError

    def note_gap(self) -> None:
        """Called where values are missing, if no pattern may span that."""

    def skip(self) -> None:
        """Called in place of `check` during a mute, if it `pauses_when_muted`."""

    def time_left(self, context: RuleContext) -> i64:
        """For a rule that needs the clock: the nanoseconds until silence is trouble. Else -1."""
        return -1

    def findings(self, context: RuleContext) -> list[Finding]:
        """What is wrong, as of the last verdict that was not FINE."""
        raise NotImplementedError

    def recovery(self, context: RuleContext) -> str:
        return "It is over."

    def recovery_by_time(self, context: RuleContext) -> str:
        """The same after `calm_time`. The newest value may already be new trouble."""
        return self.recovery(context)

    def status(self) -> Status:
        return "watching", ""

    def expectation(self) -> float:
        """The value that it expects now, or NaN."""
        return math.nan

    def save(self) -> list[list[float]]:
        return []

    def restore(self, state: list[list[float]]) -> None:
        pass


def is_new_value(context: RuleContext) -> bool:
    """False when a gap or the series' end has brought the call."""
    seen: i64 = context.detector.seen
    return seen > 0
