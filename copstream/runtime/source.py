"""What the loop reads from. Connectors subclass `RecordSource`; a user's `Source` is wrapped."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from copstream.base.convert import to_times, to_values
from copstream.base.records import Records
from copstream.errors import DataError
from copstream.ports import Batch, Source


class RecordSource(ABC):
    """The internal form of `ports.Source`, which yields `Records` in place of `Batch`.

    The loop calls every method on its own thread, except where a method says otherwise.
    """

    is_live = Source.is_live
    ends_series = Source.ends_series
    is_divisible = False  # whether a run may stop, or commit, between two slices of a batch
    replays = False  # whether a run that resumes is given again what came after its checkpoint
    reads_own_history = False  # whether it follows --history with a duration
    reader: Any  # a source of messages has its `MessageReader` here

    @abstractmethod
    def read(self, position: Any) -> Iterator[Records]:
        """Yield batches, starting with the first record after `position`.

        `position` is one that this source gave in an earlier run, or None for a new run. While no
        data arrives, yield empty batches, so that the loop can run its timers, commit and stop.
        """

    def check(self, position: Any) -> str | None:
        """Try the service for --check, and return what was found or raise the cause of a failure.

        It is called in place of `read`, and must not take a message or disturb another run. With
        None, the first records are read instead if the source `replays`.
        """
        return None

    def keeps_up(self) -> bool:
        """Return whether there is no backlog, so that a silent series is really silent."""
        return self.is_live

    def position_after(self, part: Records) -> Any:
        """Return the position at which reading resumes after `part`, or None to keep the last.

        It is called with each slice of a batch in order, once that slice has been processed.
        """
        return part.position

    @staticmethod
    def with_more_fields(position: Any, before: Sequence[str | int]) -> Any:
        """Fit a saved position to a --value that has grown from these names, or places in it."""
        return position

    def lags(self) -> dict[tuple[str, int], int]:
        """Count the unread offsets by topic and partition. It may be called on any thread."""
        return {}

    def hide_secrets(self, text: str) -> str:
        """Mask the source's secrets in a part of a message that is about to be shown."""
        return text

    def commit_within(self) -> float:
        """Return the seconds after which the loop should commit the records processed since."""
        return Source.commit_within(self)  # type: ignore[arg-type]

    def may_commit(self) -> bool:
        """Return whether the records processed so far end at a place that a run can resume from."""
        return True

    def commit(self) -> None:  # noqa: B027
        """Acknowledge the records processed so far, which need not be sent again.

        It is called after the sinks are flushed and the state is saved.
        """

    def close(self) -> None:  # noqa: B027
        """Release connections and files. It is also called after an error, so never commit here."""


class UserSource(RecordSource):
    """Wraps a user's `Source`. Its attributes are read each time, because they may change."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def is_live(self) -> bool:  # type: ignore[override]
        return self._source.is_live

    @property
    def ends_series(self) -> bool:  # type: ignore[override]
        return self._source.ends_series

    def read(self, position: Any) -> Iterator[Records]:
        count, self.replays = 0, position is not None
        for batch in self._source.read(position):
            records = as_records(batch, count)
            count += len(records)
            self.replays |= records.position is not None
            records.live = self.is_live
            yield records

    def commit_within(self) -> float:
        return self._source.commit_within()

    def commit(self) -> None:
        self._source.commit()

    def close(self) -> None:
        self._source.close()


def as_records(batch: Batch, read: int) -> Records:
    """Check a user's batch and convert it. `read` counts the earlier records, for errors."""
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
