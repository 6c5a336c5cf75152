"""How far each field's ten-minute mean is from what the other fields imply."""

import math
from collections.abc import Iterator
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.alerts.correlations import invert
from copstream.engine.alerts.counter import LONGEST_STEP, CounterRate

_BLOCK: Final = 600.0  # seconds
_MEMORY: Final = 2016.0  # blocks: two weeks
_WARM: Final = 100.0
_INVERT_EVERY: Final = 6.0
_RIDGE: Final = 0.001
_GONE: Final = 144.0  # blocks without a field, after which the others go on without it
_DAYS: Final = 14
_LEAST_DAYS: Final = 3
_LEAST_LIMIT: Final = 3.0  # deviations
_OVER_PEAKS: Final = 1.7
_RESOLVES_AT: Final = 0.7  # limits
_FARTHEST: Final = 50.0  # deviations that are learnt from, so that one spike leaves little trace
_HUGE: Final = 1e100


@final
class Channel:
    """One field."""

    def __init__(self) -> None:
        self.counter = CounterRate()
        self.time = math.nan  # of its last value, in seconds
        self.absent_for = 0.0  # blocks
        self.forget()

    def forget(self) -> None:
        self.total = self.count = 0.0  # of the block under way
        self.mean = 0.0
        self.last = self.expected = 0.0  # the last block's mean, and what the others implied
        self.scores = [0.0, 0.0, 0.0]  # of the last three blocks, in deviations
        self.peaks = [0.0]  # of `held`, for each day up to this one

    def held(self) -> float:
        """The least of its scores, if they all lie on one side."""
        return max(min(self.scores), -max(self.scores), 0.0)

    def is_missed(self) -> bool:
        """Whether the blocks wait for it to come back."""
        return 3.0 <= self.absent_for <= _GONE

    def limit(self) -> float:
        """With a week behind it, one odd day does not raise it."""
        past = sorted(self.peaks[:-1])
        return max(_LEAST_LIMIT, _OVER_PEAKS * past[-2 if len(past) >= 7 else -1])

    def save(self) -> list[list[float]]:
        own = [self.time, self.absent_for, self.total, self.count, self.mean]
        return [[*own, self.last, self.expected], self.scores, self.peaks, self.counter.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        own = next(rows)
        self.time, self.absent_for, self.total, self.count, self.mean = own[:5]
        self.last, self.expected = own[5:]
        self.scores, self.peaks = list(next(rows)), list(next(rows))
        self.counter.restore(next(rows))


@final
class Relations:
    """It always learns, for a fault of hours hardly moves the means of two weeks."""

    def __init__(self, width: i64, sensitivity: float) -> None:
        self.channels = [Channel() for _ in range(width)]
        self.scale = 0.5 + 0.5 / sensitivity  # of the limits
        self.block = math.nan
        self._forget()

    def _forget(self) -> None:
        cells = i64(len(self.channels)) * i64(len(self.channels))
        self.moments, self.weights = vec[float](), vec[float]()  # empty until a block has ended
        self.count = 0.0
        self.blamed: i64 = -1  # the field at fault, while there is one
        self._cells = cells
        for channel in self.channels:
            channel.forget()

    def is_ready(self) -> bool:
        return len(self.channels) > 0 and len(self.channels[0].peaks) > _LEAST_DAYS

    def start_day(self) -> None:
        for channel in self.channels:
            if self.count > _WARM:
                channel.peaks = [*channel.peaks[-_DAYS:], 0.0]

    def take(self, values: vec[float], time: float, learning: bool) -> None:
        if (block := float(math.floor(time / _BLOCK))) != self.block:
            if not math.isnan(self.block):
                self._end_block(learning)
            self.block = block
        for place in range(len(values)):
            if math.isnan(values[place]):
                continue
            channel = self.channels[place]
            seconds, channel.time = time - channel.time, time
            value = channel.counter.take(values[place], seconds if seconds <= LONGEST_STEP else 0.0)
            if channel.counter.has_changed or channel.absent_for > _GONE:
                channel.absent_for = 0.0
                self._forget()
            if not math.isnan(value):
                channel.total += min(max(value, -_HUGE), _HUGE)
                channel.count += 1.0

    def _end_block(self, learning: bool) -> None:
        is_whole = True
        for channel in self.channels:
            channel.absent_for = 0.0 if channel.count > 0.0 else channel.absent_for + 1.0
            if channel.count > 0.0:
                channel.last = channel.total / channel.count
            elif channel.absent_for <= _GONE:
                is_whole = False
            channel.total = channel.count = 0.0
        if any(channel.absent_for == _GONE for channel in self.channels):
            self._forget()
        if len(self.moments) == 0:
            self.moments, self.weights = zeros(self._cells), zeros(self._cells)
        away = vec[float]([channel.last - channel.mean for channel in self.channels])
        self._score(away, is_whole, learning)
        if is_whole and learning:
            self._learn(away)

    def _score(self, away: vec[float], is_whole: bool, learning: bool) -> None:
        """A block that lacks a field counts as calm."""
        width: i64 = len(away)
        for row in range(width):
            channel, own, pull = self.channels[row], self.weights[row * width + row], 0.0
            score = 0.0
            if is_whole and own > 0.0:
                for column in range(width):
                    pull += self.weights[row * width + column] * away[column]
                score, channel.expected = pull / math.sqrt(own), channel.last - pull / own
            channel.scores = [*channel.scores[1:], score]
            if learning and self.count > _WARM:
                channel.peaks[-1] = max(channel.peaks[-1], channel.held())
        if not self.is_ready():
            return
        limits = [self.scale * channel.limit() for channel in self.channels]
        shares = [self.channels[at].held() / limits[at] for at in range(len(limits))]
        if self.blamed < 0:
            self.blamed = shares.index(max(shares)) if max(shares) > 1.0 else -1
        elif all(
            abs(score) < _RESOLVES_AT * limits[at]
            for at in range(len(limits))
            for score in self.channels[at].scores
        ):
            self.blamed = -1

    def _learn(self, away: vec[float]) -> None:
        width: i64 = len(away)
        self.count += 1.0
        share, moments = 1.0 / min(self.count, _MEMORY), self.moments
        for row in range(width):
            if self.count > _WARM and (variance := moments[row * width + row]) > 0.0:
                reach = _FARTHEST * math.sqrt(variance)
                away[row] = min(max(away[row], -reach), reach)
            self.channels[row].mean += share * away[row]
        for at in range(width * width):
            product = away[at // width] * away[at % width]
            moments[at] = (1.0 - share) * (moments[at] + share * product)
        if self.count % _INVERT_EVERY == 0.0:
            invert(moments, self.weights, width, _RIDGE)

    def save(self) -> list[list[float]]:
        rows = [
            [self.block, self.count, float(self.blamed)],
            list(self.moments),
            list(self.weights),
        ]
        return rows + [row for channel in self.channels for row in channel.save()]

    def restore(self, rows: Iterator[list[float]]) -> None:
        self.block, self.count, blamed = next(rows)
        self.blamed = int(blamed)
        self.moments, self.weights = vec[float](next(rows)), vec[float](next(rows))
        if len(self.moments) not in (0, self._cells) or len(self.weights) != len(self.moments):
            raise ValueError("the relations of the rule together do not fit its fields")
        for channel in self.channels:
            channel.restore(rows)
