"""Makes the events of one series' incidents, and numbers all of its events.

An incident keeps the labels that it opened with. If records have no time, an alert from a live
source has the time of arrival, so that its id differs from those of earlier runs. A clock that is
set back gives no id twice.
"""

import msgspec
from mypy_extensions import i64

from copstream.base.text import label
from copstream.base.times import NO_TIME, iso
from copstream.engine.alerts.rule import Finding
from copstream.engine.saved_alerts import FieldNews, Incident
from copstream.events import Event, ResolvedEvent


class EventSequencer:
    """Numbers and dates the events of one series.

    The events of an incident that is `per` device take no number. They go out as `FieldNews`.
    """

    def __init__(self, key: str | None, tells_ends: bool) -> None:
        self.key = key
        self.tells_ends = tells_ends
        self.unsent: list[Event] | None = None  # takes the resolutions that are not told
        self.seq: i64 = 0  # of the series' next event, of any type
        self.index: i64 = 0
        self.own_time: i64 = NO_TIME  # of the newest value, if it has one
        self.time: i64 = NO_TIME  # that, or else when it arrived
        self.epoch: i64 = 0  # tells this history of a live series from one that was forgotten

    def take_seq(self) -> i64:
        self.seq += 1
        return self.seq - 1

    def alert(self, finding: Finding, incident: Incident, reminder: int, out: list[Event]) -> None:
        kind, message, evidence = finding
        is_own = not incident.group
        event = kind(
            self.key,
            self.take_seq() if is_own else i64(0),
            self.index,
            iso(self.time),
            incident.rule,
            label(self.key or None) + "Still open. " * (reminder > 0) + message
            if is_own
            else message,
            *evidence,
            incident=incident.id,
            name=incident.name,
            severity=incident.severity,
            reminder=reminder,
            labels=incident.labels,
        )
        incident.alert = event
        out.append(event if is_own else FieldNews.of(event, incident.group))

    def end(self, incident: Incident, message: str, out: list[Event]) -> None:
        is_own = not incident.group
        is_told, unsent = self.tells_ends or not is_own, self.unsent
        if is_told or unsent is not None:
            event = ResolvedEvent(
                self.key,
                self.take_seq() if is_own and is_told else i64(0),
                self.index,
                iso(self.time),
                incident.rule,
                label(self.key or None) + message if is_own else message,
                incident.id,
                incident.name,
                incident.severity,
                incident.labels,
            )
            if is_told:
                out.append(event if is_own else FieldNews.of(event, incident.group))
            elif unsent is not None:
                unsent.append(event)

    def announce(self, incidents: list[Incident], out: list[Event]) -> None:
        """Send the last alerts of these open incidents as first ones, for nobody has had them."""
        for incident in incidents:
            alert = incident.last_alert(self.key)
            event = msgspec.structs.replace(alert, seq=int(self.take_seq()), reminder=0)
            incident.alert = event
            out.append(event)
