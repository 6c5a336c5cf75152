"""The rules `above` and `below`: the next keypoint will likely pass a level."""

import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.text import format_number
from copstream.engine.alerts.rule import Finding, Rule, RuleContext, is_new_value
from copstream.engine.settings import AlertRule
from copstream.events import LevelAlert

_CALM: Final = 10  # values in a row on the safe side that end an episode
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
        self.sign = 1.0 if rule.name == "above" else -1.0
        self.level = float(rule.arguments[0])
        self.threshold = float(rule.arguments[1])
        self.calm: i64 = _CALM

    def check(self, context: RuleContext, confirmed: bool, found: list[Finding]) -> None:
        if not is_new_value(context):
            return
        last, chance = context.detector.last, self._chance(context)
        past = self.sign * last >= self.sign * self.level
        if chance >= self.threshold:
            if self.calm >= _CALM:
                state = "has reached" if past else "is nearing"
                message = (
                    f"The series is at {format_number(last)} and {state} the level "
                    f"{format_number(self.level)}"
                )
                prospect = (
                    f": the next turn has a {chance:.0%} chance of being at or {self.name} it."
                )
                message += "." if past and chance == 1.0 else prospect
                evidence = (self.level, chance, self.threshold, last)
                found.append((LevelAlert, self.name, message, evidence))
            self.calm = 0
        elif self.calm < _CALM:
            self.calm = 0 if past else self.calm + 1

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

    def save(self) -> list[list[float]]:
        return [[float(self.calm)]]

    def restore(self, state: list[list[float]]) -> None:
        self.calm = i64(state[0][0])
