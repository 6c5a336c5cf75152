"""A run of records as columns: what every source hands to the loop."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Bools, Floats, Ints


class Reject(NamedTuple):
    """A malformed record. `after` counts the good records before it in its batch."""

    after: int
    place: str
    reason: str
    record: str


@dataclass(slots=True)
class Records:
    """With no arguments: nothing has arrived for a moment."""

    values: Floats = field(default_factory=lambda: np.empty((0, 1)))  # a row a record; NaN: missing
    times: Ints | None = None
    codes: Ints | None = None  # each record's place in `keys`; None if there is one key
    keys: list[str | None] = field(default_factory=lambda: [None])
    columns: tuple[str, ...] = ()  # the names of the values, if a record has several
    origin: str = "record"  # with a record's number in `places`, this says where it came from
    places: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rejects: list[Reject] = field(default_factory=list)
    filtered: int = 0
    position: Any = None  # where the source goes on after these records, if it can say
    unfinished: bool = False  # a last line with no line end, which its writer may yet add to
    partition: int = 0  # the partition that they came on
    gap: bool = False  # values may have been lost before these

    def __len__(self) -> int:
        return len(self.values)

    def place(self, row: int) -> str:
        return f"{self.origin} {self.places[row]}"

    def key(self, row: int) -> str | None:
        return self.keys[0 if self.codes is None else self.codes[row]]

    def key_codes(self) -> Ints:
        return np.zeros(len(self), np.int64) if self.codes is None else self.codes

    def series_names(self, key: str | None) -> list[str | None]:
        """The series that the values of a record with this key belong to."""
        if not self.columns:
            return [key]
        return [column if key is None else f"{key}/{column}" for column in self.columns]

    def rows(self, chosen: slice | Bools | Ints) -> "Records":
        """Some of the good records, and nothing else of the batch."""
        return replace(
            self,
            values=self.values[chosen],
            times=None if self.times is None else self.times[chosen],
            codes=None if self.codes is None else self.codes[chosen],
            places=self.places[chosen],
            rejects=[],
            filtered=0,
            position=None,
            gap=False,
        )

    def without(self, dropped: Bools) -> "Records":
        """The whole batch, less some of its good records."""
        kept = self.rows(~dropped)
        before = np.concatenate([[0], np.cumsum(~dropped)])
        kept.rejects = [reject._replace(after=int(before[reject.after])) for reject in self.rejects]
        kept.filtered, kept.position, kept.gap = self.filtered, self.position, self.gap
        return kept

    def only_keys(self, wanted: set[str]) -> "Records":
        """The batch with the records of other keys filtered out."""
        unwanted = np.array([key not in wanted for key in self.keys])
        kept = self.without(unwanted[self.key_codes()])
        kept.filtered += len(self) - len(kept)
        return kept

    def split(self, count: int) -> "tuple[Records, Records]":
        """The first `count` good records with the rejects among them, and the rest of the batch."""
        head = self.rows(slice(count))
        head.rejects = [reject for reject in self.rejects if reject.after < count]
        rest = self.without(np.arange(len(self)) < count)
        del rest.rejects[: len(head.rejects)]
        return head, rest

    def is_empty(self) -> bool:
        return not (len(self) or self.rejects or self.filtered)
