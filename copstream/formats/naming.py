"""--key-from-file: series that are named after their files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from copstream.base.records import Records

_PACKED = re.compile(r"\.(gz|zst|zstd|bz2|xz)$", re.IGNORECASE)
_ENDING = re.compile(r"(?<=.)\.[A-Za-z][A-Za-z0-9]{1,6}$")


def series_names(paths: Sequence[str]) -> dict[str, str]:
    """Each file's name without its ending, or as much more of its path as tells it from the rest.

    >>> list(series_names(["us/BRK.B.csv.gz", "us/T.csv", "ca/T.csv"]).values())
    ['BRK.B', 'us/T', 'ca/T']
    """
    choices = {}
    for path in paths:
        *folders, name = PurePath(path).parts
        stem = _ENDING.sub("", _PACKED.sub("", name))
        tails = ["/".join([*folders[at:], stem]) for at in range(len(folders), -1, -1)]
        choices[path] = [*tails, name, path]
    counts = Counter(name for names in choices.values() for name in set(names))
    return {
        path: next((name for name in names if counts[name] == 1), path)
        for path, names in choices.items()
    }


def named_after(series: str, batches: Iterator[Records]) -> Iterator[Records]:
    for records in batches:
        records.keys = [series if key is None else f"{series}/{key}" for key in records.keys]
        yield records
