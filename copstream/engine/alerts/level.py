"""The rules `above` and `below`: a value has passed a level, or the next keypoint likely will.

A value at or past the level always counts, whatever the swing and even inside an open bar. The
early alert goes by how far recent swings ran, and is off with bars. A counter is judged by its
count.
"""

import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.times import UNITS, format_duration
from copstream.engine.alerts.rule import (
    FINE,
    NO_NEWS,
    TROUBLE,
    Finding,
    Rule,
    RuleContext,
    is_new_value,
)
from copstream.engine.settings import AlertRule
from copstream.events import LevelAlert

_CALM: Final = 10  # values in a row on the safe side that end an incident
_CALM_TIME: Final = UNITS["h"]  # or so long on it, for a sensor that reports seldom
_THRESHOLD: Final = 0.8


def parse(arguments: list[str]) -> list[str]:
    try:
        numbers = [float(argument) for argument in arguments] + [_THRESHOLD] * (len(arguments) == 1)
    except ValueError:
        numbers = []
    if len(numbers) != 2 or not math.isfinite(numbers[0]) or not 0.0 < numbers[1] <= 1.0:
        raise ValueError("a number for LEVEL, and P above 0 and at most 1")
    return [repr(number) for number in numbers]


@final
class LevelRule(Rule):
    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.sign = 1.0 if rule.kind == "above" else -1.0
        self.level = float(rule.arguments[0])
        self.threshold = float(rule.arguments[1])
        self.side = rule.kind
        self.calm, self.calm_time = _CALM, _CALM_TIME
        self.clear = self.level if rule.clear is None else rule.clear
        self.sees_each_value = True
        self.chance = 0.0

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if not context.in_bars and not is_new_value(context):
            return NO_NEWS
        if self._is_past(context.value):
            self.chance = 1.0
        else:
            self.chance = 0.0 if context.in_bars else self._chance(context)
        return TROUBLE if self.chance >= self.threshold else FINE

    def _is_past(self, value: float) -> bool:
        return self.sign * value >= self.sign * self.level

    def findings(self, context: RuleContext) -> list[Finding]:
        last, level = context.value, context.shown(self.level)
        message = f"The series is at {context.shown(last)} and "
        if self._is_past(last):
            message += f"has reached the level {level}."
        elif self.chance < self.threshold:
            message += f"is not yet back past {context.shown(self.clear)}."
        else:
            chance = f"{self.chance:.0%}"
            article = "an" if chance[0] == "8" or chance in ("11%", "18%") else "a"
            message += (
                f"is nearing the level {level}: the next turn has {article} {chance} chance of "
                f"being at or {self.side} it."
            )
        return [(LevelAlert, message, (self.level, self.chance, self.threshold, last))]

    def recovery(self, context: RuleContext) -> str:
        return (
            f"The series is at {context.shown(context.value)}, and has kept clear of the level "
            f"{context.shown(self.clear)} for {self.calm} value{'s' * (self.calm != 1)}."
        )

    def recovery_by_time(self, context: RuleContext) -> str:
        level, duration = context.shown(self.clear), format_duration(self.calm_time)
        return f"The series has kept clear of the level {level} for {duration}."

    def save(self) -> list[list[float]]:
        return [[self.chance]]

    def restore(self, state: list[list[float]]) -> None:
        self.chance = state[0][0] if state else 0.0

    def _chance(self, context: RuleContext) -> float:
        forecaster, reached = context.forecaster(), context.detector.extreme
        swings, origin = forecaster.swings(), forecaster.origin
        past = self.sign * reached >= self.sign * self.level
        if forecaster.every_value:
            if past or not swings.is_known():  # the newest value is itself a keypoint
                return 1.0 if past else 0.0
            rises = swings.chance(origin, -math.inf, self.level, self.sign < 0.0)
            return rises if self.sign > 0.0 else 1.0 - rises
        trend = float(context.detector.trend)
        heads_for_level = trend == (-self.sign if past else self.sign)
        if not heads_for_level:
            return 1.0 if past else 0.0
        if forecaster.trend == 0 or not swings.is_known():
            return 0.0
        crosses = swings.chance(origin, reached, self.level, past)
        return 1.0 - crosses if past else crosses
