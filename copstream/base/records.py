"""A batch of records as columns, which every source hands to the loop."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from copstream.base.arrays import Bools, Floats, Ints
from copstream.base.ranges import HIGH
from copstream.base.times import iso


class Reject(NamedTuple):
    """A malformed record. `after` counts the good records before it in its batch."""

    after: int
    place: str
    reason: str
    record: str
    stops: bool = True  # whether it ends a run that does not skip malformed records
    is_partial: bool = False  # whether its other fields go on, as the next good record


@dataclass(frozen=True, eq=False, slots=True)
class Guess:
    """The value and time fields detected in one message. Each is "" if a flag names it."""

    value: str
    time: str
    doubt: str  # why no value field was detected
    read: Callable[[Any, str, str], float | int | None]  # a message's other field, in a role


def series_name(key: str | None, field: str | None) -> str | None:
    """Name the series of one field of a key's records. A record of one value has no field."""
    return key if field is None else field if key is None else f"{key}/{field}"


@dataclass(slots=True)
class Records:
    """A batch of records. An empty one means that nothing has arrived for a moment."""

    values: Floats = field(default_factory=lambda: np.empty((0, 1)))  # a row a record; NaN: missing
    times: Ints | None = None
    codes: Ints | None = None  # each record's place in `keys`; None if there is one key
    keys: list[str | None] = field(default_factory=lambda: [None])
    columns: tuple[str, ...] = ()  # the names of the values, if a record has several
    absent: Bools | None = None  # as `values`: the fields that a record lacks altogether
    received: Ints | None = None  # when each was sent, if a source that can be replayed says so
    live: bool = False  # whether they have just arrived from a source that cannot replay
    piped: bool = False  # whether they come from a pipe or a followed file
    origin: str = "record"  # with a record's number in `places`, this says where it came from
    places: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rejects: list[Reject] = field(default_factory=list)
    filtered: int = 0
    position: Any = None  # where the source goes on after these records, if it can say
    unfinished: bool = False  # a last line with no line end, which its writer may yet add to
    gap: bool = False  # values may have been lost before these
    ids: np.ndarray[Any, Any] | None = None  # the --id of each, to detect duplicates
    guesses: np.ndarray[Any, Any] | None = None  # of each record: None, or a `Guess` and its JSON
    restarts: Bools | None = None  # the records at which a series' time resets
    moments: Ints | None = None  # numbers that the fields of one record keep in common
    zone: str | None = None  # the zone or offset that the times were given in, unless it is UTC
    is_turned: bool = False  # whether their file runs newest first
    is_history: bool = False  # whether they are only learned from, and cause no events
    ends_history: bool = False  # whether the records after these are the first to cause events
    # Only in a batch with no records: the index that each series' first value is to have.
    first_indexes: Mapping[str | None, int] | None = None
    visit: Any = None  # what the source needs, to say where a part of the batch ends

    def __len__(self) -> int:
        return len(self.values)

    def place(self, row: int) -> str:
        return f"{self.origin} {self.places[row]}"

    def key(self, row: int) -> str | None:
        return self.keys[0 if self.codes is None else self.codes[row]]

    def key_codes(self) -> Ints:
        return np.zeros(len(self), np.int64) if self.codes is None else self.codes

    @property
    def has_ranges(self) -> bool:
        """Whether its columns begin with `RANGE_COLUMNS`, which together are one series."""
        return self.columns[:2] == ("", HIGH)

    def ranges(self) -> Floats | None:
        return self.values[:, 1:3] if self.has_ranges else None

    @property
    def field_names(self) -> tuple[str, ...]:
        """The columns that each name a series."""
        return () if self.has_ranges else self.columns

    @property
    def width(self) -> int:
        """How many series a record has a value for."""
        return len(self.field_names) or 1

    def series_names(self, key: str | None) -> list[str | None]:
        """Return the series that the values of a record with this key belong to."""
        return [series_name(key, column) for column in self.field_names] or [key]

    def one_value_each(self) -> "Records":
        """Return a batch with a record for each value, keyed by the name of its series."""
        if not self.field_names:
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
            moments=None if self.moments is None else self.moments.repeat(width),
        )
        return long if self.absent is None else long.rows(~self.absent.ravel())

    def fields(self) -> list[dict[str, float]]:
        """Return each record's values by column name, or under "" if the columns have no names."""
        rows = [dict(zip(self.columns or [""], row, strict=True)) for row in self.values.tolist()]
        for row, column in [] if self.absent is None else np.argwhere(self.absent).tolist():
            del rows[row][self.columns[column]]
        return rows

    def set_fields(self, rows: Sequence[Mapping[str, float]]) -> None:
        """Set the values and columns from the format that `fields` returns."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        self.columns = () if names == [""] else tuple(names)
        self.values = np.array([[row.get(name, np.nan) for name in names] for row in rows])
        if any(len(row) < len(names) for row in rows):
            self.absent = np.array([[name not in row for name in names] for row in rows])

    def rows(self, chosen: slice | Bools | Ints) -> "Records":
        """Select some good records, without the batch's rejects, position and gap."""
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
            moments=None if self.moments is None else self.moments[chosen],
            places=self.places[chosen],
            rejects=[],
            filtered=0,
            position=None,
            gap=False,
            ends_history=False,
        )

    def bare(self) -> "Records":
        """Return a copy without the fields that other processes do not need."""
        return replace(self, ids=None, guesses=None, visit=None)

    def without(self, dropped: Bools) -> "Records":
        """Return the batch without the `dropped` records."""
        kept = self.rows(~dropped)
        before = np.concatenate([[0], np.cumsum(~dropped)])
        kept.rejects = [reject._replace(after=int(before[reject.after])) for reject in self.rejects]
        kept.filtered, kept.position, kept.gap = self.filtered, self.position, self.gap
        return kept

    def only_keys(self, wanted: set[str]) -> "Records":
        """Return the batch with the records of other keys filtered out."""
        unwanted = np.array([key not in wanted for key in self.keys])
        kept = self.without(unwanted[self.key_codes()])
        kept.filtered += len(self) - len(kept)
        return kept

    def split(self, count: int) -> "tuple[Records, Records]":
        """Split the batch after `count` good records.

        Each part keeps the rejects among its records.
        """
        head, rest = self.rows(slice(count)), self.rows(slice(count, None))
        cut = bisect_left(self.rejects, count, key=lambda reject: reject.after)
        head.rejects = self.rejects[:cut]
        rest.rejects = [each._replace(after=each.after - count) for each in self.rejects[cut:]]
        rest.filtered, rest.position = self.filtered, self.position
        rest.ends_history = self.ends_history
        head.gap = self.gap
        return head, rest

    def spelt(self, row: int) -> str:
        """Format a record as JSON, because its original text is not kept."""
        values = self.values[row].tolist()
        fields = {
            "key": self.key(row),
            "time": None if self.times is None else iso(int(self.times[row])),
            "value": dict(zip(self.columns, values, strict=True))
            if self.field_names
            else values[0],
        }
        fields |= {"high": values[1], "low": values[2]} if self.has_ranges else {}
        return msgspec.json.encode(fields).decode()

    def is_empty(self) -> bool:
        return not (len(self) or self.rejects or self.filtered)
