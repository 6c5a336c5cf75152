"""The rule `seasonal`: a value is unusual for its time of day and of the week.

It has two signals. A jump is sudden if it is far larger than those that are usual at that time of
day. A value is outside if it stays beyond what the same time of the last two weeks had.

The half hours follow the wall clock, and so summer time. A sudden jump must also be larger than
that of a week ago. `expected` is the level before the jump, or for `outside` the mean at this time
a week ago. The sensitivity divides the margins. The state is about 10 KB for a series.
"""

import datetime
import math
from typing import Final, final

from mypy_extensions import i64

from copstream.base.local_time import utc_offset
from copstream.base.text import format_number
from copstream.base.times import EPOCH, NO_TIME
from copstream.engine.alerts.counter import LONGEST_STEP, CounterRate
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
from copstream.engine.alerts.season import DAY, WEEK, Season
from copstream.engine.settings import AlertRule
from copstream.events import SeasonalAlert
from copstream.formats.cells.zones import zone_of_flag

_SLOT: Final = 1800.0  # seconds
_JUMP_SPAN: Final = 120.0  # seconds that each of these averages reaches back
_LEVEL_SPAN: Final = 900.0
_OUTSIDE_SPAN: Final = 1800.0
_CALM_TIME: Final = 1800.0  # seconds without a signal that end an incident
_CALM: Final = 3.0  # and values
_SET_BACK: Final = 5.0  # values in a row that show that the clock has been set back
_HUGE: Final = 1e150
_WEEKDAYS: Final = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _weight(seconds: float, span: float) -> float:
    return 1.0 - math.exp(-seconds / span)


