"""The rule `together`: a record's fields no longer move as they usually do with one another.

An incident is open while either of two measures holds one. `Surprises` judges each record, and
`Relations` the means of ten minutes.

The quick measure must also pass 1.5 times its `Ceiling`, and waits three days if the first records
are sparse. The rule starts afresh when a new field appears, or when an incident of the quick
measure has lasted 600 records. Missing values and constant fields are left out. Its events have the
record's key, and their index counts records even with bars.
"""

import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.text import format_number
from copstream.base.times import NO_TIME
from copstream.engine.alerts.ceiling import Ceiling
from copstream.engine.alerts.relations import Relations
from copstream.engine.alerts.rule import FINE, TROUBLE, Finding, Rule, RuleContext, Status
from copstream.engine.alerts.surprises import MEMORY, WARM, Surprises
from copstream.engine.settings import AlertRule
from copstream.events import TogetherAlert

MOST_FIELDS: Final = 256
_CALM_BELOW: Final = 2.0  # the sensitivity from which there is no ceiling and no wait
_DAY: Final = 86_400.0  # seconds
_UNTIMED_DAY: Final = 10_000.0  # records
_SPARSE: Final = 1200.0  # seconds for the first records, beyond which they cannot show all habits
_WAIT: Final = 3 * _DAY
_OVER_CEILING: Final = 1.5
_HOPELESS: Final = 3.0  # limits. If normal running reaches so far, the quick measure tells nothing.
_FORMAT: Final = 3.0
_OF_FORMAT_2: Final = 6  # numbers in the first row of the memory


