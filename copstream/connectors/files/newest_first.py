"""Files that run newest first."""

import logging
import pickle
from collections.abc import Generator, Iterator

import numpy as np

from copstream.base.records import Records

log = logging.getLogger("copstream")


def oldest_first(batches: Iterator[Records], least_steps: int) -> Iterator[Records]:
    """Turns each file round whose first batch goes back in time, by `least_steps` steps or more."""
    origin = None
    batch = next(batches, None)
    while batch is not None:
        if len(batch) and batch.origin != origin:
            origin = batch.origin
            if _runs_backward(batch, least_steps):
                log.info(
                    "%s runs newest first; it is replayed oldest first", origin.rpartition(",")[0]
                )
                batch = yield from _turned(batch, batches)
                continue
        yield batch
        batch = next(batches, None)


def _runs_backward(records: Records, least_steps: int) -> bool:
    if records.times is None:
        return False
    codes = records.key_codes()
    order = codes.argsort(kind="stable")
    times, same_series = records.times[order], np.diff(codes[order]) == 0
    back, on = (times[1:] < times[:-1]) & same_series, (times[1:] > times[:-1]) & same_series
    if not (back | on).any():  # no series has come twice yet
        back, on = records.times[1:] < records.times[:-1], records.times[1:] > records.times[:-1]
    return bool(back.sum() >= max(least_steps, 5 * on.sum()))


def _turned(first: Records, batches: Iterator[Records]) -> Generator[Records, None, Records | None]:
    """One file's batches in reverse, by way of the disk. Returns the batch that follows them."""
    import tempfile

    with tempfile.TemporaryFile() as spool:
        offsets = []
        batch: Records | None = first
        while batch is not None and (batch.origin == first.origin or batch.is_empty()):
            offsets.append(spool.tell())
            pickle.dump(batch, spool)
            yield Records()
            batch = next(batches, None)
        for offset in reversed(offsets):
            spool.seek(offset)
            records: Records = pickle.load(spool)
            turned = records.rows(slice(None, None, -1))
            turned.rejects = [
                r._replace(after=len(records) - r.after - r.is_partial)
                for r in records.rejects[::-1]
            ]
            turned.filtered, turned.unfinished, turned.is_turned = records.filtered, False, True
            yield turned
    return batch
