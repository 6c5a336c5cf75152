"""The rule `surprise`: the series does what its past gives no reason to expect.

A measure's record is its extreme over the last nine tenths of the series, whatever the window. The
margins past the record, which the sensitivity divides, are:

- level: 30% of the range, or 5% while 4.5 deviations from the mean.
- shift and drift: likewise 100% or 10%, and half a deviation of the values from their mean.
- swing, rough and quiet: a factor of 1.3.
- stall: twice the longest wait for a turn, and 5 values more.
- novelty: 1.4 times the record distance from any remembered stretch.

The rule is silent until the 7th change of direction, unless the series has been flat. With
`min_swing`, only swing and stall wait for keypoints. The longest novelty needs about 3,650 values.
A spike at most doubles the range, and one over three ranges out is kept from the averages and
shapes, so that later faults still show. The state grows to about 100 KB for a series.
"""

import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.times import NO_TIME
from copstream.engine.alerts import signals
from copstream.engine.alerts.counter import CounterRate
from copstream.engine.alerts.extremes import Peak, Range, score_of
from copstream.engine.alerts.measures import Average, Bends
from copstream.engine.alerts.novelty import Novelty
from copstream.engine.alerts.rule import (
    FINE,
    NO_NEWS,
    TROUBLE,
    Finding,
    Rule,
    RuleContext,
    Status,
    is_new_value,
)
from copstream.engine.forecast.swings import finite
from copstream.engine.settings import AlertRule
from copstream.mining.stream.keypoints import Detector, LepDetector, SwingDetector

_WARM_VALUES: Final = 300.0
_WARM_DRIFT: Final = 384.0
_WARM_KEYPOINTS: Final = 8
_MEMORY: Final = 32_000.0  # values
_FORGOTTEN: Final = 0.1  # the share of a series that is its start, and often unlike the rest
_CALM: Final = 50.0  # values without a signal that end an episode
_SPIKE: Final = 3.0  # ranges past the range
_SWING_MARGIN: Final = 0.3
_STALL_GRACE: Final = 5.0  # values
_ROWS_OF_FORMAT_1: Final = 10


