"""All the rules of one series, and the time that they go by."""

from typing import final

from mypy_extensions import i64

from copstream.base.times import LIMIT, NO_TIME
from copstream.engine.alerts.incidents import Watch, sooner
from copstream.engine.alerts.registry import new_watch, rules_that_need
from copstream.engine.alerts.rule import RuleContext, Status
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.saved_alerts import AlerterState, Incident
from copstream.engine.settings import AlertRule, Settings
from copstream.events import Event


def rules_for(key: str | None, rules: tuple[AlertRule, ...]) -> list[AlertRule]:
    """Those that a series' own engine judges."""
    joint = rules_that_need("source", rules) + rules_that_need("record", rules)
    return [rule for rule in rules if rule.is_for(key) and rule not in joint]


@final
class Alerter:
    def __init__(
        self,
        rules: list[AlertRule],
        settings: Settings,
        context: RuleContext,
        sequencer: EventSequencer,
    ) -> None:
        self.watches = [new_watch(rule, sequencer.key, settings) for rule in rules]
        self.context = context
        self.sequencer = sequencer
        self.orphans: list[Incident] = []  # those whose rule is gone, until that has been told
        self.is_live = False  # whether the clock may stand in for the time between values
        self.was_silent = True  # since its timers last visited it
        self.visited_at: i64 = -1  # by the clock of its timers; -1 before the first visit
        self._elapsed: i64 = 0  # from the value before to the newest

    def arrive(self, value: float, time: i64, received: i64) -> None:
        """A usable value has come. `received` is NO_TIME unless its source is live."""
        sequencer, no_time = self.sequencer, i64(NO_TIME)
        now = received if time == no_time else time
        self._elapsed = 0
        if now > sequencer.time != no_time:
            self._elapsed = min(int(now) - int(sequencer.time), LIMIT)
        sequencer.own_time, sequencer.time = time, now
        self.context.value, self.context.time, self.context.silent = value, now, 0.0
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

    def note_gap(self) -> None:
        for watch in self.watches:
            watch.rule.note_gap()

    def pass_time(self, elapsed: i64) -> None:
        """So many nanoseconds have passed by the clock, without a value."""
        self.context.silent += float(elapsed) / 1e9
        for watch in self.watches:
            if watch.ticks(self.is_live):
                watch.ticked += elapsed

    def time_left(self) -> i64:
        """The nanoseconds until `check_clock` may have work if no value comes, or -1 for never."""
        least: i64 = -1
        for watch in self.watches:
            least = sooner(least, watch.time_left(self.context, self.is_live))
        return least

    def check_clock(self, now: i64, out: list[Event]) -> bool:
        """Send what is due by the clock, which shows `now`. Returns whether anything changed."""
        sequencer, changed = self.sequencer, len(self.orphans) > 0
        before, newest = len(out), sequencer.time
        sequencer.time = now if newest == NO_TIME else newest
        self.end_orphans(out)
        for watch in self.watches:
            was = (watch.is_open, watch.fine)
            watch.check_clock(self.context, self.is_live, now, sequencer, out)
            changed |= was != (watch.is_open, watch.fine)
        sequencer.time = newest
        return changed or len(out) > before

    def is_timing(self) -> bool:
        """Whether time has been counted by the clock that a replay would not count."""
        return any(watch.ticked > 0 for watch in self.watches)

    def statuses(self) -> list[tuple[str, Status]]:
        """Each rule's name and what it is doing, as of the newest value."""
        return [(watch.spec.title, watch.status(self.sequencer.time)) for watch in self.watches]

    def open_incidents(self) -> list[Incident]:
        """But for those that are part of a device's."""
        return [each for watch in self.watches for each in watch.open if not each.group]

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
        return AlerterState(watches, self.orphans, self.context.value, times, self.is_live)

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
        self.context.value, self.is_live = state.value, state.is_live
        self.sequencer.own_time, self.sequencer.time = state.times
