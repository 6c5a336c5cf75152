"""A queue of unboxed integers."""

from typing import final

from librt.vecs import append, vec
from mypy_extensions import i64, mypyc_attr


@final
@mypyc_attr(acyclic=True)
class Fifo:
    """A queue with amortised O(1) operations, and memory in proportion to `size`."""

    def __init__(self) -> None:
        self.items = vec[i64]()
        self.head: i64 = 0
        self.size: i64 = 0
        self.oldest: i64 = 0  # `at(0)`, without a trip to the items' memory

    def at(self, place: i64) -> i64:
        return self.items[self.head + place]

    def push(self, item: i64) -> None:
        end = self.head + self.size
        if end < len(self.items):
            self.items[end] = item
        else:
            self.items = append(self.items, item)
        if self.size == 0:
            self.oldest = item
        self.size += 1

    def pop(self) -> i64:
        """Remove the oldest item and return it."""
        item = self.oldest
        self.head += 1
        self.size -= 1
        if self.size > 0:
            self.oldest = self.items[self.head]
        if self.head > self.size + 8:
            self.items = self.snapshot()
            self.head = 0
        return item

    def drop_newest(self) -> None:
        self.size -= 1

    def snapshot(self) -> vec[i64]:
        """Return a copy of the items, oldest first. O(size)."""
        return self.items[self.head : self.head + self.size]
