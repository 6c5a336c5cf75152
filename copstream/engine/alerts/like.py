"""The rule `like`: the newest values resemble an example."""

import math
from functools import lru_cache
from typing import Final, final

import numpy as np
from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.alerts.rule import (
    FINE,
    NEW_TROUBLE,
    NO_NEWS,
    Finding,
    Rule,
    RuleContext,
    Status,
    is_new_value,
)
from copstream.engine.settings import AlertRule
from copstream.events import LikeAlert
from copstream.mining.stream.similarity import WITHIN, Example, Scanner

ANY_SIZE: Final = "any-size"


def parse(arguments: list[str]) -> list[str]:
    """Return the file, and then the distance and `any-size` if given. A path may hold colons."""
    rest = list(arguments)
    lifted = [rest.pop()] if len(rest) > 1 and rest[-1] == ANY_SIZE else []
    within = WITHIN
    if len(rest) > 1:
        try:
            within = float(rest[-1])
            rest.pop()
        except ValueError:
            pass
    if not ":".join(rest) or not 0.0 < within < math.inf:
        raise ValueError("a file of one series, and a distance D above 0")
    return [":".join(rest), *[repr(within)] * (within != WITHIN), *lifted]


@lru_cache(maxsize=64)
def _example(values: tuple[float, ...], any_size: bool) -> Example:
    """It is cached, because thousands of series may look for the same one."""
    return Example(np.array(values), any_size)


@final
class LikeRule(Rule):
    """Each case is an incident, which ends once as many values again have come."""

    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.name = rule.arguments[0]
        distances = [float(word) for word in rule.arguments[1:] if word != ANY_SIZE]
        example = _example(rule.example, ANY_SIZE in rule.arguments[1:])
        self.scanner = Scanner(example, distances[0] if distances else WITHIN, False)
        self.index: i64 = -1  # of the last value that it has had

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if not is_new_value(context):
            return NO_NEWS
        scanner, index = self.scanner, context.detector.last_index
        scanner.breaks = context.breaks_at_gaps
        if self.index >= 0:  # the rule is not called for missing values
            for missing in range(max(self.index + 1, index - scanner.example.longest), index):
                scanner.add(math.nan, missing)
        scanner.add(context.detector.last, index)
        self.index = index
        if scanner.has_new_case(index):
            return NEW_TROUBLE
        return FINE if index > 2 * scanner.case[2] - scanner.case[1] else NO_NEWS

    def findings(self, context: RuleContext) -> list[Finding]:
        distance, first, last = self.scanner.case
        message = (
            f"The last {last - first + 1:,} values resemble the example {self.name}, at a distance "
            f"of {distance:.3f} where {self.scanner.within:g} is allowed."
        )
        return [(LikeAlert, message, (distance, (first, last)))]

    def recovery(self, context: RuleContext) -> str:
        return f"The stretch that resembled {self.name} has passed."

    def status(self) -> Status:
        if len(self.scanner.values()) < (least := self.scanner.example.lengths[0]):
            return "learning", f"it needs {least:,} values"
        return "watching", ""

    def save(self) -> list[list[float]]:
        distance, first, last = self.scanner.case
        return [
            [float(self.index), distance, float(first), float(last)],
            list(self.scanner.values()),
        ]

    def restore(self, state: list[list[float]]) -> None:
        index, distance, first, last = state[0]
        self.index, self.scanner.case = int(index), (distance, int(first), int(last))
        self.scanner.restore(vec[float](state[1]))
