"""What the loop reads from. Connectors subclass `RecordSource`; a user's `Source` is wrapped."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from copstream.base.convert import to_times, to_values
from copstream.base.records import Records
from copstream.errors import DataError
from copstream.ports import Batch, Source


class RecordSource(ABC):
    """As `ports.Source`, which documents each member, but it yields `Records`."""

    is_live = Source.is_live
    ends_series = Source.ends_series
    is_divisible = False  # whether a run may stop, or commit, between two slices of a batch
    reader: Any  # a source of messages has its `MessageReader` here

    @abstractmethod
    def read(self, position: Any) -> Iterator[Records]: ...

    def keeps_up(self) -> bool:
        """Whether all that has been sent so far has been read, so that silence means something."""
        return self.is_live

    def position_after(self, part: Records) -> Any:
        """Called with each slice of a batch in turn, once it has been used."""
        return part.position

    def lags(self) -> dict[tuple[str, int], int]:
        """How many offsets are yet to be read, by topic and partition. Any thread may ask."""
        return {}

    def hide_secrets(self, text: str) -> str:
        """For a part of a message that is to be shown."""
        return text

    def commit_within(self) -> float:
        return Source.commit_within(self)  # type: ignore[arg-type]

    def commit(self) -> None:  # noqa: B027
        pass

    def close(self) -> None:  # noqa: B027
        pass


class UserSource(RecordSource):
    """Checks each batch. The user's attributes are read each time, for they may change."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def is_live(self) -> bool:  # type: ignore[override]
        return self._source.is_live

    @property
    def ends_series(self) -> bool:  # type: ignore[override]
        return self._source.ends_series

    def read(self, position: Any) -> Iterator[Records]:
        count = 0
        for batch in self._source.read(position):
            records = as_records(batch, count)
            count += len(records)
            records.live = self.is_live
            yield records

    def commit_within(self) -> float:
        return self._source.commit_within()

    def commit(self) -> None:
        self._source.commit()

    def close(self) -> None:
        self._source.close()


def as_records(batch: Batch, read: int) -> Records:
    """`read` records have come before."""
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
