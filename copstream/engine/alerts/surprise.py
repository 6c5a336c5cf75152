"""The rule `surprise`: the series does what the window gives no reason to expect."""

import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.text import format_number
from copstream.engine.alerts.extremes import Peak, Range
from copstream.engine.alerts.rule import (
    FINE,
    NO_NEWS,
    TROUBLE,
    Finding,
    Rule,
    RuleContext,
    is_new_value,
)
from copstream.engine.forecast.swings import finite
from copstream.engine.settings import AlertRule
from copstream.events import SurpriseAlert

_WARM_VALUES: Final = 300.0
_WARM_KEYPOINTS: Final = 8
_LEAST_MEMORY: Final = 1000.0  # values, however short the window
_BLOCK: Final = 32.0  # values in the running average, and between two settlings of the ranges
_CALM: Final = 50.0  # values without a signal that end an episode
_LEAST_SHIFT: Final = 0.5  # of the values' deviation; a cycle's average hardly varies at all
_SWING_MARGIN: Final = 1.3
_STALL_MARGIN: Final = 2.0

_WARM_FORECASTS: Final = 50.0
_USUAL_FORECASTS: Final = 500.0
_WORST_LOSS: Final = 7.0  # bits: no single keypoint makes a broken rhythm
_ALLOWANCE: Final = 0.25
_RHYTHM_LIMIT: Final = 22.0
_SLACK: Final = 0.03  # of the swing
_SMOOTH: Final = 0.1  # of the range

_SENTENCES: Final = {
    "level": "The value {0} is well {2} anything in the window, whose extreme is {1}.",
    "shift": "The recent average, {0}, is {2} any in the window, whose extreme is {1}.",
    "swing": "The series has moved {0} in one swing; the window's largest is {1}.",
    "stall": "The series has not turned for {0} values; the window's longest wait is {1}.",
    "rhythm": (
        "The series has lost its rhythm: its last turns were {3:.0f} bits harder to forecast than "
        "usual, past the limit of {1}."
    ),
}


@final
class Rhythm:
    """A running sum (CUSUM) of the forecasts' log loss above its usual level."""

    def __init__(self) -> None:
        self.count = 0.0
        self.usual = 0.0
        self.excess = 0.0

    def add(self, given: float, is_tame: bool) -> float:
        """The sum if it has passed the limit, or else 0. It then learns the new usual level."""
        loss = min(-math.log(max(given, 1e-9)) / math.log(2.0), _WORST_LOSS)
        self.count += 1.0
        if self.count > _WARM_FORECASTS:
            counted = min(loss, self.usual) if is_tame else loss
            self.excess = max(self.excess + counted - self.usual - _ALLOWANCE, 0.0)
        self.usual += (loss - self.usual) / min(self.count, _USUAL_FORECASTS)
        if self.excess <= _RHYTHM_LIMIT:
            return 0.0
        excess = self.excess
        self.count = self.excess = 0.0
        return excess


