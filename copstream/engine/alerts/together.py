"""The rule `together`: a record's fields no longer move as they usually do with one another.

Each field is reduced to its smoothed surprise, given its own last value. The measure is the squared
Mahalanobis distance of those surprises, which is about chi-squared while all is well.
"""

import math
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.alerts.rule import FINE, TROUBLE, Finding, Rule, RuleContext
from copstream.engine.forecast.swings import finite
from copstream.engine.settings import AlertRule
from copstream.events import TogetherAlert

MOST_FIELDS: Final = 256
_MEMORY: Final = 4000.0  # records
_SETTLING: Final = 30.0  # records before the surprises are learnt from
_WARM: Final = 300.0
_INVERT_EVERY: Final = 32.0
_RIDGE: Final = 0.05  # keeps fields that are all but copies of each other from ruling the measure
_CLIP: Final = 2.5  # times a surprise's usual size, so that no single value is an alert
_FARTHEST: Final = 50.0  # deviations that are learnt from, so that one spike leaves little trace
_HUGE: Final = 1e60  # in a field's unit; squares of it are still in range
_REST: Final = 12.0
_LONGEST: Final = 600.0  # records, after which a lasting change is taken as the new normal


@final
class Field:
    """Its values are counted from the first one, in units of the first change."""

    def __init__(self) -> None:
        self.origin = self.unit = self.count = 0.0
        self.mean = self.variance = self.covariance = self.square = 0.0
        self.previous = self.smooth = 0.0

    def take(self, value: float, learning: bool) -> None:
        surprise = 0.0 if math.isnan(value) else self._surprise(value, learning)
        self.smooth += (surprise - self.smooth) / 4.0

    def _surprise(self, value: float, learning: bool) -> float:
        if self.count == 0.0:
            self.origin = value
        if self.unit == 0.0:
            self.unit = abs(finite(value - self.origin))
        level = 0.0 if self.unit == 0.0 else finite(value - self.origin) / self.unit
        reach = _HUGE
        if self.count > _SETTLING and self.variance > 0.0:
            reach = min(_FARTHEST * math.sqrt(self.variance), reach)
        now, before = min(max(level - self.mean, -reach), reach), self.previous - self.mean
        self.previous = self.mean + now
        memory = min(max(self.covariance / self.variance, 0.0), 1.0) if self.variance > 0.0 else 0.0
        surprise = now - memory * before
        if learning:
            self.count += 1.0
            weight = 1.0 / min(self.count, _MEMORY)
            self.mean += weight * now
            self.variance += weight * (now * now - self.variance)
            self.covariance += weight * (now * before - self.covariance)
            self.square += weight * (surprise * surprise - self.square)
        bound = _CLIP * math.sqrt(self.square)
        return min(max(surprise, -bound), bound)

    def save(self) -> list[float]:
        scale = [self.origin, self.unit, self.count]
        moments = [self.mean, self.variance, self.covariance, self.square]
        return [*scale, *moments, self.previous, self.smooth]

    def restore(self, state: list[float]) -> None:
        self.origin, self.unit, self.count = state[:3]
        self.mean, self.variance, self.covariance, self.square = state[3:7]
        self.previous, self.smooth = state[7:]


