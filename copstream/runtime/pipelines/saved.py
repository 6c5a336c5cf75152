"""What is stored of a pipeline: all of it, or what has changed since it was last stored."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.engine.arguments import ARGUMENTS, saved_settings
from copstream.engine.saved_alerts import JointState
from copstream.engine.settings import Settings
from copstream.engine.state import NONSENSE
from copstream.errors import StateError
from copstream.runtime.admission.intake import IntakeState

Key = str | None


class PipelineState(IntakeState, kw_only=True):
    miners: list[bytes]
    # Format 1 lacks these.
    source: JointState | None = None
    joint: list[JointState] = msgspec.field(default_factory=list)
    floors: dict[int, int] = msgspec.field(default_factory=dict)
    names: list[str] = msgspec.field(default_factory=list)  # of the records' values
    # Format 2 lacks this too.
    in_history: bool = False

    @classmethod
    def of(cls, intake: IntakeState, **rest: Any) -> "PipelineState":
        return cls(**msgspec.structs.asdict(intake), **rest)

    def is_blank(self) -> bool:
        """Whether no record has been admitted yet."""
        return not (self.keys or self.floors or (self.idle and self.idle.count))


class Feed(msgspec.Struct, array_like=True):
    """Values as the miners took them, in little-endian arrays. With no keys, it is a gap."""

    keys: list[Key] = []
    codes: bytes | None = None
    values: bytes = b""
    times: bytes | None = None
    received: bytes | None = None
    epoch: int = 0
    ranges: bytes | None = None

    @classmethod
    def of(cls, records: Records, epoch: int) -> "Feed":
        codes, times, received = (
            None if each is None else each.astype("<i8").tobytes()
            for each in (records.codes, records.times, records.received)
        )
        values, ranges = (
            None if each is None else each.astype("<f8").tobytes()
            for each in (records.values[:, 0], records.ranges())
        )
        return cls(records.keys, codes, values or b"", times, received, epoch, ranges)

    def range_array(self) -> Any:
        if self.ranges is None:
            return None
        return (
            np.frombuffer(self.ranges, "<f8").astype(np.float64).reshape(len(self.values) // 8, 2)
        )

    def arrays(self) -> tuple[Any, Any, Any, Any]:
        """Its codes, values, times and times of arrival."""
        values = np.frombuffer(self.values, "<f8").astype(np.float64)
        codes, times, received = (
            None
            if each is None
            else np.frombuffer(each, "<i8").astype(np.int64).reshape(len(values))
            for each in (self.codes, self.times, self.received)
        )
        return codes, values, times, received


class Changes(msgspec.Struct):
    """To apply them: replay the feeds, drop what is gone, and lay `state` over the rest."""

    feeds: list[Feed]
    gone_keys: list[Key]
    gone_series: list[Key]
    state: PipelineState


class Unsaved:
    """Notes a pipeline's changes, until it would be cheaper to store all of it."""

    def __init__(self, room: int = 0, seconds: float = 0.0) -> None:
        self.room = room  # bytes
        self.seconds = seconds  # that a replay of the feeds may still take
        self.feeds: list[Feed] = []
        self.keys: set[Key] = set()
        self.series: set[Key] = set()  # the miners that no replay would give
        self.gone_keys: list[Key] = []
        self.gone_series: list[Key] = []

    @property
    def is_kept(self) -> bool:
        return self.room > 0 and self.seconds > 0

    def fed(self, records: Records, epoch: int, seconds: float) -> None:
        self.room -= 16 * ((2 + records.has_ranges) * len(records) + len(records.keys))
        self.seconds -= seconds
        if self.is_kept:
            self.feeds.append(Feed.of(records, epoch))


def settings_in(saved: Mapping[str, Any]) -> Settings:
    """The mining settings among those that were stored with a pipeline."""
    with damage_explained():
        return saved_settings({name: saved[name] for name in ARGUMENTS if name in saved})


@contextlib.contextmanager
def damage_explained() -> Iterator[None]:
    """Raise `StateError` for content that makes no sense, which a checksum does not rule out."""
    try:
        yield
    except StateError:
        raise
    except NONSENSE as error:
        raise StateError(f"the saved state is damaged: {error}") from None
