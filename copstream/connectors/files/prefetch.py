"""Reads ahead on another thread. pyarrow and the decompressors let go of the GIL as they work."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

from copstream.base.records import Records

_DEPTH = 3


def read_ahead(batches: Iterator[Records]) -> Generator[Records, None, None]:
    """The same batches, and any error in its turn."""
    pool = ThreadPoolExecutor(1, "copstream-reader")
    try:
        coming = deque(pool.submit(next, batches, None) for _ in range(_DEPTH))
        while (records := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, batches, None))
            yield records
    finally:
        pool.shutdown(cancel_futures=True)
