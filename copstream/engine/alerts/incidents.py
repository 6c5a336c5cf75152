"""Makes incidents of a rule's verdicts: when one opens, when it is told again, and when it ends."""

import hashlib
from typing import Final, final

import msgspec
from mypy_extensions import i64

from copstream.base.text import label
from copstream.base.times import NO_TIME, iso
from copstream.engine.alerts.rule import FINE, NEW_TROUBLE, NO_NEWS, Finding, Rule, RuleContext
from copstream.engine.saved_alerts import Incident, WatchState
from copstream.engine.settings import AlertRule
from copstream.events import AlertEvent, Event, ResolvedEvent

_AGE: Final[i64] = 1 << 62  # nanoseconds: the most that is counted


class EventSequencer:
    """Numbers and dates the events of one series."""

    def __init__(self, key: str | None, tells_ends: bool) -> None:
        self.key = key
        self.tells_ends = tells_ends
        self.seq: i64 = 0  # of the series' next event, of any type
        self.index: i64 = 0
        self.own_time: i64 = NO_TIME  # of the newest value, if it has one
        self.time: i64 = NO_TIME  # that, or else when it arrived
        self.epoch: i64 = 0  # tells this history of a live series from one that was forgotten

    def take_seq(self) -> i64:
        self.seq += 1
        return self.seq - 1

    def end(self, incident: Incident, message: str, out: list[Event]) -> None:
        if self.tells_ends:
            text = f"{label(self.key or None)}{message}"
            fields = (incident.rule, text, incident.id, incident.name, incident.severity)
            out.append(
                ResolvedEvent(self.key, self.take_seq(), self.index, iso(self.time), *fields)
            )


@final
class Watch:
    """One rule on one series."""

    def __init__(self, spec: AlertRule, rule: Rule, severity: str, by_clock: bool) -> None:
        self.spec = spec
        self.rule = rule
        self.severity = severity
        self.by_clock = by_clock
        self.hold_values: i64 = 0 if by_clock else spec.hold.values
        self.hold_time: i64 = 0 if by_clock else spec.hold.duration
        self.remind_values: i64 = spec.remind.values
        self.remind_time: i64 = spec.remind.duration
        self.open: list[Incident] = []
        self.is_open = False
        # Since the trouble began or, once its incident is open, since it was last told:
        self.values: i64 = 0
        self.waited: i64 = 0
        self.ticked: i64 = 0  # more of the same, by the clock since the newest value
        self.fine: i64 = 0  # verdicts in a row
        self.reminders: i64 = 0
        self.opened: i64 = 0  # incidents so far
        self.opened_at: i64 = NO_TIME
        self.opened_then: i64 = 0  # how many of them were at that time

    def check(
        self,
        context: RuleContext,
        confirmed: bool,
        elapsed: i64,
        sequencer: EventSequencer,
        out: list[Event],
    ) -> None:
        """`elapsed` is the time since the last call of this or of `wait`."""
        verdict = self.rule.check(context, confirmed)
        if not self.is_open and (verdict == FINE or (verdict == NO_NEWS and self.values == 0)):
            self.values = self.waited = self.ticked = 0
            return
        if self.is_open and verdict != NO_NEWS:
            self.fine = self.fine + 1 if verdict == FINE else 0
            if verdict == NEW_TROUBLE or self.fine >= self.rule.calm:
                self.close(self.rule.recovery(context), sequencer, out)
                if verdict == FINE:
                    return
        began = not self.is_open and self.values == 0
        self.values += 1
        self.wait(context, 0 if began else elapsed, sequencer, out)

    def wait(
        self, context: RuleContext, elapsed: i64, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        """A value has come after so long, and the last verdict has stood meanwhile."""
        if self.is_open or self.values > 0:
            self.waited, self.ticked = (
                max(self.waited + min(elapsed, _AGE - max(self.waited, 0)), 0),
                0,
            )
            self.send_if_due(context, sequencer, out)

    def time_left(self) -> i64:
        """The nanoseconds until `send_if_due` has work if no value comes, or -1 for never.

        The next value forgets the time that the clock has counted, so a replay comes to the same.
        """
        if self.is_open and (self.fine > 0 or self.remind_time == 0):
            return -1
        if not self.is_open and self.hold_time == 0:
            return -1
        wanted = self.remind_time if self.is_open else self.hold_time
        return max(wanted - self.waited - self.ticked, 0)

    def send_if_due(
        self, context: RuleContext, sequencer: EventSequencer, out: list[Event]
    ) -> None:
        waited = self.waited + self.ticked
        if not self.is_open:
            if self.values >= self.hold_values and waited >= self.hold_time:
                self.begin(self.rule.findings(context), sequencer, out)
        elif self.fine == 0 and (
            0 < self.remind_values <= self.values or 0 < self.remind_time <= waited
        ):
            self._remind(context, sequencer, out)

    def begin(self, findings: list[Finding], sequencer: EventSequencer, out: list[Event]) -> None:
        if self.is_open:
            return
        spec = self.spec
        name = spec.name or str(spec)
        for finding in findings:
            incident = Incident(self._new_id(sequencer, finding[1]), spec.kind, name, self.severity)
            self.open.append(incident)
            out.append(_alert(finding, incident, 0, sequencer))
        self.is_open = len(findings) > 0
        self.values, self.waited, self.fine, self.reminders = 0, -self.ticked, 0, 0

    def _new_id(self, sequencer: EventSequencer, message: str) -> str:
        """From the value's own time if it has one, for that holds however a replay starts."""
        self.opened += 1
        self.opened_then = self.opened_then + 1 if sequencer.own_time == self.opened_at else 1
        self.opened_at = sequencer.own_time
        moment: list[object] = [sequencer.own_time, self.opened_then]
        if sequencer.own_time == NO_TIME:
            moment = [sequencer.epoch, sequencer.index, self.opened, message]
        parts = msgspec.json.encode([sequencer.key, self.spec.identity, *moment])
        return hashlib.sha256(parts).hexdigest()[:24]

    def _remind(self, context: RuleContext, sequencer: EventSequencer, out: list[Event]) -> None:
        self.reminders += 1
        findings = self.rule.findings(context)
        for place, incident in enumerate(self.open):
            incident.severity = self.severity
            if place < len(findings):
                out.append(_alert(findings[place], incident, self.reminders, sequencer))
        self.values, self.waited = 0, -self.ticked

    def close(self, message: str, sequencer: EventSequencer, out: list[Event]) -> None:
        for incident in self.open:
            sequencer.end(incident, message, out)
        self.open, self.is_open = [], False
        self.values = self.waited = self.ticked = self.fine = 0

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
        return WatchState(self.spec.identity, self.spec.kind, self.rule.save(), self.open, counts)

    def restore(self, state: WatchState) -> None:
        self.rule.restore(state.memory)
        self.open, self.is_open = state.open, len(state.open) > 0
        self.values, self.waited, self.fine, self.reminders = state.counts[:4]
        self.opened, self.opened_at, self.opened_then, self.ticked = state.counts[4:]


def _alert(
    finding: Finding, incident: Incident, reminder: int, sequencer: EventSequencer
) -> AlertEvent:
    kind, message, evidence = finding
    text = label(sequencer.key or None) + "Still open. " * (reminder > 0) + message
    return kind(
        sequencer.key,
        sequencer.take_seq(),
        sequencer.index,
        iso(sequencer.time),
        incident.rule,
        text,
        *evidence,
        incident=incident.id,
        name=incident.name,
        severity=incident.severity,
        reminder=reminder,
    )
