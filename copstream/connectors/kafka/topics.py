"""Reads the input topics, for both a single run and a group's worker."""

import contextlib
import logging
import time
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from copstream.connectors.kafka.clients.port import (
    END,
    FIRST,
    POLL,
    ClientError,
    Fetched,
    Place,
    Reader,
)
from copstream.connectors.kafka.cluster import Cluster
from copstream.connectors.kafka.decoding import Decoder
from copstream.connectors.kafka.lookout import Lookout, MissingTopicError
from copstream.connectors.kafka.web import ServiceDownError
from copstream.errors import StateError
from copstream.runtime.history_options import parse_history
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

PASSING = ClientError, ServiceDownError
_STUCK_AFTER = 8.0  # seconds
_MOST_KEYS = 200_000
_TELL_EVERY = 10.0  # seconds, while history is being read


class Extent(NamedTuple):
    """The range of offsets that the broker holds for a partition."""

    topic_id: str
    first: int
    end: int

    def is_another(self, topic_id: str, offset: int) -> bool:
        """Return whether the topic has been replaced since it was read up to `offset`."""
        return offset > self.end or bool(topic_id and self.topic_id not in ("", topic_id))


class TopicSource(RecordSource):
    is_live = replays = reads_own_history = True
    ends_series = False

    def __init__(self, cluster: Cluster, options: Options) -> None:
        self.cluster = cluster
        self.running = options.running
        self.decoder = Decoder(options, len(cluster.topics) > 1)
        self.reader = self.decoder.shown
        cluster.client.reads_schema_headers = self.decoder.registry is not None
        self.outage = Outage(cluster.endpoint)
        self.lookout = Lookout(cluster)
        self._first_ends = dict(self.lookout.ends)
        self.ends = self._first_ends if options.running.stop_at_end else None
        history = parse_history(options.running.history)
        self.past = history.duration if history else 0  # how far back history reaches
        self.closers = contextlib.ExitStack()
        self.closers.callback(self.lookout.close)
        self.closers.callback(self.drop_reader)
        self.is_behind = False
        self._feed: Reader | None = None
        self._positions: dict[Place, int] = {}
        self._moved_at: dict[Place, float] = {}
        self._topic_ids: dict[str, str] = {}
        self._looked_at = self._retry_at = self._tell_at = 0.0
        self._key_partitions: dict[str | None, int] = {}

    def check(self, position: Any) -> str:
        with self.cluster.explained():
            extents = self.extents(list(self._first_ends)).values()
        count = sum(extent.end - extent.first for extent in extents)
        found = (
            f"it has {len(extents):,} partition{'s' * (len(extents) > 1)}, with {count:,} offsets"
        )
        if registry := self.decoder.registry:
            registry.check()
            found += "; the schema registry answers"
        return found

    def starts(self) -> dict[str, int]:
        """Return the start offsets of a run without state.

        Partitions that are left out start at their first message.
        """
        since, ends = self.running.start_time(), self.lookout.ends
        if self.past:
            since, ends = time.time_ns() - self.past, self._first_ends
        if since is None:
            return {self.name_of(p): at for p, at in ends.items() if self.running.from_latest}
        with self.cluster.starting() as admin:
            found = admin.offsets(ends, max(-(-since // 10**6), 0), True)
        if self.past:  # whatever has been sent since is live, even with an old timestamp
            found = {p: min(at, ends[p]) for p, at in found.items()}
        return {self.name_of(p): ends[p] if at < 0 else at for p, at in found.items()}

    def history_ends(self) -> dict[str, int]:
        """Return the offsets at which a run without state goes live, if it has a history."""
        return {self.name_of(p): at for p, at in self._first_ends.items() if self.past}

    def unread_before(self, place: Place, end: int) -> int:
        """Count the offsets that no poll has passed. Some may be transaction markers."""
        return max(end - self._feed.position(place), 0) if self._feed else end

    def tell_of_history(self, unread: int) -> None:
        if unread and self.is_placed and time.monotonic() > self._tell_at:
            self._tell_at = time.monotonic() + _TELL_EVERY
            log.info("history: about %s messages are left to learn from", f"{unread:,}")

    def extents(self, places: Collection[Place]) -> dict[Place, Extent]:
        with self.cluster.admin() as admin:
            for name in {place.topic for place in places}:
                if (topic := admin.topic(name)) is None:
                    raise MissingTopicError(name)
                self._topic_ids[name] = topic.id
            firsts, ends = (admin.offsets(places, at, False) for at in (FIRST, END))
        return {p: Extent(self._topic_ids[p.topic], firsts[p], ends[p]) for p in places}

    def accept_loss(self, loss: str) -> None:
        if not self.running.accept_loss:
            raise StateError(
                f"{loss}. Give --accept-loss to go on from what is left, or start afresh with a "
                f"new {'--group' if self.running.group else '--state'}"
            )
        log.warning("%s; going on from what is left", loss)

    def accept_replacement(self, place: Place) -> None:
        self.accept_loss(f"{place} is not the one that was read: the topic has been replaced")

    def tell_of_deleted(self, place: Place, wanted: int, first: int) -> None:
        log.warning("%s: the broker deleted offsets %d to %d unread", place, wanted, first - 1)

    @property
    def is_placed(self) -> bool:
        return self._feed is not None

    def place(self, offsets: Mapping[Place, int]) -> None:
        self.drop_reader()
        self._positions = dict(offsets)
        self._moved_at = dict.fromkeys(offsets, time.monotonic())
        self._feed = self.cluster.client.reader(offsets, True)

    def forget_positions(self) -> None:
        self._positions = {}

    def drop_reader(self) -> None:
        if self._feed:
            feed, self._feed = self._feed, None
            feed.close()

    def poll(self) -> dict[Place, Fetched]:
        """Return each partition's new messages."""
        assert self._feed is not None
        if time.monotonic() - self._looked_at > (1.0 if self.is_behind or not self.ends else 0.0):
            self._check_progress(self._feed)
        batches = self._feed.poll(0.05)
        self.is_behind = sum(len(each.offsets) for each in batches.values()) >= POLL
        if self.ends is not None:
            for place, each in batches.items():
                batches[place] = each.part(0, bisect_left(each.offsets, self.ends.get(place, 0)))
        return {place: each for place, each in batches.items() if each.offsets}

    def _check_progress(self, feed: Reader) -> None:
        """Update the positions, and raise if one is stuck.

        A client can silently retry a former leader for minutes.
        """
        now, away = time.monotonic(), time.monotonic() - self._looked_at
        for place, before in self._positions.items():
            position = self._positions[place] = feed.position(place)
            is_due = position < self.lookout.ends.get(place, 0)
            if position > before or not is_due or self.is_behind or away > _STUCK_AFTER / 2:
                self._moved_at[place] = now
            elif now - self._moved_at[place] > _STUCK_AFTER:
                raise ClientError("stuck", f"{place} has messages, but its leader gives none")
        self._looked_at = now
        if any(self.lookout.topics[name].id != id for name, id in self._topic_ids.items()):
            raise ClientError("out of range")

    def at_end(self) -> bool:
        """Return whether every partition is read to its end.

        It uses the client's position, because the last offsets may be transaction markers.
        """
        ends = self.ends
        return ends is not None and all(at >= ends.get(p, 0) for p, at in self._positions.items())

    def lags(self) -> dict[tuple[str, int], int]:
        ends = self.lookout.ends
        return {p: max(ends.get(p, 0) - at, 0) for p, at in self._positions.copy().items()}

    def keeps_up(self) -> bool:
        """Return whether there is no backlog or outage.

        A message that waits in the topic is not late.
        """
        is_out = self.outage.failures or self.lookout.outage.failures
        return self.is_placed and not (self.is_behind or is_out or self.ends is not None)

    def wait_out(self, error: Exception, written: Iterable[str] = ()) -> None:
        """Drop the reader and back off, or raise a permanent error.

        Unprocessed messages are fetched again.
        """
        self.drop_reader()
        if not isinstance(error, ClientError):
            self.rest(min(self.outage.failed(str(error)), 5.0))
        elif error.is_permanent:
            raise self.cluster.failure(error) from None
        elif error.is_of("outofrange|logtruncation"):
            self.rest(0.1)
        else:
            self.rest(min(self.outage.failed(self.cluster.reason(error, written)), 1.0))

    def rest(self, seconds: float) -> None:
        self._retry_at = time.monotonic() + seconds

    def is_resting(self) -> bool:
        """Return whether a backoff is in progress.

        If so, sleep briefly, so that the loop keeps running.
        """
        if is_resting := time.monotonic() < self._retry_at:
            time.sleep(0.05)
        return is_resting

    def note_keys(self, keys: Iterable[str | None], partition: int) -> None:
        """Warn, once for each key, if it has been seen on another partition."""
        for key in keys:
            home = self._key_partitions.get(key, partition)
            if home not in (partition, -1):
                log.warning(
                    "%s: %s comes on two partitions, %d and %d, so its values have no one order; "
                    "give each series' messages one key",
                    ",".join(self.cluster.topics),
                    "the series with no key" if key is None else f"the key {key!r}",
                    home,
                    partition,
                )
            if key in self._key_partitions or len(self._key_partitions) < _MOST_KEYS:
                self._key_partitions[key] = partition if home == partition else -1

    def name_of(self, place: Place) -> str:
        """Return a partition's name in stored state. With one topic that is its number alone."""
        return f"{place.topic}." * (len(self.cluster.topics) > 1) + str(place.number)

    def close(self) -> None:
        self.closers.close()