@final
class SurpriseRule(Rule):
    """Each signal scores how far its measure is past its record, in margins.

    It shows when its score times the sensitivity reaches 1. Each is judged on the running
    value, so it need not wait for the turn.
    """

    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.threshold = 1.0 / float(rule.arguments[0]) if rule.arguments else 1.0
        self.pauses_when_muted = True
        self.counter = CounterRate()
        self.time: i64 = NO_TIME  # of the last value
        self._forget()

    def _forget(self) -> None:
        self.of_rate: Detector = LepDetector(True)  # a counter has no turns, but its rate has
        self.is_warm = False
        self.score = 0.0  # the highest of the signals', at the newest value
        self.evidence: list[float] = []  # of the episode under way, as `finding_of` takes it
        self.values = Range(16, 0.3, 0.05)
        self.shift = Average(32.0, 16)
        self.drift = Average(128.0, 48)
        self.bends = Bends()
        self.novelties = [Novelty(1), Novelty(4), Novelty(16), Novelty(64)]
        self.swings = Peak()
        self.waits = Peak()
        self.seen = 0.0
        self.last = 0.0
        self.direction = 0.0  # these two are kept under a swing, until there are enough changes
        self.changes = 0.0  # of direction, which would each be a keypoint without it
        self.oldest = 0.0  # `seen` before which all is forgotten
        self.turn = 0.0  # the last keypoint
        self.turned_at = 0.0  # `seen` when it was confirmed
        self.calm_at = 0.0  # `seen` at which the episode ends
        self.shown_at = -math.inf  # `seen` at the last signal, in an episode or not

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if not is_new_value(context):
            return NO_NEWS
        detector, before = context.detector, self.time
        self.time, seconds = detector.last_time, 1.0
        if self.time != NO_TIME and before != NO_TIME:
            seconds = (float(self.time) - float(before)) / 1e9
        value = self.counter.take(detector.last, seconds)
        if self.counter.has_changed:
            self._forget()
        if not self.counter.is_counter:
            return self._judge(detector, confirmed, context.window.end >= _WARM_KEYPOINTS)
        if math.isnan(value):
            return NO_NEWS
        confirmed = self.of_rate.feed(value, 0, 0)
        self.changes += float(confirmed)
        return self._judge(self.of_rate, confirmed, self.changes >= _WARM_KEYPOINTS)

    def _judge(self, detector: Detector, confirmed: bool, has_turned: bool) -> i64:
        value = detector.last
        if self.changes < _WARM_KEYPOINTS and isinstance(detector, SwingDetector):
            direction = float(value > self.last) - float(value < self.last)
            self.changes += float(
                self.seen == 0.0 or (self.seen > 1.0 and direction != self.direction)
            )
            self.direction = direction
        self.last = value
        self.seen += 1.0
        self.oldest = max(_FORGOTTEN * self.seen, self.seen - _MEMORY)
        self.score = 0.0
        if detector.seen == 1:  # no swing or wait spans a gap
            self.turn, self.turned_at = value, self.seen
        elif confirmed and detector.lags:
            self._turn(detector)
        has_varied = has_turned or self.changes >= _WARM_KEYPOINTS
        is_warm = self.seen > _WARM_VALUES and (has_varied or self.values.width() == 0.0)
        self.is_warm = is_warm
        # A far spike would set records that hide all else, so only the level learns of it.
        is_spike = is_warm and self.values.clipped(value, _SPIKE) != value
        tame = self.bends.last if is_spike and self.bends.count > 0.0 else value
        self.shift.add(tame, self.seen, self.oldest)
        self.drift.add(tame, self.seen, self.oldest)
        self.bends.add(tame, self.seen, self.oldest)
        if is_warm:
            self._judge_levels()
            if has_turned and not math.isnan(self.turn):
                self._judge_turns()
        # These start later than `seen` in a state of format 1.
        self._judge_shapes(tame, is_warm and self.bends.count > _WARM_VALUES)
        if detector.seen > 1 and not detector.lags:
            self._turn(detector)
        clipped = self.values.clipped(value, 1.0) if is_warm else value
        self.values.add(clipped, self.seen, self.oldest)
        if self.seen > self.calm_at:
            return FINE
        return TROUBLE if self.evidence else NO_NEWS

    def findings(self, context: RuleContext) -> list[Finding]:
        if len(self.evidence) == 0:
            return []
        kind, message, evidence = signals.finding_of(self.evidence)
        if self.counter.is_counter:
            step = "value" if self.time == NO_TIME else "second"
            message += f" These figures are the counter's increase a {step}."
        return [(kind, message, evidence)]

    def status(self) -> Status:
        if self.is_warm:
            return "watching", "it judges the counter's rate" * self.counter.is_counter
        if self.seen <= _WARM_VALUES:
            return "learning", f"it needs {_WARM_VALUES:.0f} values"
        return "learning", f"it needs {_WARM_KEYPOINTS} turns"

    def recovery(self, context: RuleContext) -> str:
        return f"Nothing unusual has shown for {_CALM:.0f} values."

    def skip(self) -> None:
        self.turn, self.turned_at = math.nan, -1.0
        self.counter.skip()
        for novelty in self.novelties:
            novelty.skip()

    def _turn(self, detector: Detector) -> None:
        turn = detector.value
        if math.isnan(self.turn):  # the first turn after a mute may lie within it
            is_doubtful = self.turned_at < 0.0 and detector.lags
            self.turn, self.turned_at = math.nan if is_doubtful else turn, self.seen
            return
        swing = abs(finite(turn - self.turn))
        self.swings.add(self.seen, swing, self.oldest)
        self.waits.add(self.seen, self.seen - self.turned_at, self.oldest)
        self.turn, self.turned_at = turn, self.seen

    def _judge_levels(self) -> None:
        values, shift, drift = self.values, self.shift, self.drift
        if self._shows(values.score(self.last)):
            self._signal(signals.LEVEL, self.last, values.nearest(self.last))
        if self._shows(shift.score(values)):
            self._signal(signals.SHIFT, shift.value, shift.range.nearest(shift.value))
        if drift.count > _WARM_DRIFT and self._shows(drift.score(values)):
            self._signal(signals.DRIFT, drift.value, drift.range.nearest(drift.value))

    def _judge_turns(self) -> None:
        swing, largest = abs(finite(self.last - self.turn)), self.swings.highest
        if largest > 0.0 and self._shows(score_of(swing - largest, _SWING_MARGIN * largest)):
            self._signal(signals.SWING, swing, largest)
        wait, longest = self.seen - self.turned_at, self.waits.highest
        # Waits are whole numbers, and one must pass twice the longest and the grace.
        if longest > 0.0 and self._shows(score_of(wait - longest, longest + _STALL_GRACE + 1.0)):
            self._signal(signals.STALL, wait, longest)

    def _judge_shapes(self, value: float, is_warm: bool) -> None:
        bends, deviation = self.bends, self.values.deviation
        if is_warm and self._shows(bends.rough(deviation)):
            self._signal(signals.ROUGH, bends.short, bends.roughest.highest)
        if is_warm and self._shows(bends.quiet(deviation)):
            self._signal(signals.QUIET, bends.long, -bends.quietest.highest)
        for place, novelty in enumerate(self.novelties):
            score = novelty.add(value, self.seen, self.oldest)
            if is_warm and self._shows(score):
                self._signal(signals.NOVELTY + place, novelty.distance, novelty.limit)

    def _shows(self, score: float) -> bool:
        self.score = max(self.score, score)
        return score >= self.threshold

    def _signal(self, place: int, observed: float, limit: float) -> None:
        is_open, lag = self.seen <= self.calm_at, signals.SIGNALS[place].lag
        is_echo = self.seen - self.shown_at <= _CALM + lag
        self.shown_at = self.seen
        if is_echo and not is_open:
            return
        if not is_open or not self.evidence:
            self.evidence = [float(place), observed, limit, self.last, self.seen - self.oldest]
        self.calm_at = self.seen + _CALM

    def save(self) -> list[list[float]]:
        rows = [
            [self.seen, self.turn, self.turned_at, self.last, self.direction, self.changes],
            [self.calm_at, self.shown_at, self.score],
            self.evidence,
            self.swings.save(),
            self.waits.save(),
            *self.values.save(),
            *self.shift.save(),
            *self.drift.save(),
            *self.bends.save(),
        ]
        for novelty in self.novelties:
            rows += novelty.save()
        # A time is kept in two parts, for a float would round it.
        time = [float(self.time >> 32), float(self.time & 0xFFFFFFFF), float(self.is_warm)]
        of_rate = self.of_rate
        turns = [float(of_rate.seen), float(of_rate.trend), of_rate.last, of_rate.extreme]
        return [*rows, self.counter.save(), time + turns]

    def restore(self, state: list[list[float]]) -> None:
        fresh = self.save()
        if len(state) == _ROWS_OF_FORMAT_1:
            state = _from_format_1(state)
            state += fresh[len(state) :]
        if len(state) == len(fresh) - 2:  # format 2 knew no counters
            state = state + fresh[-2:]
        if len(state) != len(fresh):
            raise ValueError("the memory of the alert surprise is incomplete")
        rows = iter(state)
        first = next(rows)
        self.seen, self.turn, self.turned_at = first[:3]
        if len(first) > 3:
            self.last, self.direction, self.changes = first[3:]
        self.calm_at, self.shown_at, self.score = next(rows)
        self.evidence = next(rows)
        self.swings.restore(next(rows))
        self.waits.restore(next(rows))
        self.values.restore(rows)
        self.shift.restore(rows)
        self.drift.restore(rows)
        self.bends.restore(rows)
        for novelty in self.novelties:
            novelty.restore(rows)
        self.counter.restore(next(rows))
        of_rate = self.of_rate
        high, low, is_warm, seen, trend, of_rate.last, of_rate.extreme = next(rows)
        self.time, self.is_warm = (int(high) << 32) + int(low), is_warm > 0.0
        of_rate.seen, of_rate.trend = int(seen), int(trend)


def _from_format_1(state: list[list[float]]) -> list[list[float]]:
    """The rows up to the shift's. Its times were indexes, so each extreme counts as just seen."""
    seen, average, turn, _, turned_at, calm_at = state[0]

    def peak(row: list[float]) -> list[float]:
        return [seen, row[1]] if row else []

    def extremes(count: float, rows: list[list[float]]) -> list[list[float]]:
        new_top, new_bottom, mean, deviation = rows[0]
        top, bottom = [0.0, -math.inf, new_top], [0.0, -math.inf, new_bottom]
        return [[count, mean, deviation], top + peak(rows[1]), bottom + peak(rows[2])]

    return [
        [seen, turn, turned_at],
        [calm_at, calm_at - _CALM if calm_at > 0.0 else -math.inf, 0.0],
        [],
        peak(state[2]),
        peak(state[3]),
        *extremes(seen, state[4:7]),
        [seen, average],
        *extremes(max(seen - 32.0, 0.0), state[7:]),
    ]
