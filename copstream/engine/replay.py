"""Replays a series through an engine, for `Miner.extend`, backtests and reports."""

from collections.abc import Iterator

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.engine.engine import Engine
from copstream.events import Event

_CHUNK = 4096  # values: their copy stays in the cache
_NO_TIMES = np.empty(0, np.int64)


def replay(
    engine: Engine, values: Floats, times: Ints | None, ranges: Floats | None = None
) -> Iterator[list[Event]]:
    """The events, a chunk of values at a time, so that a long series need not hold them all."""
    for start in range(0, len(values), _CHUNK):
        part = slice(start, start + _CHUNK)
        events: list[Event] = []
        stamps = _NO_TIMES if times is None else times[part]
        if ranges is None:
            engine.feed_all(values[part], stamps, events)
        else:
            engine.feed_ranges(values[part], ranges[part], stamps, events)
        yield events
