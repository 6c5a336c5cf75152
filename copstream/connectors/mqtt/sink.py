"""Events to an MQTT topic, at QoS 1 where the broker allows it.

An event over the broker's size limit is dropped, and the run then ends with status 1. Events that
the broker refuses for now are sent again, so they may arrive after later ones, but a resolution
never passes its alert. An alert's labels are sent as user properties.
"""

import logging
import queue
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.mqtt.client import Connection, new_client_id, paho
from copstream.connectors.mqtt.source import MqttSource
from copstream.connectors.mqtt.topics import overlap
from copstream.errors import CopstreamError, SettingsError
from copstream.runtime.delivery.transport import (
    Notes,
    Receipt,
    RefusedError,
    Transport,
    UnavailableError,
)
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_HEADER = 10  # bytes at most
_TIMEOUT = 5.0  # seconds without a confirmation
_PASSING = 128, 131, 151  # "unspecified error", "implementation specific error", "quota exceeded"
# A broker may close the connection at control characters and non-characters.
_NOT_IN_STRINGS = re.compile(
    r"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufeff"
    + "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
    + "]"
)


class _OfIncident(msgspec.Struct):
    incident: str | None = None
    labels: dict[str, str] | None = None


_NO_INCIDENT = _OfIncident()


def _properties(labels: dict[str, str] | None) -> Any:
    """Return labels as user properties, which paho leaves out under MQTT 3.1.1."""
    pairs = [pair for pair in (labels or {}).items() if not _NOT_IN_STRINGS.search("".join(pair))]
    if not pairs:
        return None
    properties = paho.Properties(paho.PacketTypes.PUBLISH)
    properties.UserProperty = pairs
    return properties


class _Publisher(Connection):
    """Publishes events, each known by its place in the batch.

    paho keeps unanswered messages and sends them again on reconnecting. It ignores the broker's
    Receive Maximum, so it is never given more than that.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self.unanswered: dict[int, int] = {}  # places, by the message's id
        self.accepted: list[int] = []
        self.refusal: Any = None
        self._answers: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()

    def prepare(self, client: Any) -> None:
        client.on_publish = self._on_publish

    def _on_publish(
        self, _client: Any, _data: Any, number: int, reason: Any, _properties: Any
    ) -> None:
        self._answers.put((number, reason))

    def publish(self, place: int, payload: bytes, properties: Any) -> None:
        qos = min(self.highest_qos, 1)
        message = self.client.publish(self.endpoint.topic, payload, qos, properties=properties)
        self.unanswered[message.mid] = place

    def await_answers(self, leaving: int = 0) -> None:
        """Wait until no more than so many messages are unanswered."""
        while len(self.unanswered) > leaving:
            try:
                number, reason = self._answers.get(timeout=_TIMEOUT)
            except queue.Empty:
                if not self.highest_qos:
                    self.unanswered.clear()  # paho keeps nothing of QoS 0
                raise UnavailableError("the broker does not answer") from None
            place = self.unanswered.pop(number, None)
            if reason.is_failure:
                self.refusal = reason
            elif place is not None:
                self.accepted.append(place)


class MqttTransport(Transport):
    batch = 1000

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint, self.name = endpoint, str(endpoint)
        if "+" in endpoint.topic or "#" in endpoint.topic:
            raise SettingsError(f"{endpoint}: a sink's topic cannot hold + or #")
        endpoint.tls(), endpoint.credentials()  # a wrong setting is an error at the start
        self._publisher = _Publisher(endpoint)

    def label_problem(self, name: str, value: str) -> str | None:
        if found := _NOT_IN_STRINGS.search(name + value):
            return f"MQTT does not allow the character {found[0]!a}"
        return None

    def _replace_client(self) -> None:
        """Start a new client, which publishes the whole batch again."""
        if (client := self._publisher.client) and client.failure:
            log.warning("%s: %s; starting it again", self.name, client.failure)
        self._publisher.disconnect(keep_session=False)
        self._publisher = _Publisher(self.endpoint)
        self.connect(None)

    def check(self) -> str:
        self.connect(None)
        return "it accepts the login; the right to publish cannot be checked without sending"

    def connect(self, notes: Notes | None) -> None:
        if reason := self.endpoint.unreachable():
            raise UnavailableError(reason)
        try:
            self._publisher.connect(new_client_id(), expiry=0)
        except CopstreamError as error:
            kind = RefusedError if self._publisher.was_refused else UnavailableError
            raise kind(str(error).removeprefix(f"{self.name} ")) from None
        if not self._publisher.highest_qos:
            log.warning("%s allows only QoS 0, so a break can lose events", self.name)

    def send(self, events: Sequence[bytes]) -> Receipt:
        """Publish events up to a refusal. Only those that the broker has not taken come again."""
        publisher = self._publisher
        # After a break, the broker may take fewer at once than paho is sending again.
        is_over_limit = len(publisher.unanswered) > publisher.receive_maximum
        if publisher.client is None or publisher.client.failure or is_over_limit:
            self._replace_client()
            publisher = self._publisher
        publisher.await_answers()  # of an earlier try
        too_large = self._publish(events)
        publisher.await_answers()
        places, publisher.accepted = sorted([*publisher.accepted, *too_large]), []
        refusal, publisher.refusal = publisher.refusal, None
        if not places:
            kind = UnavailableError if refusal.value in _PASSING else RefusedError
            raise kind(f"it refused an event ({refusal})")
        return Receipt(places, list(too_large.values()))

    def _publish(self, events: Sequence[bytes]) -> dict[int, str]:
        """Publish what is not yet accepted. Return the places of those too large, with reasons."""
        publisher, too_large = self._publisher, {}
        room = publisher.largest_packet - len(self.endpoint.topic.encode()) - _HEADER
        accepted, incidents = set(publisher.accepted), set[str]()
        for place, event in enumerate(events):
            if place in accepted:
                continue
            is_plain = b'"incident"' not in event and b'"labels"' not in event
            about = _NO_INCIDENT if is_plain else msgspec.json.decode(event, type=_OfIncident)
            if about.incident in incidents:  # its end must not pass an alert that gets refused
                publisher.await_answers()
                incidents.clear()
            publisher.await_answers(publisher.receive_maximum - 1)
            if publisher.refusal is not None:
                break
            properties = _properties(about.labels)
            if (size := len(event) + (len(properties.pack()) if properties else 0)) > room:
                too_large[place] = (
                    f"it takes {publisher.largest_packet:,} bytes a message, and an event has "
                    f"{size:,}; raise its limit or --minsup"
                )
                continue
            publisher.publish(place, event, properties)
            if about.incident:
                incidents.add(about.incident)
        return too_large

    def close(self) -> None:
        self._publisher.disconnect(keep_session=False)


def open_sink(endpoint: Endpoint, source: RecordSource) -> MqttTransport:
    if (
        isinstance(source, MqttSource)
        and source.endpoint.is_on_server_of(endpoint)
        and any(overlap(topic, endpoint.topic) for topic in source.topics)
    ):
        raise SettingsError(
            f"{endpoint} matches the source's topic, so its events would be read back"
        )
    return MqttTransport(endpoint)
