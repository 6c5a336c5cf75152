"""Tracks the incidents of each series, for the views that list them."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

from copstream.base.records import series_name
from copstream.base.times import NO_TIME, SECOND, to_time
from copstream.engine.saved_alerts import Incident, as_alert
from copstream.events import AlertEvent, Event, ResolvedEvent
from copstream.runtime.stores.incident_log import LoggedIncident

Key = str | None

MOST_ALERTS = 200
_ROOMY = 300  # series; further ones keep fewer alerts each
_FEW = 5
_GONE = 1000  # incidents of series that have been forgotten
_WEIGHTS = {"critical": 3, "error": 2, "warning": 1}


@dataclass(slots=True, eq=False)
class Entry:
    """One incident. Its times are nanoseconds: those of the values, or else of the clock."""

    alert: AlertEvent  # the one that opened it
    series: list[Key]  # those that it belongs to, the worst first
    number: int  # a later one has a higher number
    opened: int
    silent_since: int = NO_TIME  # by the clock, if the trouble is that nothing comes
    is_open: bool = True
    resolved: int = NO_TIME
    end: int | None = None  # the index at which it was resolved, where that is known
    resolution: str | None = None
    is_gone: bool = False  # whether its series has been forgotten since
    # For each field of a device: the alert that named it, and whether the evidence is that field's.
    joined: dict[Key, tuple[AlertEvent, bool]] = field(default_factory=dict)


class Board:
    """The incidents of each series. Those of the whole source have the empty key.

    `clock` gives the time of an event that has none.
    """

    def __init__(self, clock: Callable[[], int] = time.time_ns) -> None:
        self.counts = Counter[Key]()
        self.troubles = Counter[Key]()  # alerts, less those that only inform
        self.total = 0
        self.open: dict[Key, list[AlertEvent]] = {}  # as of `note_open`, less those that inform
        self.series_from: Callable[[Key], list[Key]] = lambda name: [name]  # one for each bar size
        self._clock = clock
        self._entries: dict[Key, deque[Entry]] = {}
        self._gone = deque[Entry](maxlen=_GONE)
        self._open: dict[str | None, Entry] = {}

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, AlertEvent):
                self._take_alert(event, to_time(event.time) if event.time else self._clock())
            elif isinstance(event, ResolvedEvent) and (entry := self._close(event.incident)):
                entry.resolved = to_time(event.time) if event.time else self._clock()
                entry.end, entry.resolution = event.index, event.message

    def _take_alert(self, alert: AlertEvent, opened: int) -> Entry:
        """A later alert of an incident may name more fields."""
        if (entry := self._open.get(alert.incident)) is None:
            self.total += 1
            entry = self._open[alert.incident] = Entry(alert, [], self.total, opened)
            if silent := getattr(alert, "silent_seconds", 0.0):
                entry.silent_since = max(self._clock() - int(silent * SECOND), NO_TIME)
        new = [key for key in self._series_of(alert) if key not in entry.series]
        for key in new:
            entry.series.append(key)
            room = MOST_ALERTS if len(self._entries) < _ROOMY else _FEW
            self._entries.setdefault(key, deque(maxlen=room)).append(entry)
            self.counts[key] += 1
            self.troubles[key] += alert.severity in _WEIGHTS
            if alert.rule != "together" and getattr(alert, "fields", None):
                entry.joined[key] = alert, key == new[0]
        return entry

    def _series_of(self, alert: AlertEvent) -> list[Key]:
        """An alert about a record or a device belongs to each field that it names."""
        if not (fields := getattr(alert, "fields", None)):
            return [alert.key]
        names = [series_name(alert.key, each) for each in fields]
        return list(chain(*map(self.series_from, names))) if alert.rule == "together" else names

    def _close(self, incident: str | None) -> Entry | None:
        if entry := self._open.pop(incident, None):
            entry.is_open = False
        return entry

    def restore(self, logged: Iterable[LoggedIncident]) -> None:
        """Take the incidents of earlier runs, the oldest first."""
        for each in logged:
            entry = self._take_alert(as_alert(each.alert), to_time(each.opened))
            if entry.silent_since != NO_TIME:
                silent = 0 if entry.alert.time else int(each.alert["silent_seconds"] * SECOND)
                entry.silent_since = entry.opened - silent
            if each.resolved and self._close(each.incident):
                entry.resolved, entry.resolution = to_time(each.resolved), each.resolution

    def note_open(self, incidents: Iterable[tuple[Key, Incident]]) -> None:
        """Have just the miners' incidents open, for not every change comes with an event."""
        now = {each.id: (key, each) for key, each in incidents}
        for incident in self._open.keys() - now.keys():
            self._close(incident)
        self.take(each.last_alert(key) for key, each in now.values() if each.id not in self._open)
        self.open = {}
        for entry in self._open.values():
            for key in entry.series if entry.alert.severity in _WEIGHTS else ():
                self.open.setdefault(key, []).append(entry.alert)

    def ranked(self, keys: Iterable[Key]) -> list[Key]:
        """Sort keys by their worst open incident, then by their number of alerts."""

        def trouble(key: Key) -> tuple[int, int]:
            weights = [_WEIGHTS[str(each.severity)] for each in self.open.get(key, ())]
            return max(weights, default=0), self.troubles[key]

        return sorted(keys, key=trouble, reverse=True)

    def entries(self, key: Key, most: int = MOST_ALERTS) -> list[Entry]:
        """Return a key's latest incidents and all of its open ones, the oldest first."""
        still_open = (self._open.get(each.incident) for each in self.open.get(key, ()))
        own = {*list(self._entries.get(key, ()))[-most:], *filter(None, still_open)}
        return sorted(own, key=lambda entry: entry.number)

    def latest(self, most: int) -> list[Entry]:
        """Return incidents of all series: the open ones, then the newest of the others."""
        every = {*self._open.values(), *self._gone, *chain(*self._entries.values())}
        return sorted(every, key=lambda each: (each.is_open, each.opened, each.number))[::-1][:most]

    def gone(self, key: Key) -> list[Entry]:
        """Return the incidents that a key had before it was forgotten."""
        return [each for each in self._gone if key in each.series]

    def forget(self, keys: Sequence[Key]) -> None:
        """A key that comes again is a new series, so its incidents are only listed from now on."""
        for key in keys:
            for entry in self._entries.pop(key, ()):
                self._gone.extend([] if entry.is_gone else [entry])
                entry.is_gone = True
            for kept in self.counts, self.troubles, self.open:
                kept.pop(key, None)
