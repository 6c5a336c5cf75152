"""MQTT topics, at QoS 1.

A message is acknowledged only after its events are written or in an outbox and, with --state, a
checkpoint holds it. If the broker has forgotten the session, the break is a gap under --missing. A
resumed run may add and drop topics, so long as one stays. Several topics must not overlap. A bare
`unavailable` or `unknown`, and an empty message, are missing values. In --key, `topic` stands for
the message's topic.
"""

import dataclasses
import functools
import logging
import queue
import threading
import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import DownError, Endpoint
from copstream.connectors.mqtt import topics
from copstream.connectors.mqtt.acks import Arrival, PendingAcks
from copstream.connectors.mqtt.client import Connection, new_client_id
from copstream.errors import CopstreamError, StateError
from copstream.formats.json.documents import Messages
from copstream.formats.messages import MessageReader
from copstream.formats.options import MAX_RECORD
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_INBOX_BYTES = 32 << 20
_NO_READING = "unavailable", "unknown"  # as Home Assistant says it
_GATHER = 0.001  # seconds
_EXPIRY, _EXPIRY_WITH_STATE = 3600, 7 * 86_400  # seconds


class MqttSource(Connection, RecordSource):
    """Reads MQTT topics. A message is acknowledged at the first commit after it."""

    is_live = replays = True
    ends_series = False
    reader: MessageReader

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        super().__init__(endpoint)
        self.topics = endpoint.topics
        topics.check(self.topics)
        self.timed = options.needs_times
        self.durable = bool(options.running.state)
        self.client_id = options.running.client_id
        origin = f"{', '.join(self.topics)}, message"
        self.reader = MessageReader(origin, options.reading, mixed=True, key_name="topic")
        self._dropped: list[str] = []  # the topics of the saved session that are no longer wanted
        self._fault_of = functools.lru_cache(10_000)(self._fault)
        spellings = {*self.reader.builder.numbers.spellings, *_NO_READING}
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
        if self._dropped:
            self.client.unsubscribe(self._dropped)
        self.client.subscribe([(topic, 1) for topic in self.topics])

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[Any], _properties: Any
    ) -> None:
        for topic, reason in zip(self.topics, reasons, strict=False):
            if reason.is_failure:
                self._refusal = f"to {topic}: {reason}"
        if self._connections == 1 and self._refusal is None:
            log.info("listening to %s", self.endpoint)
            if any(reason.value == 0 for reason in reasons):
                log.warning("%s grants only QoS 0, so a break loses readings", self.endpoint)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="surrogateescape")
        arrival = Arrival(
            topic,
            message.payload[: MAX_RECORD + 1],
            message.mid if message.qos else 0,
            message.dup,
            message.retain,
            self._connections,
            time.time_ns() if self.timed else NO_TIME,
        )
        with self._change:
            # Blocking here applies backpressure to the broker.
            self._change.wait_for(lambda: self._inbox_bytes < _INBOX_BYTES or self._closing)
            self._inbox.append(arrival)
            self._inbox_bytes += len(arrival.payload) + 1000
            self._change.notify()

    def read(self, position: Any) -> Iterator[Records]:
        self._resumed = position is not None
        session = self._session(position)
        if session != position:
            # The session's name is saved before the broker starts to keep messages under it.
            self._hurry = True
            yield Records(position=session)
        topics.warn_of_shares(self.topics, self.durable)
        # A shared session that outlives its run would go on taking its part of the readings.
        is_shared = any(topics.unshared(topic) != topic for topic in self.topics)
        expiry = _EXPIRY_WITH_STATE if self.durable else _EXPIRY * (not is_shared)
        yield from self._await_broker(session["client"], expiry)
        while self._refusal is None:
            if failure := self.client.failure:
                raise CopstreamError(f"{self.endpoint}: {failure}")
            with self._change:
                self._change.wait_for(lambda: self._inbox, 0.02 if self._acks else 0.1)
            # A batch for each message would starve paho's thread of the GIL.
            time.sleep(_GATHER)
            with self._change:
                arrivals, self._inbox, self._inbox_bytes = self._inbox, [], 0
                self._change.notify()
            # Many brokers send only about 20 messages before they wait for acknowledgements.
            self._hurry = len(self._acks) >= (2000 if arrivals else 10)
            for lost, run in groupby(arrivals, lambda arrival: arrival is None):
                if lost:
                    self._acks.forget()
                yield Records(gap=True) if lost else self._decode(list(filter(None, run)))
            if not arrivals:
                yield Records()
        raise CopstreamError(f"{self.endpoint} refused the subscription {self._refusal}")

    def check(self, position: Any) -> str:
        """It has a session of its own, and no shared subscription, which would take readings."""
        self._session(position)
        own = [topic for topic in self.topics if topics.unshared(topic) == topic]
        probe, answers = Connection(self.endpoint), queue.SimpleQueue[list[Any]]()
        try:
            probe.connect(new_client_id(), expiry=0)
            probe.client.on_subscribe = lambda *given: answers.put(given[3])
            if own:
                probe.client.subscribe([(topic, 0) for topic in own])
            for topic, reason in zip(own, answers.get(timeout=8) if own else (), strict=False):
                if reason.is_failure:
                    raise CopstreamError(f"it refused the subscription to {topic}: {reason}")
        except queue.Empty:
            raise CopstreamError("it does not answer the subscription") from None
        finally:
            probe.disconnect(keep_session=False)
        found = "it accepts the login" + " and the subscription" * bool(own)
        found += "; a shared subscription is not tried" * (own != self.topics)
        return found + "; --client-id is not tried" * bool(self.client_id)

    def _await_broker(self, client_id: str, expiry: int) -> Iterator[Records]:
        """Connect. With a state folder, wait for a broker that is down while the run goes on."""
        while True:
            try:
                self.connect(client_id, expiry)
            except DownError as error:
                if not self.durable:
                    raise
                retry_at = time.monotonic() + self.outage.failed(error.reason)
            else:
                return
            yield Records()
            while time.monotonic() < retry_at:
                time.sleep(0.1)
                yield Records()

    def _session(self, saved: Any) -> dict[str, Any]:
        """Return the session to save. Topics may change between runs, as long as one stays."""
        client = self.client_id or new_client_id()
        if saved is not None:
            is_ours = isinstance(saved, dict) and {"topic", "client"} <= saved.keys()
            before = [saved["topic"], *saved.get("more", ())] if is_ours else []
            if set(before).isdisjoint(self.topics):
                raise StateError(f"the state was saved from another source than {self.endpoint}")
            if self.client_id not in (None, client := saved["client"]):
                raise StateError(
                    f"the broker keeps this state's readings for the client id {client}; "
                    "give that as --client-id, or use a new --state folder"
                )
            self._dropped = [topic for topic in before if topic not in self.topics]
        first, *more = self.topics
        return {"topic": first, "client": client} | ({"more": more} if more else {})

    def _fault(self, topic: str) -> str | None:
        """Return why a topic's messages are rejected, or "" if they are read.

        None means that only an old session subscribed to the topic.
        """
        may_be_old = self.client_id or self._dropped
        if may_be_old and not any(topics.overlap(topic, wanted) for wanted in self.topics):
            return None
        if topic.encode(errors="replace").decode() != topic:
            return f"its topic {topic.encode(errors='surrogateescape')!r:.80} is not UTF-8"
        return topics.NO_SPARKPLUG * topic.startswith(topics.SPARKPLUG)

    def _decode(self, arrivals: list[Arrival]) -> Records:
        fresh = [each for each in arrivals if self._acks.is_new(each) and not each.retained]
        builder = self.reader.builder
        builder.filtered += len(arrivals) - len(fresh)
        for fault, group in groupby(fresh, lambda arrival: self._fault_of(arrival.topic)):
            run = list(group)
            places = range(self._count + 1, self._count + 1 + len(run))
            self._count += len(run)
            if fault is None:
                builder.filtered += len(run)
            elif fault:
                for place, arrival in zip(places, run, strict=True):
                    builder.reject(place, fault, arrival.payload)
            else:
                data = [b"null" if a.payload.strip() in self._missing else a.payload for a in run]
                names, times = [a.topic for a in run], [a.time for a in run]
                self.reader.add_all(Messages(places, data, names, times))
        return dataclasses.replace(builder.take(), live=True)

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
    return MqttSource(endpoint, options)
