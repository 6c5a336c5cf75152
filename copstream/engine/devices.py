"""`per = "device"`: joins the incidents of a record's fields into one."""

from collections.abc import Iterable, Sequence

import msgspec

from copstream.base.text import label
from copstream.engine.saved_alerts import DeviceIncident, FieldNews, Incident, as_alert
from copstream.events import AlertEvent, Event, ResolvedEvent

_NAMED = 8  # fields in a message


class DeviceIncidents:
    """The open incidents of one device, one for each rule at most.

    Its events have a `seq` of 0, which the caller replaces.
    """

    def __init__(self, key: str | None, saved: Iterable[DeviceIncident] = ()) -> None:
        self.key = key
        self.open = {each.incident.group: each for each in saved}

    def take(self, news: Sequence[tuple[str, FieldNews]]) -> list[Event]:
        """Take what one record or one tick of the clock has done to some fields.

        They count together, so a device that dies pages once, and an incident that passes from one
        field to another stays open.
        """
        events = []
        for group in dict.fromkeys(each.group for _, each in news):
            own = sorted(
                ((field, each.event) for field, each in news if each.group == group),
                key=lambda pair: pair[0],
            )
            if event := self._take_for_rule(group, own):
                events.append(event)
        return events

    def _take_for_rule(self, group: str, news: list[tuple[str, Event]]) -> Event | None:
        known = self.open.get(group)
        before = dict(known.fields) if known else {}
        fields, is_reminder = dict(before), False
        for field, event in news:
            if isinstance(event, AlertEvent):
                # Each field reminds at its own pace, so only the oldest speaks for the device.
                is_reminder |= event.reminder > 0 and field == next(iter(fields), None)
                fields[field] = event
            else:
                fields.pop(field, None)
        field, last = news[-1]
        if not fields:
            return self._resolved(self.open.pop(group).incident, field, last) if known else None
        if known and fields.keys() == before.keys() and not is_reminder:
            known.fields = fields
            return None
        field = next((name for name in fields if name not in before), next(iter(fields)))
        alert = as_alert(fields[field])
        if known is None:
            names = (str(alert.incident), alert.rule, str(alert.name), str(alert.severity))
            known = self.open[group] = DeviceIncident(Incident(*names, alert.labels, group), {}, -1)
        known.fields, known.updates = fields, known.updates + 1
        known.incident.severity = str(alert.severity)
        known.incident.alert = event = msgspec.structs.replace(
            alert,
            key=self.key,
            index=last.index,
            time=last.time,
            known_at=last.known_at,
            message=self._message(known, f"{field}: {alert.message}"),
            incident=known.incident.id,
            reminder=known.updates,
            labels=known.incident.labels,
            fields=sorted(fields),
        )
        return event

    def _message(self, known: DeviceIncident, sentence: str) -> str:
        names = sorted(known.fields)
        listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (
            len(names) > _NAMED
        )
        start = label(self.key) + "Still open. " * (known.updates > 0)
        return (
            start
            + f"{len(names):,} fields are in trouble: {listed}. " * (len(names) > 1)
            + sentence
        )

    def _resolved(self, incident: Incident, field: str, last: Event) -> Event:
        assert isinstance(last, ResolvedEvent)
        return msgspec.structs.replace(
            last,
            key=self.key,
            message=f"{label(self.key)}No field is in trouble now. {field}: {last.message}",
            incident=incident.id,
            labels=incident.labels,
        )