@final
class SeasonalRule(Rule):
    def __init__(self, rule: AlertRule) -> None:
        super().__init__(rule)
        self.sees_each_value = self.pauses_when_muted = True
        self.sensitivity = float(rule.arguments[0]) if rule.arguments else 1.0
        self.zone = zone_of_flag(rule.zone or "UTC")
        self.counter = CounterRate()
        self.time = math.nan  # of the last value, in seconds
        self.strays = 0.0  # values in a row whose times are far from that
        self._forget()

    def _forget(self) -> None:
        self.season = Season()
        self.slot: i64 = 0
        self.day_start: i64 = 0
        self.slot_ends = -math.inf  # in seconds
        self.judged_at = -math.inf
        self.total = self.count = self.peak = 0.0  # of the slot under way
        self.level = self.jump = self.outside = 0.0  # the averages
        self.limit = math.inf  # of a jump. It and the four below hold for one slot.
        self.expected, self.low, self.high, self.margin = math.nan, -math.inf, math.inf, 0.0
        self.signalled_at = self.calm_values = 0.0
        self.evidence: list[float] = []  # of the trouble under way, as `findings` takes it

    def check(self, context: RuleContext, confirmed: bool) -> i64:
        if context.time == NO_TIME or not (context.in_bars or is_new_value(context)):
            return NO_NEWS
        time = float(context.time) / 1e9
        if not self._is_next(time):
            return NO_NEWS
        seconds, self.time = time - self.time, time
        value = self.counter.take(context.value, seconds if seconds <= LONGEST_STEP else 0.0)
        if self.counter.has_changed:
            self._forget()
        if math.isnan(value):
            return NO_NEWS
        self._judge(min(max(value, -_HUGE), _HUGE), time)
        return TROUBLE if len(self.evidence) > 0 else FINE

    def _is_next(self, time: float) -> bool:
        """A time that jumps counts only once others follow it, so a wild one erases nothing."""
        step = time - self.time
        if not abs(step) > LONGEST_STEP:
            self.strays = 0.0
            return not step <= 0.0
        self.strays += 1.0
        if self.strays < (2.0 if step > 0.0 else _SET_BACK):
            return False
        if step < 0.0:
            self._forget()
        self.strays = 0.0
        return True

    def skip(self) -> None:
        self.judged_at = -math.inf
        self.counter.skip()

    def _judge(self, value: float, time: float) -> None:
        seconds, self.judged_at = time - self.judged_at, time
        if time >= self.slot_ends:
            self._next_slot(time, seconds > LONGEST_STEP)
        if seconds > LONGEST_STEP:
            self.level, self.jump, self.outside = value, 0.0, 0.0
        level, is_seasonal = self.level, self.season.is_seasonal
        self.jump += _weight(seconds, _JUMP_SPAN) * (value - level - self.jump)
        self.level += _weight(seconds, _LEVEL_SPAN) * (value - level)
        self.total, self.count = self.total + value, self.count + 1.0
        self.peak = max(self.peak, abs(self.jump))
        excess = 0.0
        if is_seasonal and self.margin > 0.0:
            # Clipped, so that a short job at an odd hour does not page.
            excess = (value - min(max(value, self.low), self.high)) / self.margin
            excess = min(max(excess, -2.0), 2.0)
        self.outside += min(_weight(seconds, _OUTSIDE_SPAN), 0.4) * (excess - self.outside)
        is_open, is_sudden = len(self.evidence) > 0, is_seasonal and abs(self.jump) > self.limit
        if is_sudden or abs(self.outside) > (0.5 if is_open else 1.0):
            self.signalled_at, self.calm_values = time, 0.0
            if is_sudden:
                self.evidence = [1.0, time, value, level, level - self.limit, level + self.limit]
            elif excess != 0.0 or not is_open:
                low, high = self.low - self.margin, self.high + self.margin
                self.evidence = [0.0, time, value, self.expected, low, high]
        elif is_open:
            self.calm_values += 1.0
            if self.calm_values >= _CALM and time - self.signalled_at >= _CALM_TIME:
                self.evidence = []

    def _next_slot(self, time: float, is_after_gap: bool) -> None:
        """Slots go by the wall clock. When that is set back in autumn, one slot lasts longer."""
        season, local = self.season, time + utc_offset(time, self.zone)
        slot: i64 = math.floor(local / _SLOT)
        self.slot_ends = time + _SLOT - local % _SLOT
        if self.count == 0.0:
            self.day_start = slot
        elif slot <= self.slot:
            return
        else:
            for filled in range(self.slot, self.slot + 1 if is_after_gap else slot):
                season.means.put(filled, self.total / self.count)
                season.jumps.put(filled, self.peak)
            if slot - self.day_start >= DAY:
                season.end_day(self.day_start, slot)
                self.day_start = slot
        self.slot, self.total, self.count, self.peak = slot, 0.0, 0.0, 0.0
        self._set_limits()

    def _set_limits(self) -> None:
        season, slot = self.season, self.slot
        usual = season.usual_jump(slot) + 0.015 * season.range
        last_week = max([0.0, *season.jumps.near(slot - WEEK)])
        self.limit = max((1.0 + 2.0 / self.sensitivity) * usual, 1.3 * last_week)
        self.expected, self.low, self.high = season.band(slot)
        self.margin = (3.0 * season.error + 0.15 * season.range) / self.sensitivity

    def findings(self, context: RuleContext) -> list[Finding]:
        if len(self.evidence) == 0:
            return []
        is_sudden, time, last, expected, low, high = self.evidence
        wall = (EPOCH + datetime.timedelta(seconds=time)).astimezone(self.zone)
        when = f"on a {_WEEKDAYS[wall.weekday()]} at {wall:%H:%M}"
        subject = "The counter's rate a second" if self.counter.is_counter else "The series"
        value, usual = format_number(last), f"{format_number(low)} to {format_number(high)}"
        if is_sudden:
            way = "jumped" if last > expected else "dropped"
            message = f"{subject} has {way} from about {format_number(expected)} to {value}"
        else:
            message = f"{subject} is at {value}, where about {format_number(expected)} was expected"
        message += f". The usual range {when} is {usual}."
        signal = "sudden" if is_sudden else "outside"
        return [(SeasonalAlert, message, (signal, last, expected, low, high))]

    def recovery(self, context: RuleContext) -> str:
        return "The series has been as usual for the time of day for 30 minutes."

    def expectation(self) -> float:
        return self.expected if self.season.is_seasonal else math.nan

    def status(self) -> Status:
        if self.season.days() < 2:
            return "learning", "it needs three days of values at most two hours apart"
        if not self.season.is_seasonal:
            return "silent", "the series shows no daily or weekly season"
        if math.isnan(self.expected):
            return "watching", "for sudden jumps only, until it has seen this time a week ago"
        return "watching", ""

    def save(self) -> list[list[float]]:
        times = [self.time, self.strays, self.slot_ends, self.judged_at, self.signalled_at]
        slot = [float(self.slot), float(self.day_start), self.total, self.count, self.peak]
        averages = [self.level, self.jump, self.outside, self.calm_values]
        return [times, slot, averages, self.evidence, self.counter.save(), *self.season.save()]

    def restore(self, state: list[list[float]]) -> None:
        if len(state) != len(self.save()):
            raise ValueError("the memory of the alert seasonal is incomplete")
        rows = iter(state)
        self.time, self.strays, self.slot_ends, self.judged_at, self.signalled_at = next(rows)
        slot, day_start, self.total, self.count, self.peak = next(rows)
        self.slot, self.day_start = int(slot), int(day_start)
        self.level, self.jump, self.outside, self.calm_values = next(rows)
        self.evidence = next(rows)
        self.counter.restore(next(rows))
        self.season.restore(rows)
        self._set_limits()
