"""MQTT topics, at QoS 1."""

import dataclasses
import logging
import threading
import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.mqtt.acks import Arrival, PendingAcks
from copstream.connectors.mqtt.client import Connection, new_client_id, paho
from copstream.errors import CopstreamError, SettingsError, StateError
from copstream.formats.json.documents import Messages
from copstream.formats.json.messages import message_reader
from copstream.formats.options import MAX_RECORD, ReadOptions
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_INBOX_BYTES = 32 << 20
_NO_READING = "unavailable", "unknown"  # as Home Assistant says it
_GATHER = 0.001  # seconds
_EXPIRY, _EXPIRY_WITH_STATE = 3600, 7 * 86_400  # seconds


class MqttSource(Connection, RecordSource):
    """A message is acknowledged at the first commit after it."""

    is_live = True
    ends_series = False

    def __init__(
        self, endpoint: Endpoint, options: ReadOptions, timed: bool, durable: bool
    ) -> None:
        super().__init__(endpoint)
        self.topic = endpoint.topic
        if paho.Client._filter_wildcard_len_check(self.topic.encode()):
            raise SettingsError(f"{endpoint}: + must be a whole level, and # the whole last one")
        self.timed = timed
        self.durable = durable
        self._documents = message_reader(f"{self.topic}, message", options)
        spellings = {*self._documents.builder.numbers.spellings, *_NO_READING}
        self._missing = {text.encode(errors="replace") for text in spellings}
        self._count = 0
        self._connections = 0
        self._refusal: Any = None
        self._inbox: list[Arrival | None] = []  # None: the broker has lost the session
        self._inbox_bytes = 0
        self._change = threading.Condition()
        self._acks = PendingAcks()
        self._hurry = False
        self._resumed = False

    def prepare(self, client: Any) -> None:
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe

    def connected(self, session_present: bool) -> None:
        with self._change:
            self._connections += 1
            if not session_present and (self._resumed or self._connections > 1):
                self._inbox.append(None)
        self.client.subscribe(self.topic, qos=1)

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[Any], _properties: Any
    ) -> None:
        if reasons[0].is_failure:
            self._refusal = reasons[0]
        elif self._connections == 1:
            log.info("listening to %s", self.endpoint)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        arrival = Arrival(
            message.topic,
            message.payload[: MAX_RECORD + 1],
            message.mid if message.qos else 0,
            message.dup,
            message.retain,
            self._connections,
            time.time_ns() if self.timed else NO_TIME,
        )
        with self._change:
            # To block here pushes back on the broker.
            self._change.wait_for(lambda: self._inbox_bytes < _INBOX_BYTES or self._closing)
            self._inbox.append(arrival)
            self._inbox_bytes += len(arrival.payload) + 1000
            self._change.notify()

    def read(self, position: Any) -> Iterator[Records]:
        self._resumed = position is not None
        if not self._resumed:
            # The session's name is saved before the broker starts to keep messages under it.
            position = {"topic": self.topic, "client": new_client_id()}
            self._hurry = True
            yield Records(position=position)
        elif (
            not isinstance(position, dict)
            or position.get("topic") != self.topic
            or "client" not in position
        ):
            raise StateError(f"the state was saved from another source than {self.endpoint}")
        self.connect(position["client"], _EXPIRY_WITH_STATE if self.durable else _EXPIRY)
        while self._refusal is None:
            with self._change:
                self._change.wait_for(lambda: self._inbox, 0.02 if self._acks else 0.1)
            # A batch for each message would starve paho's thread of the GIL.
            time.sleep(_GATHER)
            with self._change:
                arrivals, self._inbox, self._inbox_bytes = self._inbox, [], 0
                self._change.notify()
            # Many brokers send only a score of messages before they wait for acknowledgements.
            self._hurry = len(self._acks) >= (2000 if arrivals else 10)
            for lost, run in groupby(arrivals, lambda arrival: arrival is None):
                if lost:
                    self._acks.forget()
                yield Records(gap=True) if lost else self._decode(list(filter(None, run)))
            if not arrivals:
                yield Records()
        raise CopstreamError(f"{self.endpoint} refused the subscription: {self._refusal}")

    def _decode(self, arrivals: list[Arrival]) -> Records:
        fresh = [each for each in arrivals if self._acks.is_new(each) and not each.retained]
        self._documents.builder.filtered += len(arrivals) - len(fresh)
        places = range(self._count + 1, self._count + 1 + len(fresh))
        self._count += len(fresh)
        payloads, topics = [a.payload for a in fresh], [a.topic for a in fresh]
        payloads = [b"null" if each.strip() in self._missing else each for each in payloads]
        self._documents.add_all(Messages(places, payloads, topics, [a.time for a in fresh]))
        return dataclasses.replace(self._documents.builder.take(), live=True)

    def commit_within(self) -> float:
        # With no state to save, commits are cheap, and small ones keep the latency low.
        return 0.0 if self._hurry else 1.0 if self.durable else 0.01

    def commit(self) -> None:
        self._hurry = False
        if self.client is not None and self.client.is_connected():
            for number in self._acks.take(self._connections):
                self.client.ack(number, 1)

    def close(self) -> None:
        with self._change:
            self._closing = True
            self._change.notify()
        if self.durable and self.client is not None and self.client.is_connected():
            # A socket that is closed with unread messages is reset, and the broker then drops the
            # last acknowledgements. An answer to a later request shows that it has read them.
            answered = threading.Event()
            self.client.on_unsubscribe = lambda *_: answered.set()
            self.client.unsubscribe("copstream/nothing")
            answered.wait(5)
        self.disconnect(keep_session=self.durable)


def open_source(endpoint: Endpoint, options: Options) -> MqttSource:
    return MqttSource(endpoint, options.reading, options.needs_times, bool(options.running.state))