@final
class TogetherRule(Rule):
    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.sees_each_value = True
        self.deviations = 1.0 + 2.5 / (float(rule.arguments[0]) if rule.arguments else 1.0)
        self._forget(0)

    def _forget(self, width: i64) -> None:
        self.fields: list[Field] = [Field() for _ in range(width)]
        self.moments: vec[float] = zeros(width * width)
        self.weights: vec[float] = zeros(width * width)  # the inverse of the moments
        self.count = self.varying = self.measure = 0.0
        self.lasted = self.average = self.resting = 0.0  # of the episode

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        values = context.fields
        if len(values) != len(self.fields):  # a new field
            self._forget(len(values))
        learning = self.lasted == 0.0
        for place in range(len(values)):
            self.fields[place].take(values[place], learning and not context.is_muted)
        self.measure = 0.0
        for place in range(len(values)):
            self.measure += self.fields[place].smooth * self._pull(place)
        if self.lasted >= _LONGEST:
            self._forget(len(values))
        elif learning:
            self.resting = max(self.resting - 1.0, 0.0)
            is_ready = self.count > _WARM and self.resting == 0.0 and self.varying > 0.0
            if is_ready and self.measure > self._limit(self.deviations):
                self.lasted, self.average = 1.0, self.measure
            elif not context.is_muted:
                self._learn()
        elif self.measure < max(self._limit(1.0), 0.4 * self.average):
            self.lasted, self.resting = 0.0, _REST + 1.0
        elif not context.is_muted:
            self.lasted += 1.0
            self.average += (self.measure - self.average) / min(self.lasted, 100.0)
        return FINE if self.lasted == 0.0 else TROUBLE

    def _pull(self, row: i64) -> float:
        width: i64 = len(self.fields)
        total = 0.0
        for column in range(width):
            total += self.weights[row * width + column] * self.fields[column].smooth
        return total

    def _limit(self, deviations: float) -> float:
        """Chi-squared's quantile, by Wilson and Hilferty's cube."""
        spread = 2.0 / (9.0 * self.varying)
        root = 1.0 - spread + deviations * math.sqrt(spread)
        return self.varying * root * root * root

    def _learn(self) -> None:
        self.count += 1.0
        if self.count <= _SETTLING:
            return
        width: i64 = len(self.fields)
        weight = 1.0 / min(self.count - _SETTLING, _MEMORY)
        for row in range(width):
            for column in range(width):
                product = self.fields[row].smooth * self.fields[column].smooth
                at = row * width + column
                self.moments[at] += weight * (product - self.moments[at])
        if self.count % _INVERT_EVERY == 0.0:
            self._invert(width)

    def _invert(self, width: i64) -> None:
        """As correlations, by Gauss and Jordan in place. A constant field gets no weight."""
        scales, table = zeros(width), self.weights
        self.varying = 0.0
        for row in range(width):
            if self.moments[row * width + row] > 1e-200:
                scales[row] = 1.0 / math.sqrt(self.moments[row * width + row])
                self.varying += 1.0
        for at in range(width * width):
            table[at] = self.moments[at] * scales[at // width] * scales[at % width]
        for row in range(width):
            table[row * width + row] = 1.0 + _RIDGE
        for pivot in range(width):
            factor = 1.0 / table[pivot * width + pivot]
            table[pivot * width + pivot] = 1.0
            for column in range(width):
                table[pivot * width + column] *= factor
            for row in range(width):
                if row != pivot:
                    factor = table[row * width + pivot]
                    table[row * width + pivot] = 0.0
                    for column in range(width):
                        table[row * width + column] -= factor * table[pivot * width + column]
        for at in range(width * width):
            table[at] *= scales[at // width] * scales[at % width]

    def findings(self, context: RuleContext) -> list[Finding]:
        """A field's share of the blame is what the measure would lose without it."""
        width: i64 = len(self.fields)
        shares: list[tuple[float, str, float]] = []
        for place in range(width):
            own, pull = self.weights[place * width + place], self._pull(place)
            if own > 0.0:
                shares.append((pull / own * pull, context.names[place], pull))
        shares.sort(reverse=True)
        blamed = [each for each in shares[:3] if each[0] >= shares[0][0] / 2.0]
        ways = [f"{name} is too {'high' if pull > 0.0 else 'low'}" for _, name, pull in blamed]
        limit = self._limit(self.deviations)
        message = (
            f"The fields do not move together as usual: {' and '.join(ways)}, given the rest and "
            f"the last {min(self.count, _MEMORY):,.0f} records ({self.measure:.0f} against a limit "
            f"of {limit:.0f})."
        )
        return [(TogetherAlert, message, ([name for _, name, _ in blamed], self.measure, limit))]

    def recovery(self, context: RuleContext) -> str:
        if self.count <= 1.0:
            return "The change has lasted, or a field is new, so the usual is being learnt afresh."
        return "The fields move together as usual again, or far more nearly so."

    def save(self) -> list[list[float]]:
        counts = [self.count, self.varying, self.measure, self.lasted, self.average, self.resting]
        return [counts, list(self.moments), list(self.weights), *[f.save() for f in self.fields]]

    def restore(self, state: list[list[float]]) -> None:
        self._forget(len(state) - 3)
        if not len(state[1]) == len(state[2]) == len(self.moments):
            raise ValueError("the moments of the rule together do not fit its fields")
        self.count, self.varying, self.measure, self.lasted, self.average, self.resting = state[0]
        self.moments, self.weights = vec[float](state[1]), vec[float](state[2])
        for field, saved in zip(self.fields, state[3:], strict=True):
            field.restore(saved)
