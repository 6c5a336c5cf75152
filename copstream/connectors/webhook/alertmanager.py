"""Incidents to Prometheus's Alertmanager, which forgets an alert that is not repeated."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from copstream.base.times import SECOND, parse_duration
from copstream.connectors.digest import Fields
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.webhook.client import HttpTransport
from copstream.runtime.delivery.transport import Notes, Receipt
from copstream.runtime.source import RecordSource

_RESEND = "COPSTREAM_ALERTMANAGER_RESEND"


class Alertmanager(HttpTransport):
    """Sends alerts to Alertmanager.

    Open ones are stored as notes, by rule and series, to be resent.
    """

    tracks_incidents = True

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint.or_path("/api/v2/alerts"), shares_login=True)
        self.refresh_every = parse_duration(os.environ.get(_RESEND) or "30s", _RESEND) / SECOND

    def connect(self, notes: Notes) -> None:
        super().connect(notes)
        self._notes, self._open = notes, notes.notes()

    def send(self, events: Sequence[bytes]) -> Receipt:
        now, alerts = datetime.now(UTC), []
        changes: dict[str, bytes | None] = {}
        for event in map(msgspec.json.decode, events):
            alert = _alert(event, now)
            name = msgspec.json.encode([alert["labels"]["alertname"], event["key"]]).decode()
            if name in changes:  # within one request, their order would not count
                break
            resolved = event["type"] == "resolved"
            if name in self._open and (resolved or event.get("reminder")):
                opened = msgspec.json.decode(self._open[name])
                alert = opened if resolved else alert | {"startsAt": opened["startsAt"]}
            changes[name] = None if resolved else msgspec.json.encode(alert)
            alerts.append(alert | {"endsAt": now} if resolved else alert)
        self.post(msgspec.json.encode(alerts))
        self._notes.note(changes)
        for name, body in changes.items():
            if body:
                self._open[name] = body
            else:
                self._open.pop(name, None)
        return Receipt(range(len(alerts)))

    def refresh(self) -> None:
        alerts = list(self._open.values())
        for start in range(0, len(alerts), self.batch):
            self.post(b"[%b]" % b",".join(alerts[start : start + self.batch]))


def _alert(event: Fields, now: datetime) -> Fields:
    labels = {
        "alertname": event.get("name") or event["rule"],
        "rule": event["rule"],
        "series": event["key"],
        "severity": event.get("severity"),
    }
    annotations = {"summary": event["message"], "incident": event.get("incident")}
    return {
        "labels": {name: text for name, text in labels.items() if text},
        "annotations": {name: text for name, text in annotations.items() if text},
        # A device's clock may be ahead, and an alert that ends before it starts is refused.
        "startsAt": min(datetime.fromisoformat(event["time"]), now) if event["time"] else now,
    }


def open_sink(endpoint: Endpoint, source: RecordSource) -> Alertmanager:
    return Alertmanager(endpoint)
