"""The acknowledgements that an MQTT client owes its broker."""

import zlib
from typing import NamedTuple


class Arrival(NamedTuple):
    """paho's own messages hold dozens of objects each. Kept, they set off long full collections."""

    topic: str  # with surrogates for bytes that are not UTF-8
    payload: bytes
    id: int  # 0 at QoS 0
    is_resent: bool
    retained: bool
    connection: int  # counted from 1
    time: int


class PendingAcks:
    """A broker sends again what a broken connection left unacknowledged.

    Until it is acknowledged, a message's id stands for no other, so such a repeat can be told.
    """

    def __init__(self) -> None:
        self._connection = 0
        self._due: dict[int, int] = {}  # a checksum of each message, by its id
        self._stranded: dict[int, int] = {}  # those of earlier connections

    def __len__(self) -> int:
        return len(self._due)

    def is_new(self, arrival: Arrival) -> bool:
        """Also notes that it is to be acknowledged."""
        if not arrival.id:
            return True
        if arrival.connection != self._connection:
            self._connection = arrival.connection
            self._stranded, self._due = self._stranded | self._due, {}
        checksum = self._due[arrival.id] = zlib.crc32(
            arrival.topic.encode(errors="surrogateescape") + arrival.payload
        )
        return self._stranded.pop(arrival.id, None) != checksum or not arrival.is_resent

    def forget(self) -> None:
        """The broker has lost the session."""
        self._due, self._stranded = {}, {}

    def take(self, connection: int) -> list[int]:
        """The ids to acknowledge on a connection. Those of another must wait to come again."""
        if connection != self._connection:
            return []
        due, self._due = self._due, {}
        return list(due)
