"""What a group's workers tell one another, in partition 0 of the state topic.

That is where the group began, its settings, and which input partition each key was seen on. Of the
first two, the first that was written counts.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgspec

from copstream.base.settings.changes import differences
from copstream.connectors.kafka.clients.port import (
    TIMEOUT,
    ClientError,
    Fetched,
    Message,
    Place,
    Reader,
)
from copstream.connectors.kafka.cluster import Cluster
from copstream.connectors.kafka.state_topic import read_whole
from copstream.errors import StateError

T = TypeVar("T")

_SETTINGS, _START, _CLAIM = b"settings", b"start", b"key/"


class Notes:
    """Reads and writes the group's notes.

    It reads uncommitted ones too, because a key was seen whether or not its transaction commits.
    """

    def __init__(self, cluster: Cluster, topic: str, group: str, settings: dict[str, Any]) -> None:
        self._cluster, self._place, self._group = cluster, Place(topic, 0), group
        self.settings = settings
        self._first: dict[bytes, bytes] = {}
        self._claims: list[tuple[str | None, int]] = []
        self._reader: Reader | None = None
        self._offset = 0
        self._catch_up()

    @property
    def is_bound(self) -> bool:
        """Whether the group's settings are fixed.

        That waits for the first usable value, so that a wrong flag can be corrected.
        """
        return _SETTINGS in self._first

    def bind(self) -> None:
        self._agreed(_SETTINGS, lambda: self.settings)

    def start(self, wanted: Callable[[], dict[str, int]]) -> dict[str, int]:
        self._agreed(_START, wanted)
        return self._decoded(_START, dict[str, int])

    def check(self, settings: dict[str, Any]) -> None:
        if changed := differences(settings, self.settings):
            raise StateError(
                f"the group {self._group} runs with other settings: {changed}; "
                "give the same, or use a new --group"
            )

    def _agreed(self, key: bytes, content: Callable[[], object]) -> None:
        if key not in self._first:
            with contextlib.closing(self._cluster.client.writer()) as writer:
                writer.send(Message(self._place.topic, msgspec.json.encode(content()), key, 0))
                if error := (writer.answers(TIMEOUT) or [ClientError("timeout")])[0]:
                    raise error
            self._catch_up()
        if key not in self._first:
            raise ClientError("timeout")

    def _decoded(self, key: bytes, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(self._first[key], type=kind)
        except msgspec.DecodeError:
            raise StateError(f"{self._place} is damaged; use a new --group") from None

    def _catch_up(self) -> None:
        for _, fetched in read_whole(self._cluster, [self._place], False):
            self._take(fetched)

    def _take(self, fetched: Fetched) -> None:
        for offset, key, value in zip(*fetched[:3], strict=True):
            if offset < self._offset or not key:
                continue
            self._offset = offset + 1
            if key.startswith(_CLAIM):
                with contextlib.suppress(msgspec.DecodeError):
                    claim = msgspec.json.decode(key[len(_CLAIM) :], type=tuple[str | None, int])
                    self._claims.append(claim)
            elif value and key not in self._first:
                self._first[key] = value
                if key == _SETTINGS:
                    self.check(self._decoded(key, dict[str, Any]))

    def claim(self, key: str | None, partition: int) -> Message:
        return Message(self._place.topic, b"", _CLAIM + msgspec.json.encode([key, partition]), 0)

    def new_claims(self) -> Iterator[tuple[str | None, int]]:
        """Return the keys that any worker has seen since the last call, each with its partition."""
        try:
            if self._reader is None:
                self._reader = self._cluster.client.reader({self._place: self._offset}, False)
            for fetched in self._reader.poll(0).values():
                self._take(fetched)
        except ClientError:  # not urgent, and the input's reader reports the outage
            self.close()
        claims, self._claims = self._claims, []
        return iter(claims)

    def close(self) -> None:
        if self._reader:
            reader, self._reader = self._reader, None
            reader.close()