@final
class SurpriseRule(Rule):
    """All but the rhythm is judged on the running value, so it need not wait for the turn."""

    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.finding: Finding | None = None  # of the episode under way
        self.values = Range(0.3)
        self.averages = Range(1.0)
        self.swings = Peak()
        self.waits = Peak()
        self.rhythm = Rhythm()
        self.seen = 0.0
        self.average = 0.0
        self.turn = 0.0  # the last keypoint
        self.turn_before = 0.0
        self.turned_at = 0.0  # `seen` when it was confirmed
        self.calm_at = 0.0  # `seen` at which the episode ends

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if not is_new_value(context):
            return NO_NEWS
        detector, window = context.detector, context.window
        value, index = detector.last, float(detector.last_index)
        oldest = min(float(window.index(window.start)), index - _LEAST_MEMORY)
        self.seen += 1.0
        self.average += finite(value - self.average) / min(self.seen, _BLOCK)
        if detector.seen == 1:  # no swing or wait spans a gap
            self.turn, self.turned_at = value, self.seen
        elif confirmed and detector.lags:
            self._turn(context, index, oldest)
        flat_so_far = self.values.top.highest == -self.values.bottom.highest
        if self.seen > _WARM_VALUES and (window.end >= _WARM_KEYPOINTS or flat_so_far):
            self._judge(value, window.end >= _WARM_KEYPOINTS)
        if detector.seen > 1 and not detector.lags:
            self._turn(context, index, oldest)
        self.values.add(value, 1.0 / min(self.seen, index - oldest))
        if self.seen > _BLOCK:
            self.averages.add(self.average, 1.0 / min(self.seen - _BLOCK, index - oldest))
        if self.seen % _BLOCK == 0.0:
            self.values.settle(index, oldest)
            self.averages.settle(index, oldest)
        if self.seen > self.calm_at:
            return FINE
        return NO_NEWS if self.finding is None else TROUBLE

    def findings(self, context: RuleContext) -> list[Finding]:
        return [] if self.finding is None else [self.finding]

    def recovery(self, context: RuleContext) -> str:
        return f"Nothing unusual has shown for {_CALM:.0f} values."

    def _turn(self, context: RuleContext, index: float, oldest: float) -> None:
        turn, odds = context.detector.value, context.forecaster().judged
        swing = abs(finite(turn - self.turn))
        if odds is not None:
            # Which of two all but equal turns is the higher is chance, so either is foreseen.
            given = odds.chance_near(turn, _SLACK * swing)
            excess = self.rhythm.add(given, not context.detector.lags and self._is_smooth(turn))
            if excess > 0.0:
                self._signal("rhythm", excess, _RHYTHM_LIMIT, context.detector.last)
        self.swings.add(index, swing, oldest)
        self.waits.add(index, self.seen - self.turned_at, oldest)
        self.turn_before, self.turn, self.turned_at = self.turn, turn, self.seen

    def _is_smooth(self, value: float) -> bool:
        """Where every value is a keypoint, a smooth curve's turns are hard to time, and no news."""
        bend = abs((value - self.turn) - (self.turn - self.turn_before))
        return bend <= _SMOOTH * (self.values.top.highest + self.values.bottom.highest)

    def _judge(self, value: float, has_turned: bool) -> None:
        extreme, extreme_average = self.values.passed(value), self.averages.passed(self.average)
        swing, wait = abs(finite(value - self.turn)), self.seen - self.turned_at
        shift = abs(self.average - self.values.mean)
        if not math.isnan(extreme):
            self._signal("level", value, extreme, value)
        elif not math.isnan(extreme_average) and shift > _LEAST_SHIFT * self.values.deviation:
            self._signal("shift", self.average, extreme_average, value)
        elif has_turned and swing > _SWING_MARGIN * self.swings.highest > 0.0:
            self._signal("swing", swing, self.swings.highest, value)
        elif has_turned and wait - 5.0 > _STALL_MARGIN * self.waits.highest > 0.0:
            self._signal("stall", wait, self.waits.highest, value)

    def _signal(self, name: str, observed: float, limit: float, last: float) -> None:
        if self.seen > self.calm_at or self.finding is None:
            side = "above" if observed > limit else "below"
            message = _SENTENCES[name].format(
                format_number(observed), format_number(limit), side, observed
            )
            self.finding = (SurpriseAlert, message, (name, observed, limit, last))
        self.calm_at = self.seen + _CALM

    def save(self) -> list[list[float]]:
        return [
            [self.seen, self.average, self.turn, self.turn_before, self.turned_at, self.calm_at],
            [self.rhythm.count, self.rhythm.usual, self.rhythm.excess],
            self.swings.save(),
            self.waits.save(),
            *self.values.save(),
            *self.averages.save(),
        ]

    def restore(self, state: list[list[float]]) -> None:
        self.seen, self.average, self.turn, self.turn_before, self.turned_at, self.calm_at = state[
            0
        ]
        self.rhythm.count, self.rhythm.usual, self.rhythm.excess = state[1]
        self.swings.restore(state[2])
        self.waits.restore(state[3])
        self.values.restore(state[4:7])
        self.averages.restore(state[7:])
