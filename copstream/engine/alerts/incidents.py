"""Makes incidents of a rule's verdicts: when one opens, when it is sent again, and when it ends."""

import hashlib
from typing import Final, final

import msgspec
from mypy_extensions import i64

from copstream.base.times import NO_TIME
from copstream.engine.alerts.maintenance import Maintenance
from copstream.engine.alerts.rule import (
    FINE,
    NEW_TROUBLE,
    NO_NEWS,
    TROUBLE,
    Finding,
    Rule,
    RuleContext,
    Status,
)
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.saved_alerts import Incident, WatchState
from copstream.engine.settings import AlertRule
from copstream.events import Event

_AGE: Final[i64] = 1 << 62  # nanoseconds: the most that is counted
_NEVER: Final[i64] = -1


def _added(waited: i64, elapsed: i64) -> i64:
    return max(waited + min(elapsed, _AGE - max(waited, 0)), 0)


def sooner(one: i64, other: i64) -> i64:
    """The shorter of two waits, of which -1 is the longest."""
    return other if one < 0 or 0 <= other < one else one


@final
class Watch:
    """One rule on one series: its `for`, `clear`, `clear-for`, `remind` and mutes.

    Durations go by the values' times. Between two values of a live source they also run on by the
    clock, in `ticked`. The next value forgets that, so a replay comes to the same incidents.
    """

    def __init__(self, spec: AlertRule, rule: Rule, severity: str, by_clock: bool) -> None:
        self.spec = spec
        self.rule = rule
        self.severity = severity
        self.by_clock = by_clock  # whether the rule judges the time between values
        self.labels: dict[str, str] | None = dict(spec.labels) or None
        self.maintenance: Maintenance | None = None
        self.hold_values: i64 = 0 if by_clock else spec.hold.values
        self.hold_time: i64 = 0 if by_clock else spec.hold.duration
        self.remind_values: i64 = spec.remind.values
        self.remind_time: i64 = spec.remind.duration
        if spec.clear_for:
            rule.calm, rule.calm_time = spec.clear_for.values or _AGE, spec.clear_for.duration
        self.open: list[Incident] = []
        self.is_open = False
        self.is_muted = False
        self.muted_for: i64 = 0  # by the clock, as of the last `check_clock`
        # Since the trouble began or, once its incident is open, since it was last sent:
        self.values: i64 = 0
        self.waited: i64 = 0
        self.ticked: i64 = 0
        # Since an open incident's series became safe:
        self.fine: i64 = 0  # values
        self.fine_time: i64 = 0
        self.reminders: i64 = 0
        self.opened: i64 = 0  # incidents so far
        self.opened_at: i64 = NO_TIME  # the latest time of any of them
        self.opened_then: i64 = 0  # how many have opened since that time was reached

    def check(
        self,
        context: RuleContext,
        confirmed: bool,
        elapsed: i64,
        sequencer: EventSequencer,
        out: list[Event],
    ) -> None:
        """Judge a value. `elapsed` is the time since the last call of this or of `wait`."""
        self._pass(context, elapsed, sequencer, out)
        rule = self.rule
        if self.is_muted and rule.pauses_when_muted:
            rule.skip()
            return
        verdict = rule.check(context, confirmed)
        if context.is_ending and verdict != FINE:  # more values could have taken that back
            return
        if not self.is_open and (verdict == FINE or (verdict == NO_NEWS and self.values == 0)):
            self.values = self.waited = self.ticked = 0
            return
        if self.is_open and verdict != NO_NEWS:
            if verdict == FINE and not self._is_clear(context):
                verdict = TROUBLE
            if verdict == FINE:
                self.fine += 1
            else:
                self.fine = self.fine_time = 0
            if verdict == NEW_TROUBLE or self.fine >= rule.calm:
                self.close(rule.recovery(context), sequencer, out)
            elif 0 < rule.calm_time <= self.fine_time:
                self.close(rule.recovery_by_time(context), sequencer, out)
            if verdict == FINE and not self.is_open:
                return
        if verdict == NEW_TROUBLE and self.is_muted:  # it is of this moment, and cannot outlast it
            return
        began = not self.is_open and self.values == 0
        self.values += 1
        self._stand(context, 0 if began else elapsed, sequencer, out)

    def wait(
        self, context: RuleContext, elapsed: i64, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        """A value has come after so long, which this rule does not judge."""
        self._pass(context, elapsed, sequencer, out)
        self._stand(context, elapsed, sequencer, out)

    def _pass(
        self, context: RuleContext, elapsed: i64, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        """Go forward to a new value. If the one before was safe, it has been so until now."""
        maintenance = self.maintenance
        if maintenance is not None:
            self.is_muted, self.muted_for = maintenance.time_left(sequencer.time) > 0, 0
        context.is_muted = self.is_muted
        if self.fine > 0:
            self.fine_time = _added(self.fine_time, elapsed)
            if 0 < self.rule.calm_time < self.fine_time:
                self.close(self.rule.recovery_by_time(context), sequencer, out)

    def _is_clear(self, context: RuleContext) -> bool:
        """Whether the newest value is back past `clear`."""
        clear = self.spec.clear
        if clear is None:
            return True
        return context.value < clear if self.spec.kind == "above" else context.value > clear

    def _stand(
        self, context: RuleContext, elapsed: i64, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        """The last verdict has stood for so long."""
        if self.is_open or self.values > 0:
            self.waited, self.ticked = _added(self.waited, elapsed), 0
            self._send_if_due(context, sequencer, out)

    def status(self, time: i64) -> Status:
        if self.maintenance is not None and self.maintenance.time_left(time) > 0:
            return "muted", "a maintenance window covers the series"
        return self.rule.status()

    # Between values

    def ticks(self, is_live: bool) -> bool:
        """Whether the clock counts towards its durations now."""
        return (self.is_open or self.values > 0) and (self.by_clock or is_live)

    def time_left(self, context: RuleContext, is_live: bool) -> i64:
        """The nanoseconds until `check_clock` may have work if no value comes, or -1 for never."""
        rule, waited = self.rule, self.waited + self.ticked
        if not self.ticks(is_live):
            left = _NEVER if self.is_open else rule.time_left(context)
        elif self.fine > 0:
            calm = max(rule.calm_time - self.fine_time - self.ticked, 0)
            return sooner(calm if rule.calm_time > 0 else _NEVER, rule.time_left(context))
        elif self.is_open:
            left = max(self.remind_time - waited, 0) if self.remind_time > 0 else _NEVER
        else:
            left = max(self.hold_time - waited, 0) if self.values >= self.hold_values else _NEVER
        return left if left < 0 else max(left, self.muted_for)

    def check_clock(
        self,
        context: RuleContext,
        is_live: bool,
        now: i64,
        sequencer: EventSequencer,
        out: list[Event],
    ) -> None:
        """Send what is due by the clock, which shows `now`."""
        rule, maintenance = self.rule, self.maintenance
        if maintenance is not None:
            # The series' own time runs on from its last value, and may differ from the clock's.
            own = min(int(sequencer.time) + int(context.silent * 1e9), _AGE)
            self.muted_for = max(
                maintenance.time_left(own), maintenance.time_left(now) * i64(is_live)
            )
            self.is_muted = self.muted_for > 0
        is_silent = rule.time_left(context) == 0
        if not self.ticks(is_live):
            if is_silent and not self.is_open and not self.is_muted:
                self._begin(rule.findings(context), sequencer, out)
        elif self.fine == 0:
            self._send_if_due(context, sequencer, out)
        elif is_silent:
            self.fine = self.fine_time = 0
        elif 0 < rule.calm_time <= self.fine_time + self.ticked:
            self.close(rule.recovery_by_time(context), sequencer, out)

    # Events

    def _send_if_due(
        self, context: RuleContext, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        if self.is_muted:
            return
        waited = self.waited + self.ticked
        if not self.is_open:
            if self.values >= self.hold_values and waited >= self.hold_time:
                self._begin(self.rule.findings(context), sequencer, out)
        elif self.fine == 0 and (
            0 < self.remind_values <= self.values or 0 < self.remind_time <= waited
        ):
            self._remind(context, sequencer, out)

    def _begin(self, findings: list[Finding], sequencer: EventSequencer, out: list[Event]) -> None:
        spec = self.spec
        group = spec.identity if spec.per else ""
        for finding in findings:
            name = self._new_id(sequencer, finding[1])
            incident = Incident(name, spec.kind, spec.title, self.severity, self.labels, group)
            self.open.append(incident)
            sequencer.alert(finding, incident, 0, out)
        self.is_open = len(findings) > 0
        self.values, self.waited, self.reminders = 0, -self.ticked, 0
        self.fine = self.fine_time = 0

    def _new_id(self, sequencer: EventSequencer, message: str) -> str:
        """From the value's own time if it has one, for that holds however a replay starts."""
        self.opened += 1
        if sequencer.own_time > self.opened_at:
            self.opened_at, self.opened_then = sequencer.own_time, 0
        self.opened_then += 1
        moment: list[object] = [sequencer.own_time, self.opened_then]
        if sequencer.own_time == NO_TIME:
            moment = [sequencer.epoch, sequencer.index, self.opened, message]
        elif sequencer.own_time < self.opened_at:  # a clock that was set back shows a time again
            moment.append(self.opened_at)
        return incident_id([sequencer.key, self.spec.identity, *moment])

    def _remind(self, context: RuleContext, sequencer: EventSequencer, out: list[Event]) -> None:
        self.reminders += 1
        findings = self.rule.findings(context)
        for place, incident in enumerate(self.open):
            incident.severity = self.severity
            if place < len(findings):
                sequencer.alert(findings[place], incident, self.reminders, out)
        self.values, self.waited = 0, -self.ticked

    def close(self, message: str, sequencer: EventSequencer, out: list[Event]) -> None:
        for incident in self.open:
            sequencer.end(incident, message, out)
        self.open, self.is_open = [], False
        self.values = self.waited = self.ticked = self.fine = self.fine_time = 0

    def save(self) -> WatchState:
        counts = (
            self.values,
            self.waited,
            self.fine,
            self.reminders,
            self.opened,
            self.opened_at,
            self.opened_then,
            self.ticked,
        )
        spec = self.spec
        return WatchState(
            spec.identity, spec.kind, self.rule.save(), self.open, counts, self.fine_time
        )

    def restore(self, state: WatchState) -> None:
        self.rule.restore(state.memory)
        self.open, self.is_open = state.open, len(state.open) > 0
        self.values, self.waited, self.fine, self.reminders = state.counts[:4]
        self.opened, self.opened_at, self.opened_then, self.ticked = state.counts[4:]
        self.fine_time = state.fine_time


def incident_id(parts: list[object]) -> str:
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:24]
