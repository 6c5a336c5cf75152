"""Deadlines in time order, so that finding those which are due does not look at the others."""

from collections.abc import Hashable
from itertools import count
from typing import Generic, TypeVar

from sortedcontainers import SortedList

K = TypeVar("K", bound=Hashable)


class Deadlines(Generic[K]):
    """At most one deadline for each key.

    A deadline is never moved later, because most are put off many times before one is met. The
    caller checks a key when it is due, and sets a new deadline if it was too early.

    >>> deadlines = Deadlines()
    >>> for key, time in ("a", 5), ("b", 9), ("a", 7), ("b", 2):
    ...     deadlines.set(key, time)
    >>> deadlines.pop_due(4), deadlines.pop_due(5), deadlines.pop_due(99)
    (['b'], ['a'], [])
    """

    def __init__(self) -> None:
        self._entries: dict[K, tuple[int, int, K]] = {}
        self._sorted: SortedList[tuple[int, int, K]] = SortedList()
        self._numbers = count()  # they break ties, so that keys are never compared

    def set(self, key: K, time: int) -> None:
        """Make `key` due at `time`, unless it is due earlier."""
        if entry := self._entries.get(key):
            if entry[0] <= time:
                return
            self._sorted.remove(entry)
        entry = self._entries[key] = time, next(self._numbers), key
        self._sorted.add(entry)

    def discard(self, key: K) -> None:
        if entry := self._entries.pop(key, None):
            self._sorted.remove(entry)

    def pop_due(self, now: int) -> list[K]:
        due = []
        while self._sorted and self._sorted[0][0] <= now:
            due.append(self._sorted.pop(0)[2])
            del self._entries[due[-1]]
        return due
