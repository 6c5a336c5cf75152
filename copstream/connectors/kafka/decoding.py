"""Decodes Kafka messages into records.

A tombstone counts as filtered.
"""

from typing import cast

import numpy as np

from copstream.base.records import Records
from copstream.base.times import LIMIT, NO_TIME
from copstream.connectors.kafka.clients.port import Fetched, Place
from copstream.connectors.kafka.schemas.registry import Registry, Unreadable, is_framed
from copstream.formats.json.documents import Messages
from copstream.formats.messages import MessageReader
from copstream.runtime.options import Options

_NEEDS_A_REGISTRY = "it is framed for a schema registry; give that with --schema-registry URL"


class _Reader(MessageReader):
    def add_bytes(
        self, place: int, data: bytes, key: str | None = None, time: int = NO_TIME
    ) -> None:
        if isinstance(data, Unreadable):
            self.builder.reject(place, data.reason, data)
        elif is_framed(data):
            self.builder.reject(place, _NEEDS_A_REGISTRY, data)
        else:
            super().add_bytes(place, data, key, time)


class Decoder:
    """Decodes messages.

    If the run needs times, a record without one gets its message's timestamp.
    """

    def __init__(self, options: Options, names_topics: bool) -> None:
        self._options, self._timed = options.reading, options.needs_times
        self._names_topics = names_topics
        address = options.running.schema_registry
        self.registry = Registry(address) if address else None
        self._readers: dict[Place, MessageReader] = {}
        self.shown = MessageReader("", self._options)  # whose `seen` all the readers fill

    def decode(self, place: Place, fetched: Fetched) -> Records:
        """Decode one partition's messages.

        If the schema registry is down, raise `ServiceDownError` and consume nothing.
        """
        if place not in self._readers:
            self._readers[place] = _Reader(f"{place}, offset", self._options)
        reader, count = self._readers[place], len(fetched.offsets)
        if None in fetched.values:  # tombstones
            rows = [row for row, value in enumerate(fetched.values) if value is not None]
            fetched = Fetched._make([column[row] for row in rows] for column in fetched)
        keys, values = fetched.keys, cast(list[bytes], fetched.values)
        if self.registry:
            keys = [key and self.registry.key(key) for key in keys]
            values = list(map(self.registry.value, values))
        reader.seen = self.shown.seen
        reader.builder.filtered += count - len(values)
        sent = np.array(fetched.stamps, np.int64)
        sent = np.where((sent >= 0) & (sent < LIMIT // 10**6), sent * 10**6, int(NO_TIME))
        times = sent.tolist() if self._timed else [NO_TIME] * len(values)
        names = [key.decode("utf-8", "backslashreplace") if key else None for key in keys]
        reader.add_all(Messages(fetched.offsets, values, names, times))
        records = reader.builder.take()
        if len(records):
            records.received = sent[np.searchsorted(fetched.offsets, records.places)]
        if self._names_topics:
            records.keys = [f"{place.topic}/{key}" if key else place.topic for key in records.keys]
        return records
