"""Brings the incidents that each network sink holds open into line with the run's own."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count

import msgspec

from copstream.base.text import label
from copstream.engine.saved_alerts import Incident
from copstream.events import Event, ResolvedEvent
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.pipeline import Pipeline
from copstream.runtime.stores.store import GroupStore, StateStore

log = logging.getLogger("copstream")

_SETTLED = 2.0  # seconds without a backlog, after which a replay is taken to be over
_SPARE = 1000  # ended incidents that an outbox may remember, if its sink takes no resolutions

Open = dict[str, tuple[str | None, Incident]]  # by id, each with its key


class Reconciler:
    """Does nothing, which suits a run that saves no state. The loop calls each method."""

    def resume(self, is_final: bool) -> None:
        """The state is restored. With `is_final`, no replay will redo what a crash has lost."""

    def turn(self, listened: float) -> None:
        """The source has had no backlog for so many more seconds."""

    def finish(self) -> None:
        """The input has been read to its end."""


def reconciler_for(
    store: StateStore, senders: Sequence[Sender], withheld: Callable[[], frozenset[str]]
) -> Reconciler:
    """`withheld` gives the types of events that are made only for the sinks that name them."""
    senders = [each for each in senders if each.types is None or "alert" in each.types]
    if isinstance(store, GroupStore):
        return _InGroup(store, [each for each in senders if each.transport.tracks_incidents])
    return _AfterRestart(store, senders, withheld) if store.durable else Reconciler()


def _open_in(store: StateStore) -> Open:
    return {
        incident.id: (key, incident)
        for pipeline in store.pipelines()
        for key, incident in pipeline.open_incidents()
    }


def _unused_numbers() -> Iterator[int]:
    """For events that go to one sink only. They are negative, so no series' count is disturbed."""
    return count(-time.time_ns() // 1000, -1)


def _repeats(incidents: Open) -> list[Event]:
    """The last alerts as they were sent. An earlier release did not store them."""
    numbers = _unused_numbers()
    return [
        incident.last_alert(key)
        if incident.alert is not None
        else msgspec.structs.replace(incident.last_alert(key), seq=next(numbers))
        for key, incident in incidents.values()
    ]


class _AfterRestart(Reconciler):
    """Under --state. An outbox is saved with each event, so after a crash it is ahead of the state.

    A replay closes most of that gap, so the two are compared only once it is over.
    """

    def __init__(
        self, store: StateStore, senders: Sequence[Sender], withheld: Callable[[], frozenset[str]]
    ) -> None:
        self._store, self._senders, self._withheld = store, senders, withheld
        self._listened = 0.0
        self._dropped: dict[Sender, int] = {}  # by each, when it was last compared
        self._most = dict.fromkeys(senders, _SPARE)
        for sender in senders:
            sender.remembers_incidents = True

    def resume(self, is_final: bool) -> None:
        incidents = _open_in(self._store) if self._senders else {}
        for sender in self._senders:
            if sender.outbox.predates_incidents:
                sender.assume_given(_repeats(incidents))
            elif sender.outbox.is_new and incidents:
                self._send(sender, _repeats(incidents))
            if is_final:
                self._compare(sender)
            self._most[sender] += 2 * len(incidents)

    def turn(self, listened: float) -> None:
        self._listened += listened
        for sender in self._senders:
            if self._listened >= _SETTLED and self._is_in_doubt(sender):
                self._compare(sender)
            elif len(sender.outbox.incidents) > self._most[sender]:
                if not self._takes_resolutions(sender):
                    sender.outbox.forget(sender.outbox.incidents - _open_in(self._store).keys())
                self._most[sender] = 2 * len(sender.outbox.incidents) + _SPARE

    def finish(self) -> None:
        for sender in filter(self._is_in_doubt, self._senders):
            self._compare(sender)

    def _is_in_doubt(self, sender: Sender) -> bool:
        return self._dropped.get(sender) != sender.overflowed and not sender.is_full

    def _takes_resolutions(self, sender: Sender) -> bool:
        if sender.types is not None:
            return "resolved" in sender.types
        return "resolved" not in self._withheld() and any(
            isinstance(each, MiningPipeline) and "resolved" in each.settings.emit
            for each in self._store.pipelines()
        )

    def _compare(self, sender: Sender) -> None:
        self._dropped[sender] = sender.overflowed
        incidents, outbox, numbers = _open_in(self._store), sender.outbox, _unused_numbers()
        ended = outbox.incidents - incidents.keys()
        if not self._takes_resolutions(sender):
            outbox.forget(ended)
            ended = set()
        resolutions = [_resolution(alert, next(numbers)) for alert in outbox.alerts_of(ended)]
        # A service that knows an alert by its name would end a newer one of that name too.
        hit = {(each.key, each.name) for each in resolutions if sender.transport.refresh_every}
        # Each gets a new number, or a sink that had it before its resolution would drop it.
        alerts = [
            msgspec.structs.replace(incident.last_alert(key), seq=next(numbers))
            for key, incident in incidents.values()
            if incident.id not in outbox.incidents or (key, incident.name) in hit
        ]
        if resolutions or alerts:
            self._send(sender, [*resolutions, *alerts])

    def _send(self, sender: Sender, events: list[Event]) -> None:
        ended = sum(event.type == "resolved" for event in events)
        text = "%s is brought up to date on incidents: %d open, %d ended"
        log.info(text, sender, len(events) - ended, ended)
        sender.write(events)


def _resolution(body: bytes, seq: int) -> ResolvedEvent:
    alert = msgspec.json.decode(body)
    message = f"{label(alert['key'] or None)}This incident is no longer open. "
    message += "If the trouble goes on, a new alert follows."
    return msgspec.convert(
        alert | {"type": "resolved", "seq": seq, "message": message}, ResolvedEvent
    )


class _InGroup(Reconciler):
    """Under --group, the worker that gets a partition repeats its open incidents to the pagers.

    No outbox is saved, so it cannot tell what a pager has had. A pager knows a repeat by its id.
    """

    def __init__(self, store: StateStore, senders: Sequence[Sender]) -> None:
        self._store, self._senders = store, senders
        self._pipelines: list[Pipeline] = []
        for sender in senders:
            sender.remembers_incidents = True

    def turn(self, listened: float) -> None:
        if not self._senders or (pipelines := list(self._store.pipelines())) == self._pipelines:
            return
        self._pipelines, incidents = pipelines, _open_in(self._store)
        for sender in self._senders:
            given = sender.outbox.incidents
            sender.hand_over(given - incidents.keys())
            if new := {name: each for name, each in incidents.items() if name not in given}:
                sender.write(_repeats(new))

    def finish(self) -> None:
        self.turn(0.0)
