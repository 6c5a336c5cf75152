"""A table from integers to sums, unboxed."""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

STEP_BITS: Final = 6


@final
class Counts:
    """A hash table with open addressing and linear probing. A sum of 0 marks an empty slot.

    A key is a hash followed by `STEP_BITS` of a small number, and keys that differ only in that
    number lie side by side. A dict took three times the memory and most of a forecast's time.
    """

    def __init__(self) -> None:
        self.cells = vec[i64]([0] * 32)  # key, sum, key, sum...
        self.mask: i64 = 15
        self.size: i64 = 0

    def _home(self, key: i64) -> i64:
        return ((key >> STEP_BITS) + (key & ((1 << STEP_BITS) - 1))) & self.mask

    def _find(self, key: i64) -> i64:
        place = self._home(key)
        while self.cells[2 * place + 1] != 0 and self.cells[2 * place] != key:
            place = (place + 1) & self.mask
        return place

    def get(self, key: i64) -> i64:
        return self.cells[2 * self._find(key) + 1]

    def add(self, key: i64, amount: i64) -> None:
        place = self._find(key)
        before = self.cells[2 * place + 1]
        self.cells[2 * place] = key
        self.cells[2 * place + 1] = before + amount
        if before == 0:
            self.size += 1
            if 2 * self.size > self.mask:
                self._grow()
        elif before + amount == 0:
            self.size -= 1
            self._close_gap(place)

    def _close_gap(self, gap: i64) -> None:
        """Move back the entries that had to pass the emptied place."""
        cells, mask = self.cells, self.mask
        place = (gap + 1) & mask
        while cells[2 * place + 1] != 0:
            if (place - self._home(cells[2 * place])) & mask >= (place - gap) & mask:
                cells[2 * gap] = cells[2 * place]
                cells[2 * gap + 1] = cells[2 * place + 1]
                cells[2 * place + 1] = 0
                gap = place
            place = (place + 1) & mask

    def _grow(self) -> None:
        old = self.cells
        self.cells = vec[i64]([0] * (2 * len(old)))
        self.mask = 2 * self.mask + 1
        self.size = 0
        for place in range(0, len(old), 2):
            if old[place + 1] != 0:
                self.add(old[place], old[place + 1])
