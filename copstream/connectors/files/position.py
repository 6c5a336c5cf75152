"""How far a replay of files has got."""

import zlib
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.errors import StateError


class Bookmark(msgspec.Struct):
    """Counts of the records so far, with checksums of what they held.

    Records are counted rather than bytes, so that one scheme serves compressed files, Parquet and
    files that grow at the top. The price is that a resumed run parses its input from the start.
    """

    rows: int = 0
    rejects: int = 0  # since the last good record; the user may have cut earlier ones out
    filtered: int = 0
    values: int = 0
    times: int = 0
    keys: int = 0
    rotated_among: int = 0  # once a followed file has rotated: how many files the run was given
    header: list[str] = []  # and the header that the file before it lends
    units: list[tuple[str, str, str]] = []  # and its units, each after its column and key

    def advance(self, records: Records) -> None:
        # An earlier release may have found no times where this one does.
        is_untimed = self.rows > 0 and self.times == 0
        self.rows += len(records)
        trailing = sum(reject.after == len(records) for reject in records.rejects)
        self.rejects = trailing if len(records) else self.rejects + trailing
        self.filtered += records.filtered
        if not len(records):
            return
        values = np.where(np.isfinite(records.values), records.values, 1e308)
        self.values = zlib.crc32(values.astype("<f8").tobytes(), self.values)
        if records.times is not None and not is_untimed:
            self.times = zlib.crc32(records.times.astype("<i8").tobytes(), self.times)
        keys = np.array([zlib.crc32((key or "").encode()) for key in records.keys], "<u4")
        self.keys = zlib.crc32(keys[records.key_codes()].tobytes(), self.keys)


def bookmark_of(position: Any) -> Bookmark:
    try:
        return msgspec.convert(position or {}, Bookmark)
    except msgspec.ValidationError:
        raise StateError("the state was saved from another kind of source") from None


def after(batches: Iterator[Records], saved: Bookmark, name: str) -> Iterator[Records]:
    """What follows the bookmark. What comes before it must be as it was."""
    seen, known_rejects = Bookmark(), saved.rejects
    way_out = "to start afresh, use a new --state folder"
    for batch in batches:
        old, new = batch.split(min(saved.rows - seen.rows, len(batch)))
        old.filtered = min(saved.filtered - seen.filtered, batch.filtered)
        new.filtered -= old.filtered
        seen.advance(old)
        if seen.rows < saved.rows:
            yield Records()
            continue
        checked = ("values", "times", "keys") if saved.times else ("values", "keys")
        changed = [n for n in checked if getattr(seen, n) != getattr(saved, n)]
        if changed:
            raise StateError(
                f"{name} is not the input that the state was saved from: the "
                f"{' and '.join(changed)} of its first {saved.rows:,} records differ; {way_out}"
            )
        repeated = min(known_rejects, sum(reject.after == 0 for reject in new.rejects))
        del new.rejects[:repeated]
        known_rejects = 0 if len(new) else known_rejects - repeated
        yield new
        if not known_rejects and seen.filtered == saved.filtered:
            yield from batches
    if seen.rows < saved.rows:
        raise StateError(
            f"{name} is not the input that the state was saved from: it has {seen.rows:,} records "
            f"where {saved.rows:,} were read; {way_out}"
        )
