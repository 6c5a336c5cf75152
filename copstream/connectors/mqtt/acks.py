"""The acknowledgements that an MQTT client owes its broker."""

import zlib
from typing import NamedTuple


class Arrival(NamedTuple):
    """A received message. Keeping paho's own would slow the garbage collector."""

    topic: str  # with surrogates for bytes that are not UTF-8
    payload: bytes
    id: int  # 0 at QoS 0
    is_resent: bool
    retained: bool
    connection: int  # counted from 1
    time: int


class PendingAcks:
    """Tracks unacknowledged messages, and recognises those that the broker sends again."""

    def __init__(self) -> None:
        self._connection = 0
        self._due: dict[int, int] = {}  # a checksum of each message, by its id
        self._earlier: dict[int, int] = {}  # those of earlier connections

    def __len__(self) -> int:
        return len(self._due)

    def is_new(self, arrival: Arrival) -> bool:
        """Record a message for acknowledgement, and return False if it is a redelivery.

        A broker reuses no id before its acknowledgement, so the id and a checksum identify a
        redelivery.
        """
        if not arrival.id:
            return True
        if arrival.connection != self._connection:
            self._connection = arrival.connection
            self._earlier, self._due = self._earlier | self._due, {}
        checksum = self._due[arrival.id] = zlib.crc32(
            arrival.topic.encode(errors="surrogateescape") + arrival.payload
        )
        return self._earlier.pop(arrival.id, None) != checksum or not arrival.is_resent

    def forget(self) -> None:
        """Drop all pending acknowledgements, because the broker has lost the session."""
        self._due, self._earlier = {}, {}

    def take(self, connection: int) -> list[int]:
        """Return and clear the ids to acknowledge.

        Messages of an earlier connection must be redelivered first.
        """
        if connection != self._connection:
            return []
        due, self._due = self._due, {}
        return list(due)
