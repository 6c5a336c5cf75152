"""Takes back a call of `Miner.extend` that has met the limit on ranks part way."""

from collections import deque

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.engine import state
from copstream.engine.engine import Engine
from copstream.engine.replay import replay

_BETWEEN_COPIES = 100_000  # values, so that copying the state costs little beside mining them

_Batch = tuple[Floats, Ints | None, Floats | None]


class Undo:
    """Keeps a copy of the engine's state, and the batches that it has taken since."""

    def __init__(self) -> None:
        self._copy = b""
        self._batches: list[_Batch] = []
        self._count = 0
        self._next: tuple[int, int, int] | None = None  # where the engine stood after the last

    def prepare(self, engine: Engine, count: int) -> None:
        """Call it before the engine takes so many values."""
        # A keypoint adds at most one pattern of each length to each tree.
        most = count * len(engine.trackers) * engine.settings.max_length**2
        if engine.dispatcher.ranks + most <= engine.max_ranks:
            self._copy, self._batches = b"", []
        elif not self._copy or self._next != _place(engine) or self._count > _BETWEEN_COPIES:
            self._copy, self._batches, self._count = state.dump(engine), [], 0

    def note(self, engine: Engine, batch: _Batch) -> None:
        """Call it once the engine has taken the whole batch."""
        self._count, self._next = self._count + len(batch[0]), _place(engine)
        if self._copy and self._count <= _BETWEEN_COPIES:
            self._batches.append(tuple(None if a is None else np.array(a) for a in batch))  # type: ignore[arg-type]
        else:
            self._copy, self._batches = b"", []

    def engine_before(self, engine: Engine) -> Engine:
        """Return an engine as this one was at `prepare`."""
        if not self._copy:
            return engine
        engine = state.load(self._copy)
        for batch in self._batches:
            deque(replay(engine, *batch), maxlen=0)
        self._copy = b""
        return engine


def _place(engine: Engine) -> tuple[int, int, int]:
    return engine.index, engine.arrived, engine.bars.taken if engine.bars else 0
