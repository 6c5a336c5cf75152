"""What the loop asks of a source and of a sink. Subclass these to bring your own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from copstream.base.convert import to_times, to_values
from copstream.base.records import Records
from copstream.errors import DataError
from copstream.events import Event

__all__ = ["Batch", "Sink", "Source"]


@dataclass(frozen=True)
class Batch:
    """Some values, with a time and a key for each if the source has them.

    `position` is any JSON value that tells the source where to go on after this batch.
    """

    values: Iterable[float | None] = ()
    times: Iterable[object] | None = None
    keys: Iterable[str | None] | None = None
    position: Any = None


def as_records(batch: Batch | Records, read: int) -> Records:
    """Internal. `read` records have come before."""
    if isinstance(batch, Records):
        return batch
    if not isinstance(batch, Batch):
        raise DataError(f"a source must yield copstream.Batch, not {type(batch).__name__}")
    values = to_values(batch.values, read)
    try:
        position = msgspec.to_builtins(batch.position)
    except TypeError:
        raise DataError(f"a batch's position must be JSON, not {batch.position!r:.60}") from None
    records = Records(values[:, None], places=np.arange(len(values)) + read + 1, position=position)
    if batch.times is not None:
        records.times = to_times(batch.times, len(values), read)
    if batch.keys is not None and len(values):
        codes: dict[str | None, int] = {}
        names = (None if key is None else str(key) for key in batch.keys)
        records.codes = np.array([codes.setdefault(name, len(codes)) for name in names], np.int64)
        records.keys = list(codes)
        if len(records.codes) != len(values):
            raise DataError(f"a batch has {len(values)} values but {len(records.codes)} keys")
    return records


class Source(ABC):
    is_live = False  # a live source's malformed records are skipped unless the user says otherwise
    ends_series = True  # whether the end of the batches is the end of the series

    @abstractmethod
    def read(self, position: Any) -> Iterator[Batch | Records]:
        """Yield the batches after `position`, which is None unless the run resumes.

        While there is nothing to read, yield an empty `Batch()` now and then, so that the loop can
        save and stop. The next batch is asked for only when the sinks have taken the last one's
        events, so a slow sink slows the source.
        """

    def commit_within(self) -> float:
        """The seconds that may pass from one commit to the next."""
        return 1.0

    def commit(self) -> None:  # noqa: B027
        """The effects of all batches so far are safe: flushed, and saved if there is a state."""

    def close(self) -> None:  # noqa: B027
        """Called once, however the run ends."""


class Sink(ABC):
    """`types` are the types of event that the sink takes; None is all."""

    types: frozenset[str] | None = None
    _rewinds = False  # whether a resumed run takes back what followed its checkpoint

    @abstractmethod
    def write(self, events: Sequence[Event]) -> None:
        """Take events, in order. Block to push back."""

    def flush(self) -> None:  # noqa: B027
        """Return once all events so far are safe. Called before each checkpoint, and at the end."""

    def close(self) -> None:  # noqa: B027
        """Called once, however the run ends."""
