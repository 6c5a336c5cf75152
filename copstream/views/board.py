"""Tracks the alerts and open incidents of each series, for the views that list several."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

from copstream.base.records import Records
from copstream.engine.saved_alerts import Incident
from copstream.events import AlertEvent, Event, ResolvedEvent, TogetherAlert

Key = str | None

MOST_ALERTS = 200
_ROOMY = 300  # series; further ones keep fewer alerts each
_WEIGHTS = {"critical": 3, "error": 2, "warning": 1}


def series_of(alert: AlertEvent) -> list[Key]:
    """Return an alert's series. One about a whole record belongs to each field that it blames."""
    if isinstance(alert, TogetherAlert):
        return Records(columns=tuple(alert.fields)).series_names(alert.key)
    return [alert.key]


class Board:
    """The alerts and open incidents of each series.

    Alerts about the whole source have the empty key.
    """

    def __init__(self) -> None:
        self.alerts: dict[Key, deque[AlertEvent]] = {}
        self.counts = Counter[Key]()
        self.open: dict[Key, list[Incident]] = {}
        self.troubles = Counter[Key]()  # alerts, less those that only inform
        self._blamed: dict[Key, list[Key]] = {}  # by the last alert on the records of a key
        self._ends: dict[str | None, int] = {}

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, AlertEvent) and not event.reminder:
                if isinstance(event, TogetherAlert):
                    self._blamed[event.key] = series_of(event)
                for key in series_of(event):
                    self._add(key, event)

    def _add(self, key: Key, alert: AlertEvent) -> None:
        if key not in self.alerts:
            self.alerts[key] = deque(maxlen=MOST_ALERTS if len(self.alerts) < _ROOMY else 3)
        self.alerts[key].append(alert)
        self.counts[key] += 1
        self.troubles[key] += alert.severity in _WEIGHTS

    def take_ends(self, events: Iterable[Event], key: Key) -> None:
        """Record where a key's incidents were resolved. Only reports on finished series call it."""
        kept = {alert.incident for alert in self.alerts.get(key, ())}
        for event in events:
            if isinstance(event, ResolvedEvent) and event.incident in kept:
                self._ends[event.incident] = event.index

    def note_open(self, incidents: Iterable[tuple[Key, Incident]]) -> None:
        """Replace the open incidents with the miners', which also survive a restart."""
        self.open = {}
        for key, incident in incidents:
            keys = self._blamed.get(key, [""]) if incident.rule == "together" else [key]
            for each in keys if incident.severity in _WEIGHTS else ():
                self.open.setdefault(each, []).append(incident)

    def ranked(self, keys: Iterable[Key]) -> list[Key]:
        """Sort keys by their worst open incident, then by their number of alerts."""

        def trouble(key: Key) -> tuple[int, int]:
            weights = [_WEIGHTS[each.severity] for each in self.open.get(key, ())]
            return max(weights, default=0), self.troubles[key]

        return sorted(keys, key=trouble, reverse=True)

    def tally(self, keys: Iterable[Key]) -> dict[str, int]:
        kinds = Counter(
            "open" if key in self.open else "past" if self.troubles[key] else "calm" for key in keys
        )
        return {kind: kinds[kind] for kind in ("open", "past", "calm")}

    def incidents(self, key: Key, most: int = MOST_ALERTS) -> list[dict[str, Any]]:
        """Return a key's latest incidents, each with its alert's evidence."""
        ids = {each.id for each in self.open.get(key, ())}
        return [
            alert.to_dict()
            | {"open": alert.incident in ids, "end": self._ends.get(alert.incident)}
            | ({"series": series_of(alert)} if isinstance(alert, TogetherAlert) else {})
            for alert in sorted(self.alerts.get(key, ()), key=attrgetter("index"))[-most:]
        ]

    def forget(self, keys: Sequence[Key]) -> None:
        for key in keys:
            for kept in self.alerts, self.counts, self.troubles, self._blamed, self.open:
                kept.pop(key, None)
