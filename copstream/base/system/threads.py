"""Shares the chunks of a long array among threads. numpy lets go of the GIL as it works."""

import os
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_MOST_THREADS = 4  # more would only wait for memory
_LEAST_SHARE = 8  # chunks


def map_chunks(job: Callable[[int], T], starts: range) -> list[T]:
    """Return `job` of each start, in order, using threads if there are many."""
    count = min(_MOST_THREADS, len(starts) // _LEAST_SHARE)
    if count < 2 or (count := min(count, os.cpu_count() or 1)) < 2:
        return list(map(job, starts))
    from concurrent.futures import ThreadPoolExecutor

    size = -(-len(starts) // count)
    shares = [starts[at : at + size] for at in range(0, len(starts), size)]
    with ThreadPoolExecutor(count) as pool:
        return [each for part in pool.map(lambda s: list(map(job, s)), shares) for each in part]
