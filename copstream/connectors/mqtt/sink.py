"""Events to an MQTT topic, at QoS 1."""

import re
import threading
from collections.abc import Sequence
from typing import Any

import msgspec

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.mqtt.client import Connection, new_client_id, paho
from copstream.connectors.mqtt.source import MqttSource
from copstream.errors import CopstreamError, SettingsError
from copstream.ports import Sink
from copstream.runtime.outage import StopDeadline
from copstream.runtime.source import RecordSource

_MOST_UNCONFIRMED = 1000
_HEADER = 10  # bytes at most


class MqttSink(Connection, Sink):
    """paho keeps what the broker has not confirmed, and sends it again on the next connection."""

    def __init__(self, endpoint: Endpoint, stop: threading.Event) -> None:
        super().__init__(endpoint)
        self.topic = endpoint.topic
        if "+" in self.topic or "#" in self.topic:
            raise SettingsError(f"{endpoint}: a sink's topic cannot hold + or #")
        self._deadline = StopDeadline(endpoint, stop)
        self._unconfirmed = 0
        self._refusal: Any = None
        self._change = threading.Condition()
        self.connect(new_client_id(), expiry=0)

    def prepare(self, client: Any) -> None:
        client.on_publish = self._on_publish

    def _on_publish(
        self, _client: Any, _data: Any, _id: int, reason: Any, _properties: Any
    ) -> None:
        with self._change:
            self._unconfirmed -= 1
            if reason.is_failure:
                self._refusal = reason
            self._change.notify()

    def write(self, events: Sequence[Any]) -> None:
        for event in events:
            payload = msgspec.json.encode(event)
            if len(payload) + len(self.topic.encode()) + _HEADER > self.largest_packet:
                raise CopstreamError(
                    f"{self.endpoint} takes {self.largest_packet:,} bytes a message, and a "
                    f"{event.type} event has {len(payload):,}; raise its limit or --minsup"
                )
            self._wait_until(_MOST_UNCONFIRMED)
            with self._change:
                self._unconfirmed += 1
            self.client.publish(self.topic, payload, qos=1)

    def flush(self) -> None:
        self._wait_until(0)

    def _wait_until(self, unconfirmed: int) -> None:
        with self._change:
            while not self._change.wait_for(lambda: self._unconfirmed <= unconfirmed, 0.5):
                self._deadline.check()
        if self._refusal is not None:
            raise CopstreamError(f"{self.endpoint} refused an event: {self._refusal}")

    def close(self) -> None:
        self.disconnect(keep_session=False)


def open_sink(endpoint: Endpoint, source: RecordSource, stop: threading.Event) -> MqttSink:
    if (
        isinstance(source, MqttSource)
        and source.endpoint.is_on_server_of(endpoint)
        and paho.topic_matches_sub(re.sub(r"^\$share/[^/]+/", "", source.topic), endpoint.topic)
    ):
        raise SettingsError(
            f"{endpoint} matches the source's topic, so its events would be read back"
        )
    return MqttSink(endpoint, stop)
