"""Runs the alert rules that go by the clock, such as `stale`."""

import time

from copstream.base.times import SECOND
from copstream.engine.alerts.alerter import Alerter
from copstream.events import Event
from copstream.runtime.deadlines import Deadlines


class Timers:
    """Visits only the alerters that have had a value since the last `wait`, or are due."""

    def __init__(self) -> None:
        self.heard: dict[Alerter, None] = {}  # those that may have had a value, in order
        self._clock = 0  # nanoseconds spent listening
        self._deadlines = Deadlines[Alerter]()

    def add(self, alerter: Alerter) -> None:
        """Take on one that was restored or has new rules, and visit it at the next `wait`."""
        alerter.visited_at = self._clock
        self._deadlines.set(alerter, self._clock)

    def discard(self, alerter: Alerter) -> None:
        self.heard.pop(alerter, None)
        self._deadlines.discard(alerter)

    def wait(self, seconds: float, out: list[Event]) -> list[Alerter]:
        """Let so much time pass. Returns the alerters whose incidents have changed."""
        self._clock += round(seconds * SECOND)
        for alerter in self.heard:
            if not alerter.was_silent or alerter.visited_at < 0:
                self._schedule(alerter)
        self.heard.clear()
        changed, now = [], time.time_ns()
        for alerter in self._deadlines.pop_due(self._clock):
            self.catch_up(alerter)
            if alerter.check_clock(now, out):
                changed.append(alerter)
            self._schedule(alerter)
        return changed

    def catch_up(self, alerter: Alerter) -> None:
        """Tell it how much time has passed, as is needed before it is judged or saved."""
        if alerter.was_silent and alerter.visited_at >= 0:
            alerter.pass_time(self._clock - alerter.visited_at)
            alerter.visited_at = self._clock

    def _schedule(self, alerter: Alerter) -> None:
        alerter.visited_at, alerter.was_silent = self._clock, True
        if (left := alerter.time_left()) >= 0:
            self._deadlines.set(alerter, self._clock + left)
