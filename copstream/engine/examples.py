"""Examples for a search by likeness: their files, and what makes one unusable."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.convert import to_values
from copstream.base.series import Series, SeriesBuilder
from copstream.errors import DataError, SettingsError
from copstream.formats.options import MAX_RECORD, ReadOptions
from copstream.mining.stream.similarity import LONGEST, SHORTEST, Example

_MOST_MISSING = 0.2
_ADVICE = "copstream find --like ... --save-example FILE writes one"


def read_example(path: str) -> Series:
    """Read a file of one series, with no flags of reading."""
    from copstream.formats.reader import Reader

    builder, count = SeriesBuilder(), 0
    if not os.path.isfile(path):
        raise SettingsError(f"there is no example file {path}; {_ADVICE}")
    try:
        with open(path, "rb") as file, open(path, "rb") as whole:
            chunks: Iterator[bytes] = iter(partial(file.read, MAX_RECORD), b"")
            for records in Reader(ReadOptions()).read(path, chunks, whole):
                for reject in records.rejects:
                    raise DataError(f"{reject.place}: {reject.reason}")
                builder.add(records)
                if (count := count + len(records)) > LONGEST:
                    break
    except (DataError, SettingsError, OSError) as error:
        raise SettingsError(f"cannot read the example: {error}; {_ADVICE}") from None
    if len(every := builder.series()) != 1:
        raise SettingsError(f"the example {path} must hold one series, not {len(every)}; {_ADVICE}")
    times = every[0].times
    if times is not None and 3 * np.count_nonzero(np.diff(times) <= 0) > len(times):
        raise SettingsError(
            f"the example {path} must hold one series, but its times repeat; {_ADVICE}"
        )
    return every[0]


def usable_example(given: Any, name: str = "the example") -> Floats:
    """Return its values without the missing ones at its ends, and with those between filled in."""
    values = to_values(given)
    known = np.flatnonzero(np.isfinite(values))
    if len(values) - len(known) > _MOST_MISSING * len(values):
        missing = f"{len(values) - len(known):,} of its {len(values):,} values are missing"
        raise SettingsError(f"{name} has too many gaps: {missing}, and a fifth may be")
    if not SHORTEST <= len(known) <= LONGEST:
        way = "short" if len(known) < SHORTEST else "long"
        raise SettingsError(
            f"{name} is too {way}: it must have {SHORTEST} to {LONGEST:,} values, "
            f"and has {len(known):,}" + "; see --bars" * (way == "long")
        )
    filled: Floats = values[known].repeat(np.diff(known, append=known[-1] + 1))
    with np.errstate(all="ignore"):
        if Example(filled, False).is_flat:
            raise SettingsError(f"{name} is flat, so it has no shape to look for")
    return filled
