"""All the rules of one series, and the time that they go by."""

from typing import final

from mypy_extensions import i64

from copstream.base.times import LIMIT, NO_TIME
from copstream.engine.alerts.incidents import EventSequencer, Watch
from copstream.engine.alerts.registry import new_watch, rules_that_need
from copstream.engine.alerts.rule import RuleContext
from copstream.engine.saved_alerts import AlerterState, Incident
from copstream.engine.settings import AlertRule
from copstream.events import Event


def rules_for(key: str | None, rules: tuple[AlertRule, ...]) -> list[AlertRule]:
    """Those that a series' own engine judges."""
    joint = rules_that_need("source", rules) + rules_that_need("record", rules)
    return [rule for rule in rules if rule.is_for(key) and rule not in joint]


@final
class Alerter:
    def __init__(
        self, rules: list[AlertRule], context: RuleContext, sequencer: EventSequencer
    ) -> None:
        self.watches = [new_watch(rule) for rule in rules]
        self.context = context
        self.sequencer = sequencer
        self.orphans: list[Incident] = []  # those whose rule is gone, until that has been told
        self.is_live = False  # whether the clock may stand in for the time between values
        self.was_silent = True  # since the last `wait`
        self._elapsed: i64 = 0  # from the value before to the newest

    def arrive(self, value: float, time: i64, received: i64) -> None:
        """A usable value has come. `received` is NO_TIME unless its source is live."""
        sequencer, no_time = self.sequencer, i64(NO_TIME)
        now = received if time == no_time else time
        self._elapsed = 0
        if now > sequencer.time != no_time:
            self._elapsed = min(int(now) - int(sequencer.time), LIMIT)
        sequencer.own_time, sequencer.time = time, now
        self.context.value, self.context.silent = value, 0.0
        self.is_live, self.was_silent = received != no_time, False

    def check(self, index: i64, time: i64, confirmed: bool, in_bar: bool, out: list[Event]) -> None:
        """With bars, it is called for each value `in_bar`, and for each bar."""
        context = self.context
        newest = self.sequencer.time
        self.sequencer.index, self.sequencer.time = index, newest if time == NO_TIME else time
        if len(self.orphans) > 0:
            self.end_orphans(out)
        for watch in self.watches:
            if not context.in_bars or watch.rule.sees_each_value == in_bar:
                watch.check(context, confirmed, self._elapsed, self.sequencer, out)
            elif in_bar:
                watch.wait(context, self._elapsed, self.sequencer, out)
        self._elapsed, self.sequencer.time = 0, newest

    def wait(self, seconds: float, now: i64, out: list[Event]) -> None:
        """So much time has passed by the clock, which shows `now`."""
        context, sequencer = self.context, self.sequencer
        elapsed, told = i64(seconds * 1e9), sequencer.time
        context.silent += seconds
        self.was_silent = True
        sequencer.time = now if told == NO_TIME else told
        self.end_orphans(out)
        for watch in self.watches:
            if not watch.is_open and watch.rule.is_overdue(context):
                watch.begin(watch.rule.findings(context), sequencer, out)
            elif watch.by_clock or self.is_live:
                watch.tick(context, elapsed, sequencer, out)
        sequencer.time = told

    def end_all(self, message: str, out: list[Event]) -> None:
        self.end_orphans(out)
        for watch in self.watches:
            watch.close(message, self.sequencer, out)

    def end_orphans(self, out: list[Event]) -> None:
        for incident in self.orphans:
            self.sequencer.end(
                incident, f"The rule {incident.name} has been changed or removed.", out
            )
        self.orphans = []

    def save(self) -> AlerterState:
        watches = [watch.save() for watch in self.watches]
        times = (self.sequencer.own_time, self.sequencer.time)
        return AlerterState(watches, self.orphans, self.context.value, times)

    def restore(self, state: AlerterState) -> None:
        """The rules may have changed. A new one takes the memory of a removed one of its kind."""
        saved = {each.identity: each for each in state.watches}
        new: list[Watch] = []
        for watch in self.watches:
            if watch.spec.identity in saved:
                watch.restore(saved.pop(watch.spec.identity))
            else:
                new.append(watch)
        for watch in new:
            for each in [each for each in saved.values() if each.kind == watch.spec.kind][:1]:
                watch.rule.restore(each.memory)
        self.orphans = state.orphans + [one for each in saved.values() for one in each.open]
        self.context.value = state.value
        self.sequencer.own_time, self.sequencer.time = state.times
