"""The saved state of alerts. It is not compiled, for mypyc loses the types of a struct's fields."""

import math
from typing import Any, ClassVar

import msgspec

from copstream.base.text import label
from copstream.base.times import NO_TIME
from copstream.events import AlertEvent, Event

_CLASSES = {"above": "level", "below": "level", "no-data": "nodata"}  # where not the rule's name


class Incident(msgspec.Struct):
    """What an alert and the event that resolves it share."""

    id: str
    rule: str
    name: str
    severity: str
    # Formats 1 and 2 lack these.
    labels: dict[str, str] | None = None
    group: str = ""  # under `per = "device"`, the identity of its rule
    alert: Any = None  # the one that was sent last

    def __post_init__(self) -> None:
        self.alert = self.alert and as_alert(self.alert)

    def last_alert(self, key: str | None) -> AlertEvent:
        """The alert to send to someone who has not had it."""
        if self.alert is not None:
            return as_alert(self.alert)
        message = f"{label(key or None)}Still open. The alert {self.name} has fired."
        names = {"incident": self.id, "name": self.name, "severity": self.severity}
        return AlertEvent(key, 0, 0, None, self.rule, message, **names)  # type: ignore[arg-type]


def as_alert(alert: Any) -> AlertEvent:
    """Give a stored alert its class again, which is named after its rule."""
    if isinstance(alert, AlertEvent):
        return alert
    for kind in AlertEvent.__subclasses__():
        if kind.__name__.lower() == f"{_CLASSES.get(alert['rule'], alert['rule'])}alert":
            return msgspec.convert(alert, kind)
    return msgspec.convert(alert, AlertEvent)


class FieldNews(Event, frozen=True, gc=False):
    """An alert or a resolution of one field, on its way to become its device's. No sink gets it."""

    type: ClassVar[str] = "field"
    event: Event
    group: str
    moment: int = -1  # the number of its record, or -1 if the clock caused it

    @classmethod
    def of(cls, event: Event, group: str) -> "FieldNews":
        return cls(event.key, 0, event.index, event.time, event, group)


def set_known_at(event: Event, time: str | None) -> None:
    """Change an event that nobody has had yet. It is done in place, for its incident holds it."""
    own = event.event if isinstance(event, FieldNews) else event
    msgspec.structs.force_setattr(own, "known_at", time)


class DeviceIncident(msgspec.Struct):
    incident: Incident
    fields: dict[str, Any]  # the last alert of each one that is in trouble, the oldest first
    updates: int


class WatchState(msgspec.Struct):
    identity: str
    kind: str
    memory: list[list[float]]
    open: list[Incident] = []
    counts: tuple[int, int, int, int, int, int, int, int] = (0, 0, 0, 0, 0, NO_TIME, 0, 0)
    fine_time: int = 0


class AlerterState(msgspec.Struct):
    watches: list[WatchState]
    orphans: list[Incident] = []
    value: float = math.nan
    times: tuple[int, int] = (NO_TIME, NO_TIME)  # as in `EventSequencer`
    is_live: bool = False


class JointState(msgspec.Struct):
    key: str | None
    seq: int
    seen: int
    epoch: int
    names: list[str]
    alerter: AlerterState
    devices: list[DeviceIncident] = []
