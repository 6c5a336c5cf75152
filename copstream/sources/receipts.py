"""The acknowledgements that an MQTT client owes its broker."""

import zlib
from typing import Any


class Receipts:
    """A broker sends again what a broken connection left unacknowledged.

    Until it is acknowledged, a message's id stands for no other, so such a repeat can be told.
    """

    def __init__(self) -> None:
        self._connection = 0
        self._due: dict[int, int] = {}  # a checksum of each message, by its id
        self._stranded: dict[int, int] = {}  # those of earlier connections

    def __len__(self) -> int:
        return len(self._due)

    def is_new(self, message: Any, connection: int) -> bool:
        """Note a message that came on the connection of this number."""
        if not message.qos:
            return True
        if connection != self._connection:
            self._connection, self._stranded, self._due = connection, self._stranded | self._due, {}
        checksum = self._due[message.mid] = zlib.crc32(message.payload, len(message.topic))
        return self._stranded.pop(message.mid, None) != checksum or not message.dup

    def forget(self) -> None:
        """The broker has lost the session."""
        self._due, self._stranded = {}, {}

    def take(self, connection: int) -> list[int]:
        """The ids to acknowledge on a connection. Those of another must wait to come again."""
        if connection != self._connection:
            return []
        due, self._due = self._due, {}
        return list(due)
