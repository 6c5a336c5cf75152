"""Kafka topics, read by one process."""

import os
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec

from copstream.base.records import Records
from copstream.connectors.kafka.clients.port import Place
from copstream.connectors.kafka.topics import PASSING, TopicSource
from copstream.errors import StateError


class _Position(msgspec.Struct):
    topic: str
    offsets: dict[str, Annotated[int, msgspec.Meta(ge=0)]]
    ids: dict[str, str] = {}  # of the topics; format 1 lacks them


class KafkaSource(TopicSource):
    def read(self, position: Any) -> Iterator[Records]:
        self._position = self._resumed(position)
        self._places: list[Place] = []
        self._has_gap = False
        while not (self.is_placed and self.at_end()):
            try:
                if not self.is_resting():
                    yield from self._fetch()
            except PASSING as error:
                self.wait_out(error)
            yield Records()

    def _resumed(self, saved: Any) -> _Position:
        topics = ",".join(self.cluster.topics)
        if saved is None:
            return _Position(topics, self.starts())
        try:
            if (position := msgspec.convert(saved, _Position)).topic == topics:
                return position
        except msgspec.ValidationError:
            pass
        raise StateError(f"the state was saved from another source than the topic {topics}")

    def _fetch(self) -> Iterator[Records]:
        places = sorted(self.ends or self.lookout.ends)
        if not self.is_placed or len(places) > len(self._places):
            self._place(places)
            # So that a restart skips nothing that is sent to a partition which is quiet till then.
            yield Records(position=msgspec.to_builtins(self._position))
        batches = self.poll()
        for place, fetched in batches.items():
            records = self.decoder.decode(place, fetched)
            self.note_keys(records.keys if len(records) else (), place.number)
            self._position.offsets[self.name_of(place)] = fetched.offsets[-1] + 1
            records.position = msgspec.to_builtins(self._position)
            records.gap, self._has_gap = self._has_gap, False
            yield records
        if batches or not any(self.lags().values()):
            self.outage.over()

    def _place(self, places: list[Place]) -> None:
        offsets, ids = self._position.offsets, self._position.ids
        extents = self.extents(places)
        for place, extent in extents.items():
            wanted = offsets.setdefault(self.name_of(place), extent.first)
            if extent.is_another(ids.get(place.topic, ""), wanted):
                self.accept_replacement(place)
            elif wanted < extent.first:
                self.tell_of_deleted(place, wanted, extent.first)
            else:
                continue
            offsets[self.name_of(place)], self._has_gap = extent.first, True
        ids.update({place.topic: extent.topic_id for place, extent in extents.items()})
        self._places = places
        self.place({place: offsets[self.name_of(place)] for place in places})

    def commit(self) -> None:
        if (state := self.running.state) and self._places:
            # No --group can have a colon in its name, so these offsets never move a group's.
            group = f"copstream:{os.path.basename(os.path.abspath(state))}"
            offsets = self._position.offsets
            self.lookout.show(group, {p: offsets[self.name_of(p)] for p in self._places})
