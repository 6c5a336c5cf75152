"""Incidents to PagerDuty's Events API, version 2."""

import hashlib
import re
from collections.abc import Sequence

import msgspec

from copstream.base.system.secrets import secret
from copstream.connectors.digest import Fields, urgency
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import one_line
from copstream.connectors.webhook.client import HttpTransport, StatusError, TooLargeError
from copstream.errors import SettingsError
from copstream.runtime.delivery.transport import Receipt
from copstream.runtime.source import RecordSource

_KEY = "COPSTREAM_PAGERDUTY_KEY"
_LONGEST_ID, _LONGEST_SUMMARY = 255, 1024
_BACKLOG = 20  # events, beyond which the urgent go first
_BAD_REQUEST = 400
# PagerDuty answers a wrong key with 400 too. A web page comes from a proxy or a wrong address.
_BAD_SET_UP = re.compile(rb"(?i)(routing|integration|service)[ _-]?key|<html")
_LABELS_IN_PAYLOAD = "component", "group"


class PagerDuty(HttpTransport):
    """Sends incidents to PagerDuty. The key is added on sending, so the outbox never holds it."""

    tracks_incidents = True
    batch = 2000

    def __init__(self, endpoint: Endpoint, key: str) -> None:
        super().__init__(endpoint.or_path("/v2/enqueue"), shares_login=False, secrets=[key])
        self._key = key
        self._hurry = False

    def send(self, events: Sequence[bytes]) -> Receipt:
        """Send one event, which is all that a request takes.

        In a backlog the most urgent goes first.
        """
        fields = [msgspec.json.decode(event) for event in events]
        self._hurry = len(fields) > (1 if self._hurry else _BACKLOG)
        first = min(fields, key=urgency) if self._hurry else fields[0]
        place = [event["key"] for event in fields].index(first["key"])  # a series stays in order
        try:
            self.post(msgspec.json.encode({"routing_key": self._key} | _body(fields[place])))
        except StatusError as error:
            is_invalid = error.status == _BAD_REQUEST and not _BAD_SET_UP.search(error.answer)
            if not (is_invalid or isinstance(error, TooLargeError)):
                raise
            return Receipt([place], [str(error)])
        return Receipt([place])


def _body(event: Fields) -> Fields:
    incident = event.get("incident") or f"{event['key']}/{event['rule']}/{event['seq']}"
    if len(incident.encode()) > _LONGEST_ID:
        incident = hashlib.sha256(incident.encode()).hexdigest()
    if event["type"] == "resolved":
        return {"event_action": "resolve", "dedup_key": incident}
    summary = one_line(event["message"]).encode()[:_LONGEST_SUMMARY].decode(errors="ignore")
    payload = {
        "summary": summary,
        "source": one_line(event["key"] or "").strip()[:_LONGEST_ID] or "copstream",
        "severity": event.get("severity") or "error",
        "class": event["rule"],
        "custom_details": event,
    }
    labels = event.get("labels") or {}
    payload |= {name: one_line(labels[name]) for name in _LABELS_IN_PAYLOAD if name in labels}
    if event["time"]:
        payload["timestamp"] = event["time"]
    return {"event_action": "trigger", "dedup_key": incident, "payload": payload}


def open_sink(endpoint: Endpoint, source: RecordSource) -> PagerDuty:
    if not (key := secret(_KEY)):
        raise SettingsError(f"a PagerDuty sink needs its integration key in {_KEY}")
    return PagerDuty(endpoint, key)
