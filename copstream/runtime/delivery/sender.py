"""A network sink: the loop fills its outbox, and a thread of its own empties it."""

import logging
import math
import threading
import time
from collections.abc import Collection, Sequence
from typing import Any

import msgspec

from copstream.errors import CopstreamError
from copstream.ports import Sink
from copstream.runtime.delivery.outbox import Outbox
from copstream.runtime.delivery.transport import RefusedError, Transport, UnavailableError
from copstream.runtime.outage import Outage

log = logging.getLogger("copstream")

THREAD = "copstream-sender"
_LONGEST_BACKOFF = 10.0  # seconds
_AFTER_REFUSAL = 30.0  # seconds; a token may be renewed or a channel reopened meanwhile
_encode = msgspec.json.Encoder().encode


class Sender(Sink):
    """A sink that queues events for a transport.

    `write` never blocks, and `Delivery` holds the source back while the outbox is full.
    """

    outbox: Outbox
    _only_encodes = True

    def __init__(self, transport: Transport, address: str, limit: float) -> None:
        """Wrap a transport.

        `address` identifies the sink across runs, and `limit` is the outbox's size in bytes.
        """
        self.transport = transport
        self.address = address
        self.limit = limit
        self.name = transport.name
        self.types = transport.types
        self.connected = False  # whether the service was ever reached
        self.refused = False
        self.reason: str | None = None  # why the last try failed
        self.delivered = self.dropped = 0
        self.overflowed = 0  # of the dropped events, those that never entered the outbox
        self.drop_reason = ""
        self.remembers_incidents = False  # whether its outbox records those that are open
        self._handed_over: set[str] = set()  # incidents that the transport has yet to forget
        self._handing_lock = threading.Lock()
        self.moved_at = time.monotonic()  # when events last left the outbox, or began to wait
        self._dropped_lock = threading.Lock()
        self._closed, self._work = threading.Event(), threading.Event()
        self._outage = Outage(self)
        self._refresh_at = 0.0 if transport.refresh_every else math.inf
        self._thread = threading.Thread(target=self._run, name=THREAD, daemon=True)

    def __str__(self) -> str:
        return self.name

    def start(self, outbox: Outbox) -> None:
        self.outbox = outbox
        self._thread.start()

    @property
    def is_full(self) -> bool:
        return self.outbox.size >= self.limit

    def write(self, events: Sequence[Any]) -> None:
        if self.refused and self.is_full:  # waiting for this sink would block the others
            self.overflowed += len(events)
            self._drop(len(events), f"its outbox is full, and {self.reason}")
            return
        if not self.outbox.count:
            self.moved_at = time.monotonic()
        news = [
            (place, event.incident, event.type == "alert")
            for place, event in enumerate(events if self.remembers_incidents else ())
            if event.type in ("alert", "resolved")
        ]
        if self._handed_over:
            with self._handing_lock:
                self._handed_over.difference_update(incident for _, incident, _ in news)
        self.outbox.add(list(map(_encode, events)), news)
        self._work.set()

    def assume_given(self, alerts: Sequence[Any]) -> None:
        """Record these alerts' incidents as open, and send nothing."""
        self.outbox.assume_open({alert.incident: _encode(alert) for alert in alerts})

    def hand_over(self, incidents: Collection[str]) -> None:
        """Stop repeating these incidents without resolving them, for another worker has them."""
        self.outbox.forget(incidents)
        with self._handing_lock:
            self._handed_over.update(incidents)

    def flush(self) -> None:
        self.outbox.sync()

    def _drop(self, count: int, reason: str) -> None:
        with self._dropped_lock:
            if not self.dropped:
                log.error("%s: dropping events: %s", self, reason)
            self.dropped += count
            self.drop_reason = reason

    def _run(self) -> None:
        pause = 0.0
        while not self._closed.wait(pause):
            try:
                pause = self._turn()
            except Exception as error:
                if not self._closed.is_set():
                    pause = self._failed(error)

    def _turn(self) -> float:
        """Send one batch, and return the seconds to wait before the next."""
        if not self.connected:
            self.transport.connect(self.outbox)
            self.connected = True
            if not self.outbox.count:
                self._succeeded()
        self._work.clear()
        if rows := self.outbox.oldest(self.transport.batch):
            receipt = self.transport.send([body for _, body in rows])
            for reason in receipt.dropped:
                self._drop(1, reason)
            self.delivered += len(receipt.places) - len(receipt.dropped)
            self._succeeded()
            self.outbox.remove([rows[place] for place in receipt.places])
            self.moved_at = time.monotonic()
        with self._handing_lock:
            if self._handed_over:
                self.transport.forget(self._handed_over)
                if not self.outbox.count:  # or else one of their alerts may still be queued
                    self._handed_over.clear()
        if time.monotonic() >= self._refresh_at:
            self.transport.refresh()
            self._refresh_at = time.monotonic() + (self.transport.refresh_every or math.inf)
            self._succeeded()
        if rows:
            return self.transport.pause
        self._work.wait(min(self._refresh_at - time.monotonic(), 1.0))
        return 0.0

    def _succeeded(self) -> None:
        if self.refused:
            log.info("%s takes events again", self)
        self.refused, self.reason = False, None
        self._outage.over()

    def _failed(self, error: Exception) -> float:
        """Record a failure, and return the seconds to wait before the next try."""
        # A library's own error message may quote the address.
        ours = isinstance(error, UnavailableError | RefusedError | CopstreamError)
        self.reason = str(error) if ours else f"sending raised {type(error).__name__}"
        if isinstance(error, UnavailableError):
            self.refused = False
            return max(error.wait, min(self._outage.failed(self.reason), _LONGEST_BACKOFF))
        if not self.refused:
            log.error("%s has failed: %s; the other sinks go on", self, self.reason)
        self.refused, self._outage.failures = True, 0
        return _AFTER_REFUSAL

    def close(self) -> None:
        self._closed.set()
        self._work.set()
        if self._thread.is_alive():
            self._thread.join(0.5)
        self._outage.failures = 0
        self.transport.close()