@final
class TogetherRule(Rule):
    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.sees_each_value = True
        self.sensitivity = float(rule.arguments[0]) if rule.arguments else 1.0
        self.deviations = 1.0 + 2.5 / self.sensitivity
        self._forget(0)

    def _forget(self, width: i64) -> None:
        self.quick = Surprises(width)
        self.relations = Relations(width, self.sensitivity)
        self.ceiling = Ceiling()
        self.time = math.nan  # of the last record, in seconds
        self.records = self.age = 0.0  # since it began to learn; the age is in seconds
        self.day = 0.0  # the share of it that has passed
        self.is_sparse = False

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        values, learning = context.fields, not context.is_muted
        if len(values) != len(self.quick.fields):  # a new field
            self._forget(len(values))
        time = math.nan if context.time == NO_TIME else float(context.time) / 1e9
        seconds = self._pass_time(time, learning)
        quick = self.quick
        quick.measure_record(values, learning)
        if learning:
            self.ceiling.take(quick.measure * float(quick.count > WARM), seconds, quick.lasted > 0)
        if quick.has_lasted():
            self.quick = Surprises(len(values))
        else:
            quick.judge(self._limit(), learning)
        if not math.isnan(time):
            self.relations.take(values, time, learning)
        return TROUBLE if self.quick.lasted > 0.0 or self.relations.blamed >= 0 else FINE

    def _pass_time(self, time: float, learning: bool) -> float:
        """Return the seconds since the last record. A jump of the clock counts as a day at most."""
        seconds = min(time - self.time, _DAY) if time > self.time else 0.0
        self.time = time
        if not learning:
            return seconds
        self.records, self.age = self.records + 1.0, self.age + seconds
        if self.records == WARM:
            self.is_sparse = self.age >= _SPARSE
        self.day += 1.0 / _UNTIMED_DAY if math.isnan(time) else seconds / _DAY
        if self.day >= 1.0:
            self.day = 0.0
            self.ceiling.start_day()
            self.relations.start_day()
        return seconds

    def _is_waiting(self) -> bool:
        return self.sensitivity < _CALM_BELOW and self.is_sparse and self.age < _WAIT

    def _limit(self) -> float:
        """What the quick measure must pass to open an incident, which may be infinity."""
        if not self.quick.is_ready() or self._is_waiting():
            return math.inf
        limit, height = self.quick.limit(self.deviations), self.ceiling.height
        if self.sensitivity >= _CALM_BELOW:
            return limit
        return max(limit, _OVER_CEILING * height) if height < _HOPELESS * limit else math.inf

    def findings(self, context: RuleContext) -> list[Finding]:
        if self.relations.blamed >= 0:
            return [self._of_relations(context.names[self.relations.blamed])]
        quick, blamed = self.quick, self.quick.blamed()
        if len(blamed) == 0:
            return []
        names = [context.names[place] for place, _ in blamed]
        ways = [f"{context.names[at]} is too {'high' if high else 'low'}" for at, high in blamed]
        last, expected = quick.last_and_expected(blamed[0][0], blamed[0][1])
        if not math.isnan(
            value := context.fields[blamed[0][0]] if len(context.fields) > 0 else math.nan
        ):
            last = value
        limit = self._limit() if self._limit() < math.inf else quick.limit(self.deviations)
        message = (
            f"The fields do not move together as usual: {' and '.join(ways)}, given the rest and "
            f"the last {min(quick.count, MEMORY):,.0f} records. {names[0]} is at "
            f"{format_number(last)}, where about {format_number(expected)} was expected."
        )
        return [(TogetherAlert, message, (names, quick.measure, limit, last, expected))]

    def _of_relations(self, name: str) -> Finding:
        relations = self.relations
        channel = relations.channels[relations.blamed]
        subject = f"the rate a second of {name}" if channel.counter.is_counter else name
        last, expected = channel.last, channel.expected
        message = (
            f"The fields do not move together as usual: {name} is too "
            f"{'high' if last > expected else 'low'}, given the rest. Over ten minutes {subject} "
            f"was at {format_number(last)}, where about {format_number(expected)} was expected."
        )
        observed, limit = channel.held() ** 2, (relations.scale * channel.limit()) ** 2
        return TogetherAlert, message, ([name], observed, limit, last, expected)

    def recovery(self, context: RuleContext) -> str:
        if self.quick.count <= 1.0:
            return "The change has lasted, or a field is new, so the usual is being learnt afresh."
        return "The fields move together as usual again, or far more nearly so."

    def status(self) -> Status:
        quick, has_relations = self.quick, self.relations.is_ready()
        if self._limit() < math.inf:
            is_due = not has_relations and not math.isnan(self.time)
            return "watching", "for quick changes only, until it has had four days" * is_due
        if has_relations and any(each.is_missed() for each in self.relations.channels):
            return "silent", "a field has dropped out"
        if has_relations:
            return "watching", "for lasting changes only"
        if quick.count <= WARM:
            return "learning", f"it needs {WARM:.0f} records"
        if quick.varying == 0.0:
            return "silent", "no field varies"
        if math.isnan(self.time):
            return "silent", "normal running has spikes beyond its limit; together:2 pages on them"
        return "learning", "it needs about four days of records"

    def save(self) -> list[list[float]]:
        width = float(len(self.quick.fields))
        own = [width, self.time, self.records, self.age, self.day, float(self.is_sparse), _FORMAT]
        return [own, self.ceiling.save(), *self.quick.save(), *self.relations.save()]

    def restore(self, state: list[list[float]]) -> None:
        """Format 2 has only the memory of the quick measure."""
        rows = iter(state)
        if len(state[0]) == _OF_FORMAT_2:
            self._forget(len(state) - 3)
            self.quick.restore(rows)
            self.records = self.quick.count
            return
        if not 0 <= state[0][0] <= MOST_FIELDS or len(state) != 8 + 5 * int(state[0][0]):
            raise ValueError("the memory of the rule together does not fit its fields")
        self._forget(int(state[0][0]))
        self.time, self.records, self.age, self.day, is_sparse = next(rows)[1:6]
        self.is_sparse = is_sparse > 0.0
        self.ceiling.restore(next(rows))
        self.quick.restore(rows)
        self.relations.restore(rows)
