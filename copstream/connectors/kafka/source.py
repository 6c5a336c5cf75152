"""Kafka topics, read by one process.

With --state it commits its offsets to the group `copstream:DIR`, named after the folder's last
part, so that other tools can see its lag. It never reads them back.
"""

import logging
import os
from bisect import bisect_left
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec

from copstream.base.records import Records
from copstream.connectors.kafka.clients.port import Fetched, Place
from copstream.connectors.kafka.topics import PASSING, TopicSource
from copstream.errors import StateError

log = logging.getLogger("copstream")


class _Position(msgspec.Struct):
    topic: str
    offsets: dict[str, Annotated[int, msgspec.Meta(ge=0)]]
    ids: dict[str, str] = {}  # of the topics; format 1 lacks them
    history: dict[str, int] = {}  # the offsets at which it ends, until it has ended


class KafkaSource(TopicSource):
    _is_unsaved = False

    def read(self, position: Any) -> Iterator[Records]:
        self._position = self._resumed(position)
        if self.past and not self._position.history:
            log.info("the run goes on from its state, so history is not read")
        self._places: list[Place] = []
        self._has_gap = False
        self._is_unsaved = position is None
        while not (self.is_placed and self.at_end()):
            try:
                if not self.is_resting():
                    yield from self._fetch()
            except PASSING as error:
                self.wait_out(error)
            yield Records()

    def check(self, position: Any) -> str:
        self._resumed(position)
        return super().check(position)

    def _resumed(self, saved: Any) -> _Position:
        topics = ",".join(self.cluster.topics)
        if saved is None:
            return _Position(topics, self.starts(), history=self.history_ends())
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
            yield self._placed(Records())
        batches = self._of_history(self.poll()) if self._position.history else self.poll()
        for place, fetched in batches.items():
            records = self.decoder.decode(place, fetched)
            self.note_keys(records.keys if len(records) else (), place.number)
            self._position.offsets[self.name_of(place)] = fetched.offsets[-1] + 1
            records.gap, self._has_gap = self._has_gap, False
            yield self._placed(records)
        if batches or not any(self.lags().values()):
            self.outage.over()
        if self._position.history:
            yield from self._end_history()

    def _placed(self, records: Records) -> Records:
        records.position = msgspec.to_builtins(self._position)
        records.is_history = bool(self._position.history)
        return records

    def _history_end(self, place: Place) -> int:
        return self._position.history.get(self.name_of(place), 0)

    def _of_history(self, batches: dict[Place, Fetched]) -> dict[Place, Fetched]:
        """Leave out live messages. The partitions share a pipeline, so all go live together."""
        counts = {p: bisect_left(each.offsets, self._history_end(p)) for p, each in batches.items()}
        return {place: batches[place].part(0, count) for place, count in counts.items() if count}

    def _end_history(self) -> Iterator[Records]:
        """Go live, if every partition's history has been read."""
        if unread := sum(self.unread_before(p, self._history_end(p)) for p in self._places):
            self.tell_of_history(unread)
            return
        self._position.history = {}
        self.drop_reader()  # the next one fetches the live messages that were left out
        yield self._placed(Records(ends_history=True))

    def keeps_up(self) -> bool:
        return super().keeps_up() and not self._position.history

    def _place(self, places: list[Place]) -> None:
        offsets, ids = self._position.offsets, self._position.ids
        extents = self.extents(places)
        for place, extent in extents.items():
            wanted = offsets.setdefault(self.name_of(place), extent.first)
            is_another = extent.is_another(ids.get(place.topic, ""), wanted)
            if end := self._history_end(place):
                end = 0 if is_another else min(end, extent.end)
                self._position.history[self.name_of(place)] = end
            if is_another:
                self.accept_replacement(place)
            elif wanted < extent.first:
                self.tell_of_deleted(place, wanted, extent.first)
            else:
                continue
            offsets[self.name_of(place)], self._has_gap = extent.first, True
        ids.update({place.topic: extent.topic_id for place, extent in extents.items()})
        self._places = places
        self.place({place: offsets[self.name_of(place)] for place in places})

    def commit_within(self) -> float:
        """The start is saved at once. After a kill, a new start would pass over later messages."""
        return 0.0 if self._is_unsaved else super().commit_within()

    def commit(self) -> None:
        self._is_unsaved = False
        if (state := self.running.state) and self._places:
            # No --group can have a colon in its name, so these offsets never move a group's.
            group = f"copstream:{os.path.basename(os.path.abspath(state))}"
            offsets = self._position.offsets
            self.lookout.show(group, {p: offsets[self.name_of(p)] for p in self._places})
