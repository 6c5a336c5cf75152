"""Incidents to Prometheus's Alertmanager, which forgets an alert that is not repeated."""

import os
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import msgspec

from copstream.base.times import SECOND, parse_duration
from copstream.connectors.digest import Fields
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.webhook.client import HttpTransport, TooLargeError, send_halving
from copstream.runtime.delivery.transport import Notes, Receipt
from copstream.runtime.source import RecordSource

_RESEND = "COPSTREAM_ALERTMANAGER_RESEND"
_OWN_LABELS = "alertname", "rule", "series", "severity", "incident"

_Labels = frozenset[tuple[str, str]]


class Alertmanager(HttpTransport):
    """Sends alerts to Alertmanager.

    Open ones are stored as notes, by incident, to be resent. Alertmanager knows an alert by its
    labels alone, so one whose labels an open incident already has gets the label `incident` too.
    """

    tracks_incidents = True

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint.or_path("/api/v2/alerts"), shares_login=True)
        self.refresh_every = parse_duration(os.environ.get(_RESEND) or "30s", _RESEND) / SECOND

    def label_problem(self, name: str, value: str) -> str | None:
        return _name_problem(name)

    def connect(self, notes: Notes) -> None:
        super().connect(notes)
        self._notes = notes
        self._open: dict[str, Fields] = {}
        renamed: dict[str, bytes | None] = {}
        for name, body in notes.notes().items():
            alert = msgspec.json.decode(body)
            self._open[incident := _incident(alert)] = alert
            if name != incident:  # an earlier release stored it by rule and series
                renamed |= {name: None, incident: body}
        if renamed:
            notes.note(renamed)
        self._firing = set(map(_labels, self._open.values()))

    def send(self, events: Sequence[bytes]) -> Receipt:
        receipt = send_halving(events, self._post_some)
        if receipt.dropped and (event := msgspec.json.decode(events[0]))["type"] == "resolved":
            self._store({_incident(_alert(event, datetime.now(UTC))): None})  # so that it lapses
        return receipt

    def _post_some(self, events: Sequence[bytes]) -> int:
        """Post the oldest events up to one that depends on another, and return their number.

        Within one request, their order would not count.
        """
        now, alerts = datetime.now(UTC), list[Fields]()
        changes: dict[str, Fields | None] = {}
        touched: set[_Labels] = set()
        for event in map(msgspec.json.decode, events):
            alert = _alert(event, now)
            incident = _incident(alert)
            opened = self._open.get(incident)
            involved = {_labels(alert), _labels(opened or alert)}
            if incident in changes or involved & touched:
                break
            touched |= involved
            alert = self._placed(alert, opened)
            if event["type"] == "resolved":
                changes[incident] = None
                alerts.append((opened or alert) | {"endsAt": now})
                continue
            if opened and _labels(opened) != _labels(alert):  # its severity has changed
                alerts.append(opened | {"endsAt": now})
            changes[incident] = alert
            alerts.append(alert)
        self.post(msgspec.json.encode(alerts))
        self._store(changes)
        return len(changes)

    def _placed(self, alert: Fields, opened: Fields | None) -> Fields:
        """Return the alert as an update of `opened`, and with labels that no other incident has."""
        if opened:
            alert = alert | {"startsAt": opened["startsAt"]}
            if _labels(opened) == _labels(alert):
                return alert
        if _labels(alert) in self._firing or (opened and "incident" in opened["labels"]):
            return alert | {"labels": alert["labels"] | {"incident": _incident(alert)}}
        return alert

    def _store(self, changes: dict[str, Fields | None]) -> None:
        self._notes.note(
            {name: msgspec.json.encode(alert) if alert else None for name, alert in changes.items()}
        )
        for incident, alert in changes.items():
            if before := self._open.pop(incident, None):
                self._firing.discard(_labels(before))
            if alert:
                self._open[incident] = alert
                self._firing.add(_labels(alert))

    def forget(self, incidents: Collection[str]) -> None:
        if known := self._open.keys() & incidents:
            self._store(dict.fromkeys(known))

    def refresh(self) -> None:
        alerts = list(map(msgspec.json.encode, self._open.values()))
        start, size, refusal = 0, self.batch, None
        while some := alerts[start : start + size]:
            try:
                self.post(b"[%b]" % b",".join(some))
            except TooLargeError as error:
                if len(some) > 1:
                    size = len(some) // 2
                    continue
                refusal = error  # the others must not lapse for it
            start += len(some)
        if refusal:
            raise refusal


def _name_problem(name: str) -> str | None:
    if name in _OWN_LABELS:
        return f"copstream sets {', '.join(_OWN_LABELS)} itself"
    if not re.fullmatch(r"(?!__)[A-Za-z_][A-Za-z0-9_]*", name):
        return "a name may hold only A to Z, a to z, digits and _, and not start with a digit or __"
    return None


def _labels(alert: Fields) -> _Labels:
    return frozenset(alert["labels"].items())


def _incident(alert: Fields) -> str:
    labels = alert["labels"]
    incident: str | None = alert["annotations"].get("incident")
    return incident or msgspec.json.encode([labels["alertname"], labels.get("series")]).decode()


def _alert(event: Fields, now: datetime) -> Fields:
    # An incident that opened before this sink was added may have labels that were never checked.
    given = event.get("labels") or {}
    labels = {name: text for name, text in given.items() if not _name_problem(name)} | {
        "alertname": event.get("name") or event["rule"],
        "rule": event["rule"],
        "series": event["key"],
        "severity": event.get("severity"),
    }
    annotations = {
        "summary": event["message"],
        "incident": event.get("incident"),
        "fields": ", ".join(event.get("fields") or ()),
    }
    return {
        "labels": {name: text for name, text in labels.items() if text},
        "annotations": {name: text for name, text in annotations.items() if text},
        # A device's clock may be ahead, and an alert that ends before it starts is refused.
        "startsAt": min(datetime.fromisoformat(event["time"]), now) if event["time"] else now,
    }


def open_sink(endpoint: Endpoint, source: RecordSource) -> Alertmanager:
    return Alertmanager(endpoint)
