"""A run of records as columns: what every source hands to the loop."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from copstream.base.arrays import Bools, Floats, Ints
from copstream.base.times import iso


class Reject(NamedTuple):
    """A malformed record. `after` counts the good records before it in its batch."""

    after: int
    place: str
    reason: str
    record: str
    stops: bool = True  # whether it ends a run that does not skip malformed records


@dataclass(frozen=True, eq=False, slots=True)
class Guess:
    """The fields that were found in one message, where no flag names them. "" if one does."""

    value: str
    time: str
    doubt: str  # why no field could be taken for the value
    read: Callable[[Any, str, str], float | int | None]  # a message's other field, in a role


@dataclass(slots=True)
class Records:
    """With no arguments: nothing has arrived for a moment."""

    values: Floats = field(default_factory=lambda: np.empty((0, 1)))  # a row a record; NaN: missing
    times: Ints | None = None
    codes: Ints | None = None  # each record's place in `keys`; None if there is one key
    keys: list[str | None] = field(default_factory=lambda: [None])
    columns: tuple[str, ...] = ()  # the names of the values, if a record has several
    absent: Bools | None = None  # as `values`: the fields that a record lacks altogether
    received: Ints | None = None  # when each was sent, if a source that can be replayed says so
    live: bool = False  # whether they have just arrived from a source that cannot
    piped: bool = False  # whether they may have: from a pipe, or a file that is followed
    origin: str = "record"  # with a record's number in `places`, this says where it came from
    places: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rejects: list[Reject] = field(default_factory=list)
    filtered: int = 0
    position: Any = None  # where the source goes on after these records, if it can say
    unfinished: bool = False  # a last line with no line end, which its writer may yet add to
    gap: bool = False  # values may have been lost before these
    ids: np.ndarray[Any, Any] | None = None  # text by which a repeat is known, under --id
    guesses: np.ndarray[Any, Any] | None = None  # of each record: None, or a `Guess` and its JSON
    restarts: Bools | None = None  # those with which their series' clock goes back for good
    is_turned: bool = False  # whether their file runs newest first
    visit: Any = None  # what the source needs, to say where a part of the batch ends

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

    def one_value_each(self) -> "Records":
        """A record for each value, keyed by the name of its series."""
        if not self.columns:
            return self
        width = len(self.columns)
        long = Records(
            self.values.reshape(-1, 1),
            None if self.times is None else self.times.repeat(width),
            (self.key_codes()[:, None] * width + np.arange(width)).ravel(),
            [name for key in self.keys for name in self.series_names(key)],
            received=None if self.received is None else self.received.repeat(width),
            live=self.live,
            piped=self.piped,
            origin=self.origin,
            places=self.places.repeat(width),
        )
        return long if self.absent is None else long.rows(~self.absent.ravel())

    def fields(self) -> list[dict[str, float]]:
        """Each record's values by their columns, or under the name "" if there are none."""
        rows = [dict(zip(self.columns or [""], row, strict=True)) for row in self.values.tolist()]
        for row, column in [] if self.absent is None else np.argwhere(self.absent).tolist():
            del rows[row][self.columns[column]]
        return rows

    def set_fields(self, rows: Sequence[Mapping[str, float]]) -> None:
        """The reverse of `fields`."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        self.columns = () if names == [""] else tuple(names)
        self.values = np.array([[row.get(name, np.nan) for name in names] for row in rows])
        if any(len(row) < len(names) for row in rows):
            self.absent = np.array([[name not in row for name in names] for row in rows])

    def rows(self, chosen: slice | Bools | Ints) -> "Records":
        """Some of the good records, and nothing else of the batch."""
        return replace(
            self,
            values=self.values[chosen],
            times=None if self.times is None else self.times[chosen],
            codes=None if self.codes is None else self.codes[chosen],
            absent=None if self.absent is None else self.absent[chosen],
            received=None if self.received is None else self.received[chosen],
            ids=None if self.ids is None else self.ids[chosen],
            guesses=None if self.guesses is None else self.guesses[chosen],
            restarts=None if self.restarts is None else self.restarts[chosen],
            places=self.places[chosen],
            rejects=[],
            filtered=0,
            position=None,
            gap=False,
        )

    def bare(self) -> "Records":
        """Without what only this process has a use for."""
        return replace(self, ids=None, guesses=None, visit=None)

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
        head, rest = self.rows(slice(count)), self.rows(slice(count, None))
        cut = bisect_left(self.rejects, count, key=lambda reject: reject.after)
        head.rejects = self.rejects[:cut]
        rest.rejects = [each._replace(after=each.after - count) for each in self.rejects[cut:]]
        rest.filtered, rest.position = self.filtered, self.position
        head.gap = self.gap
        return head, rest

    def spelt(self, row: int) -> str:
        """A record as JSON, for its own text is gone."""
        values = self.values[row].tolist()
        fields = {
            "key": self.key(row),
            "time": None if self.times is None else iso(int(self.times[row])),
            "value": dict(zip(self.columns, values, strict=True)) if self.columns else values[0],
        }
        return msgspec.json.encode(fields).decode()

    def is_empty(self) -> bool:
        return not (len(self) or self.rejects or self.filtered)
