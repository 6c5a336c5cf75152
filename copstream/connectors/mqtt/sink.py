"""Events to an MQTT topic, at QoS 1 where the broker allows it."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.mqtt.client import Connection, new_client_id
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


class _Publisher(Connection):
    """Publishes messages. paho keeps unacknowledged ones, and sends them again on reconnecting."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._unconfirmed = 0
        self._refusal: Any = None
        self._change = threading.Condition()

    def prepare(self, client: Any) -> None:
        client.on_publish, self._unconfirmed = self._on_publish, 0

    def _on_publish(
        self, _client: Any, _data: Any, _id: int, reason: Any, _properties: Any
    ) -> None:
        with self._change:
            self._unconfirmed = max(self._unconfirmed - 1, 0)
            if reason.is_failure:
                self._refusal = reason
            self._change.notify()

    def publish(self, payload: bytes) -> None:
        with self._change:
            self._unconfirmed += 1
        self.client.publish(self.endpoint.topic, payload, qos=min(self.highest_qos, 1))

    def confirm(self) -> Any:
        """Wait for the broker's answers, and return its refusal if there was one."""
        with self._change:
            while self._unconfirmed:
                if not self._change.wait(_TIMEOUT):
                    self._unconfirmed *= bool(self.highest_qos)  # paho keeps nothing of QoS 0
                    raise UnavailableError("the broker does not answer")
            refusal, self._refusal = self._refusal, None
        return refusal


class MqttTransport(Transport):
    batch = 1000

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint, self.name = endpoint, str(endpoint)
        if "+" in endpoint.topic or "#" in endpoint.topic:
            raise SettingsError(f"{endpoint}: a sink's topic cannot hold + or #")
        endpoint.tls(), endpoint.credentials()  # a wrong setting is an error at the start
        self._publisher = _Publisher(endpoint)
        self._published: Receipt | None = None  # what awaits the broker's answers

    def _replace_client(self) -> None:
        """Replace a client whose thread has died. Unacknowledged events are published again."""
        if client := self._publisher.client:
            log.warning("%s: %s; starting it again", self.name, client.failure)
        self._publisher.disconnect(keep_session=False)
        self._publisher, self._published = _Publisher(self.endpoint), None
        self.connect(None)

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
        if self._publisher.client is None or self._publisher.client.failure:
            self._replace_client()
        if self._published is None or not self._publisher.highest_qos:
            largest, dropped = self._publisher.largest_packet, []
            room = largest - len(self.endpoint.topic.encode()) - _HEADER
            for event in events:
                if len(event) <= room:
                    self._publisher.publish(event)
                else:
                    dropped.append(
                        f"it takes {largest:,} bytes a message, and an event has "
                        f"{len(event):,}; raise its limit or --minsup"
                    )
            self._published = Receipt(range(len(events)), dropped)
        refusal = self._publisher.confirm()
        receipt, self._published = self._published, None
        if refusal is not None:
            raise RefusedError(f"it refused an event ({refusal})")
        return receipt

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
