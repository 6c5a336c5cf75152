"""The quick measure of `together`: how unusual a record's fields are, given their last values.

Each field is reduced to its smoothed surprise, given its own last value. The measure is the squared
Mahalanobis distance of those surprises, which is about chi-squared while all is well.
"""

import math
from collections.abc import Iterator
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.alerts.correlations import invert
from copstream.engine.forecast.swings import finite

MEMORY: Final = 4000.0  # records
WARM: Final = 300.0
_SETTLING: Final = 30.0  # records before the surprises are learnt from
_INVERT_EVERY: Final = 32.0
_RIDGE: Final = 0.05  # keeps fields that are all but copies of each other from ruling the measure
_CLIP: Final = 2.5  # times a surprise's usual size, so that no single value is an alert
_FARTHEST: Final = 50.0  # deviations that are learnt from, so that one spike leaves little trace
_HUGE: Final = 1e60  # in a field's unit; squares of it are still in range
_FADING: Final = 0.9
_REST: Final = 12.0
_LONGEST: Final = 600.0  # records, after which a lasting change is taken as the new normal


@final
class Field:
    """Its values are counted from the first one, in units of the first change."""

    def __init__(self) -> None:
        self.origin = self.unit = self.count = 0.0
        self.mean = self.variance = self.covariance = self.square = 0.0
        self.previous = self.smooth = 0.0
        self.offset = 0.0  # how far its recent surprises have moved it, unclipped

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
        self.offset = _FADING * memory * self.offset + surprise
        if learning:
            self.count += 1.0
            weight = 1.0 / min(self.count, MEMORY)
            self.mean += weight * now
            self.variance += weight * (now * now - self.variance)
            self.covariance += weight * (now * before - self.covariance)
            self.square += weight * (surprise * surprise - self.square)
        bound = _CLIP * math.sqrt(self.square)
        return min(max(surprise, -bound), bound)

    def save(self) -> list[float]:
        scale = [self.origin, self.unit, self.count]
        moments = [self.mean, self.variance, self.covariance, self.square]
        return [*scale, *moments, self.previous, self.smooth, self.offset]

    def restore(self, state: list[float]) -> None:
        self.origin, self.unit, self.count = state[:3]
        self.mean, self.variance, self.covariance, self.square = state[3:7]
        self.previous, self.smooth, self.offset = [*state[7:], 0.0][:3]  # format 2 lacks the last


@final
class Surprises:
    """For each record, call `measure_record` and then `judge`. It learns nothing in an episode."""

    def __init__(self, width: i64) -> None:
        self.fields: list[Field] = [Field() for _ in range(width)]
        self.moments: vec[float] = zeros(width * width)
        self.weights: vec[float] = zeros(width * width)  # the inverse of the moments
        self.count = self.varying = self.measure = 0.0
        self.lasted = self.average = self.resting = 0.0  # of the episode

    def measure_record(self, values: vec[float], learning: bool) -> None:
        for place in range(len(values)):
            self.fields[place].take(values[place], learning and self.lasted == 0.0)
        self.measure = 0.0
        for place in range(len(values)):
            self.measure += self.fields[place].smooth * self._pull(place)

    def is_ready(self) -> bool:
        return self.count > WARM and self.varying > 0.0

    def has_lasted(self) -> bool:
        return self.lasted >= _LONGEST

    def judge(self, limit: float, learning: bool) -> None:
        """Open an episode if the measure is past `limit`, or end one."""
        if self.lasted == 0.0:
            self.resting = max(self.resting - 1.0, 0.0)
            if self.resting == 0.0 and self.measure > limit:
                self.lasted, self.average = 1.0, self.measure
            elif learning:
                self._learn()
        elif self.measure < max(self.limit(1.0), 0.4 * self.average):
            self.lasted, self.resting = 0.0, _REST + 1.0
        elif learning:
            self.lasted += 1.0
            self.average += (self.measure - self.average) / min(self.lasted, 100.0)

    def _pull(self, row: i64) -> float:
        width: i64 = len(self.fields)
        total = 0.0
        for column in range(width):
            total += self.weights[row * width + column] * self.fields[column].smooth
        return total

    def limit(self, deviations: float) -> float:
        """Chi-squared's quantile, by Wilson and Hilferty's cube."""
        spread = 2.0 / (9.0 * max(self.varying, 1.0))
        root = 1.0 - spread + deviations * math.sqrt(spread)
        return self.varying * root * root * root

    def _learn(self) -> None:
        self.count += 1.0
        if self.count <= _SETTLING:
            return
        width: i64 = len(self.fields)
        weight = 1.0 / min(self.count - _SETTLING, MEMORY)
        for row in range(width):
            for column in range(width):
                product = self.fields[row].smooth * self.fields[column].smooth
                at = row * width + column
                self.moments[at] += weight * (product - self.moments[at])
        if self.count % _INVERT_EVERY == 0.0:
            self.varying = invert(self.moments, self.weights, width, _RIDGE)

    def blamed(self) -> list[tuple[int, bool]]:
        """The places of the fields at fault, the worst first, each with whether it is too high.

        A field's share of the blame is what the measure would lose without it.
        """
        width: i64 = len(self.fields)
        shares: list[tuple[float, int, bool]] = []
        for place in range(width):
            own, pull = self.weights[place * width + place], self._pull(place)
            if own > 0.0:
                shares.append((pull / own * pull, int(place), pull > 0.0))
        shares.sort(reverse=True)
        return [(each[1], each[2]) for each in shares[:3] if each[0] >= shares[0][0] / 2.0]

    def last_and_expected(self, place: i64, is_high: bool) -> tuple[float, float]:
        """A field's newest value, and where it would be if it had moved with the rest."""
        width, field = i64(len(self.fields)), self.fields[place]
        own, pull = self.weights[place * width + place], 0.0
        for column in range(width):
            pull += self.weights[place * width + column] * self.fields[column].offset
        if (pull > 0.0) != is_high:  # the newest record alone points the other way
            pull = self._pull(place)
        last = finite(field.origin + field.unit * field.previous)
        return last, finite(last - field.unit * pull / own)

    def save(self) -> list[list[float]]:
        counts = [self.count, self.varying, self.measure, self.lasted, self.average, self.resting]
        return [counts, list(self.moments), list(self.weights), *[f.save() for f in self.fields]]

    def restore(self, rows: Iterator[list[float]]) -> None:
        self.count, self.varying, self.measure, self.lasted, self.average, self.resting = next(rows)
        moments, weights = next(rows), next(rows)
        if not len(moments) == len(weights) == len(self.moments):
            raise ValueError("the moments of the rule together do not fit its fields")
        self.moments, self.weights = vec[float](moments), vec[float](weights)
        for field in self.fields:
            field.restore(next(rows))
