"""A table from integers to counts, unboxed."""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

NEAR_BITS: Final = 7
_COUNT_BITS: Final = 16
FULL: Final = (1 << _COUNT_BITS) - 1


@final
class Counts:
    """A hash table with open addressing and linear probing, for keys of up to 47 bits.

    A key is a hash followed by `NEAR_BITS` of a small number, and keys that differ only in that
    number lie side by side. A dict took six times the memory and most of a forecast's time.
    """

    def __init__(self) -> None:
        self.cells = vec[i64]([0] * 16)  # a key and its count in one word, or 0 if empty
        self.mask: i64 = 15
        self.size: i64 = 0
        self.excess: dict[int, int] = {}  # what counts have beyond `FULL`, which is rare

    def _home(self, key: i64) -> i64:
        return ((key >> NEAR_BITS) + (key & ((1 << NEAR_BITS) - 1))) & self.mask

    def _find(self, key: i64) -> i64:
        place = self._home(key)
        cell = self.cells[place]
        while cell != 0 and cell >> _COUNT_BITS != key:
            place = (place + 1) & self.mask
            cell = self.cells[place]
        return place

    def get(self, key: i64) -> i64:
        count = self.cells[self._find(key)] & FULL
        return count if count < FULL else count + i64(self.excess.get(int(key), 0))

    def increase(self, key: i64) -> None:
        place = self._find(key)
        cell = self.cells[place]
        if cell == 0:
            self.cells[place] = key << _COUNT_BITS | 1
            self.size += 1
            if 2 * self.size > self.mask:
                self._grow()
        elif cell & FULL < FULL:
            self.cells[place] = cell + 1
        else:
            self.excess[int(key)] = self.excess.get(int(key), 0) + 1

    def decrease(self, key: i64) -> None:
        """The key's count must be above 0."""
        place = self._find(key)
        cell = self.cells[place]
        if cell & FULL == 1:
            self.size -= 1
            self._close_gap(place)
        elif cell & FULL == FULL and self.excess.get(int(key), 0) > 0:
            self.excess[int(key)] -= 1
        else:
            self.cells[place] = cell - 1

    def _close_gap(self, gap: i64) -> None:
        """Empty a place, and move back the entries that had to pass it."""
        cells, mask = self.cells, self.mask
        place = (gap + 1) & mask
        while cells[place] != 0:
            if (place - self._home(cells[place] >> _COUNT_BITS)) & mask >= (place - gap) & mask:
                cells[gap] = cells[place]
                gap = place
            place = (place + 1) & mask
        cells[gap] = 0

    def _grow(self) -> None:
        old = self.cells
        self.cells = vec[i64]([0] * (2 * len(old)))
        self.mask = 2 * self.mask + 1
        for cell in old:
            if cell != 0:
                self.cells[self._find(cell >> _COUNT_BITS)] = cell
