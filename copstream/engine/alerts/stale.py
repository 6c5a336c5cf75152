"""The rules `stale` and `no-data`: a series, or the whole source, has gone silent.

Silence is measured by the run's clock, without the time spent waiting for sinks. `no-data` counts
from the start of the run, and its alert has the empty key. In a Kafka group the worker that has
partition 0 judges it.
"""

from typing import final

from mypy_extensions import i64

from copstream.base.times import SECOND, format_duration, parse_duration
from copstream.engine.alerts.rule import (
    FINE,
    NO_NEWS,
    Finding,
    Rule,
    RuleContext,
    is_new_value,
)
from copstream.engine.settings import AlertRule
from copstream.errors import SettingsError
from copstream.events import NoDataAlert, StaleAlert


def parse(arguments: list[str]) -> list[str]:
    try:
        return [format_duration(parse_duration(":".join(arguments), ""))]
    except SettingsError:
        raise ValueError("a duration such as 5m") from None


class StaleRule(Rule):
    """Time without a value is trouble, and any value ends it."""

    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.sees_each_value = True
        self.limit = (parse_duration(rule.arguments[0], rule.kind) + rule.hold.duration) / SECOND

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        return FINE if context.in_bars or is_new_value(context) else NO_NEWS

    def time_left(self, context: RuleContext) -> i64:
        return i64(min(max(self.limit - context.silent, 0.0), 1e9) * 1e9)

    def findings(self, context: RuleContext) -> list[Finding]:
        silent = max(context.silent, self.limit)
        return [(StaleAlert, f"No value has come for {self._told(silent)}.", (round(silent, 3),))]

    def _told(self, silent: float) -> str:
        seconds = self.limit if silent < self.limit + 2.0 else float(round(silent))
        return format_duration(round(seconds * 1e6) * 1000 or 1)

    def recovery(self, context: RuleContext) -> str:
        return "Values are coming again."


@final
class NoDataRule(StaleRule):
    def findings(self, context: RuleContext) -> list[Finding]:
        silent = max(context.silent, self.limit)
        message = f"The source has given no usable value for {self._told(silent)}."
        return [(NoDataAlert, message, (round(silent, 3),))]
