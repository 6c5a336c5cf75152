"""The group's compacted state topic.

Its partition 0 holds the group's `notes`. The others hold each input partition's snapshot and the
changes since, compressed and cut into chunks that fit a message.
"""

import contextlib
import logging
import time
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import msgspec

from copstream.base.envelope import seal, unseal
from copstream.connectors.kafka.clients.port import (
    END,
    FIRST,
    LARGE,
    TIMEOUT,
    ClientError,
    Fetched,
    Message,
    Place,
)
from copstream.connectors.kafka.cluster import Cluster, settings_of
from copstream.errors import StateError
from copstream.runtime.pipelines.saved import Changes, PipelineState

S = TypeVar("S", bound=msgspec.Struct)

log = logging.getLogger("copstream")

MARK = b"COPG"
VERSION = 3


class Snapshot(msgspec.Struct):
    offset: int  # of the first input message that it does not hold
    settings: dict[str, Any]
    pipeline: PipelineState
    topic_id: str = ""  # format 1 lacks it


class Patch(msgspec.Struct):
    """The changes since the snapshot or the previous patch."""

    offset: int
    changes: Changes


class Stored(NamedTuple):
    """The extent of a partition's stored state. A size of 0 means that there is none."""

    offset: int
    size: int = 0
    patches: int = 0
    patches_size: int = 0


class Loaded(NamedTuple):
    snapshot: Snapshot
    patches: list[Patch]
    stored: Stored


def pack(content: Snapshot | Patch) -> bytes:
    return zlib.compress(seal(MARK, VERSION, content), 1)


def unpack(data: bytes, name: str, kind: type[S] = Snapshot) -> S:  # type: ignore[assignment]
    try:
        return unseal(zlib.decompress(data), MARK, VERSION, kind, name)
    except zlib.error:
        raise StateError(f"{name} is damaged; start afresh with a new --group") from None


def read_whole(
    cluster: Cluster, places: Collection[Place], stable: bool
) -> Iterator[tuple[Place, Fetched]]:
    """Read partitions to their end.

    With `stable`, wait for open transactions, which may yet commit.
    """
    with cluster.admin() as admin:
        firsts, ends = (admin.offsets(places, at, False) for at in (FIRST, END))
    if not (left := {place: at for place, at in firsts.items() if at < ends[place]}):
        return
    with contextlib.closing(cluster.client.reader(left, stable)) as reader:
        heard_at = time.monotonic()
        while any(reader.position(place) < ends[place] for place in left):
            if batches := reader.poll(0.05):
                yield from batches.items()
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > TIMEOUT:
                raise ClientError("state", "the state topic cannot be read to its end yet")


def state_topic_of(group: str) -> str:
    return f"copstream-state-{group}"


class StateTopic:
    """Stores each input partition's state, under the name that `TopicSource.name_of` gives."""

    def __init__(self, cluster: Cluster, group: str, inputs: int) -> None:
        self.cluster = cluster
        self.name = state_topic_of(group)
        compaction = {"cleanup.policy": "compact", "segment.bytes": str(1 << 26)}
        topic = cluster.ensure(self.name, inputs + 1, cluster.topics[0], **compaction)
        self._lanes = len(topic.in_sync) - 1
        if self._lanes < 1:
            raise StateError(f"{self.name} needs 2 partitions or more; delete it and start again")
        with cluster.starting() as admin:
            policy = settings_of(admin, self.name).get("cleanup.policy")
        if policy is None:
            log.warning("cannot see whether %s has cleanup.policy=compact, as it must", self.name)
        elif policy != "compact":
            raise StateError(
                f"{self.name} has cleanup.policy={policy}, so the group's state would expire; run "
                f"kafka-configs --alter --topic {self.name} --add-config cleanup.policy=compact"
            )

    def _lane(self, name: str) -> Place:
        topic, _, number = name.rpartition(".")
        return Place(self.name, 1 + (zlib.crc32(topic.encode()) + int(number)) % self._lanes)

    def load(self, names: Mapping[str, Place]) -> dict[str, Loaded]:
        """Load the state of the partitions that have a snapshot.

        Their former owners must be fenced first.
        """
        parts: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        for _, fetched in read_whole(self.cluster, set(map(self._lane, names)), True):
            for key, value in zip(fetched.keys, fetched.values, strict=True):
                owner, _, number = (key or b"").decode(errors="replace").partition("/")
                if owner.removesuffix("+") in names:
                    parts[owner][number.encode()] = value or b""
        found = {}
        for name, place in names.items():
            chunks, patches = (
                [p[n] for n in sorted(p) if p[n]] for p in (parts[name], parts[name + "+"])
            )
            if data := b"".join(chunks):
                what = f"the snapshot of {place} in {self.name}"
                snapshot = unpack(data, what, Snapshot)
                later = [unpack(patch, what, Patch) for patch in patches]
                offset = later[-1].offset if later else snapshot.offset
                stored = Stored(offset, len(data), len(later), sum(map(len, patches)))
                found[name] = Loaded(snapshot, later, stored)
        return found

    def has_expired(self, name: str) -> bool:
        """Return whether the broker has deleted messages from where this state is stored."""
        with self.cluster.admin() as admin:
            return any(admin.offsets([self._lane(name)], FIRST, False).values())

    def chunks(self, name: str, data: bytes, replaced: Stored) -> list[Message]:
        """Split a snapshot into messages, with tombstones for the rest of the old one."""
        starts = range(0, max(len(data), replaced.size), LARGE)
        parts = [self._part(name, "", n, data[at : at + LARGE]) for n, at in enumerate(starts)]
        return parts + [self._part(name, "+", n, b"") for n in range(replaced.patches)]

    def patch(self, name: str, data: bytes, before: Stored) -> Message:
        return self._part(name, "+", before.patches, data)

    def _part(self, name: str, kind: str, number: int, data: bytes) -> Message:
        key = f"{name}{kind}/{number:06}".encode()
        return Message(self.name, data or None, key, self._lane(name).number)
