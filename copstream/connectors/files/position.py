"""How far a replay of files has got."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.errors import StateError

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Checksum = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]
Units = list[tuple[str, str, str]]  # each after its column and key


class Counts(msgspec.Struct):
    """Of the records so far, with checksums of what they held.

    Records are counted rather than bytes, so that one scheme serves compressed files, Parquet and
    files that grow at the top.
    """

    rows: Count = 0
    rejects: Count = 0  # since the last good record; the user may have cut earlier ones out
    filtered: Count = 0
    values: Checksum = 0
    times: Checksum = 0
    keys: Checksum = 0
    # Once --value has gained fields: the names or places of those that `values` is still of.
    checked: tuple[str | int, ...] = ()

    def counts(self) -> "Counts":
        return Counts(*(getattr(self, name) for name in Counts.__struct_fields__))

    def advance(self, records: Records) -> None:
        # An earlier release may have found no times where this one does.
        is_untimed = self.rows > 0 and self.times == 0
        self.rows += len(records)
        trailing = sum(reject.after == len(records) for reject in records.rejects)
        self.rejects = trailing if len(records) else self.rejects + trailing
        self.filtered += records.filtered
        if not len(records):
            return
        values = (
            records.values[:, _places(self.checked, records)] if self.checked else records.values
        )
        values = np.where(np.isfinite(values), values, 1e308)
        self.values = zlib.crc32(values.astype("<f8").tobytes(), self.values)
        if records.times is not None and not is_untimed:
            self.times = zlib.crc32(records.times.astype("<i8").tobytes(), self.times)
        # A slice lists all the keys of its batch, which may be many more than its rows have.
        codes, keys = records.key_codes(), np.zeros(len(records.keys), "<u4")
        used = np.flatnonzero(np.bincount(codes))
        names = [records.keys[code] or "" for code in used.tolist()]
        keys[used] = list(map(zlib.crc32, map(str.encode, names)))
        self.keys = zlib.crc32(keys[codes].tobytes(), self.keys)


def _places(fields: tuple[str | int, ...], records: Records) -> list[int]:
    """A field that is not there gives the first place, and so a checksum that differs."""
    names = {name.casefold(): place for place, name in enumerate(records.columns)}
    names |= {name: place for place, name in enumerate(records.columns)}
    return [
        min(field, records.values.shape[1] - 1)
        if isinstance(field, int)
        else names.get(field, names.get(field.strip().casefold(), 0))
        for field in fields
    ]


def with_more_fields(position: Any, before: Sequence[str | int]) -> Any:
    """Return a bookmark that goes on checking only the fields that were read `before`."""
    if not isinstance(position, dict) or position.get("checked"):
        return position
    return position | {"checked": list(before)}


class Edge(msgspec.Struct, frozen=True):
    """The start of a line in a file."""

    offset: Count = 0
    line: Count = 1
    checksum: Checksum = 0  # of all bytes before it


class Anchor(msgspec.Struct, frozen=True):
    """A place from which reading can start, and what the reader knew there."""

    name: str
    edge: Edge
    counts: Counts
    header: list[str] = []
    units: Units = []
    decimal: str | None = None
    order: str | None = None  # of the parts of a date


class Finished(msgspec.Struct, frozen=True, array_like=True):
    """A file that has been read to its end."""

    size: Count
    checksum: Checksum
    changed_at: int = 0


class Bookmark(Counts):
    rotated_among: Count = 0  # once a followed file has rotated: how many files the run was given
    header: list[str] = []  # and the header that the file before it lends
    units: Units = []
    # Format 1 lacks these.
    was_cut: bool = False  # whether the rotated file starts with the rest of a line
    anchor: Anchor | None = None
    finished: tuple[Finished, ...] = ()  # the files before the anchor's


class OtherInputError(StateError):
    pass


def bookmark_of(position: Any) -> Bookmark:
    try:
        return msgspec.convert(position or {}, Bookmark)
    except msgspec.ValidationError:
        raise StateError("the state was saved from another kind of source") from None


def after(
    batches: Iterator[Records],
    saved: Counts,
    name: str,
    seen: Counts | None = None,
    passing: Callable[[Records, Counts], None] | None = None,
) -> Iterator[Records]:
    """What follows the bookmark. What comes before it must be as it was.

    `seen` counts what came before the batches. `passing` is told of what is passed over.
    """
    seen, known_rejects = seen or Counts(), saved.rejects
    seen.checked = saved.checked
    way_out = "to start afresh, use a new --state folder"
    for batch in batches:
        old, new = batch.split(max(min(saved.rows - seen.rows, len(batch)), 0))
        old.filtered = max(min(saved.filtered - seen.filtered, batch.filtered), 0)
        new.filtered -= old.filtered
        if passing and (len(old) or seen.rows < saved.rows):
            passing(old, seen)
        seen.advance(old)
        if seen.rows < saved.rows:
            yield Records()
            continue
        checked = ("values", "times", "keys") if saved.times else ("values", "keys")
        changed = [n for n in checked if getattr(seen, n) != getattr(saved, n)]
        if changed:
            raise OtherInputError(
                f"{name} is not the input that the state was saved from: the "
                f"{' and '.join(changed)} of its first {saved.rows:,} records differ; {way_out}"
            )
        repeated = min(known_rejects, sum(reject.after == 0 for reject in new.rejects))
        del new.rejects[:repeated]
        known_rejects = 0 if len(new) else known_rejects - repeated
        yield new
        if not known_rejects and seen.filtered >= saved.filtered:
            yield from batches
    if seen.rows < saved.rows:
        raise OtherInputError(
            f"{name} is not the input that the state was saved from: it has {seen.rows:,} records "
            f"where {saved.rows:,} were read; {way_out}"
        )
