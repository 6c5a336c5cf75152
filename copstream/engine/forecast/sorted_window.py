"""The last so many numbers, kept sorted."""

from typing import final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.mining.stream.fifo import Fifo


@final
class SortedWindow:
    """Counting is O(log capacity) and adding O(capacity), all on unboxed floats."""

    def __init__(self, capacity: i64) -> None:
        self.capacity = capacity
        self.size: i64 = 0
        self.sorted = vec[float]()  # its first `size` items
        self.positions = Fifo()  # of the keypoints that the numbers belong to
        self.ring = vec[float]()  # the numbers as they came; the next one goes to `turn`
        self.turn: i64 = 0

    def add(self, position: i64, number: float) -> None:
        if self.size == self.capacity:
            hole = self._release_oldest()
        else:
            hole = self.size
            self.size += 1
            if self.size > len(self.sorted):
                self.sorted = append(self.sorted, 0.0)
        if self.turn == len(self.ring):
            self.ring = append(self.ring, 0.0)
        self.ring[self.turn] = number
        self.turn = (self.turn + 1) % self.capacity
        self.positions.push(position)
        items = self.sorted
        while hole > 0 and items[hole - 1] > number:
            items[hole] = items[hole - 1]
            hole -= 1
        last = self.size - 1
        while hole < last and items[hole + 1] < number:
            items[hole] = items[hole + 1]
            hole += 1
        items[hole] = number

    def forget(self, start: i64) -> None:
        """Drop the numbers of the keypoints before `start`."""
        while self.size > 0 and self.positions.oldest < start:
            for place in range(self._release_oldest(), self.size - 1):
                self.sorted[place] = self.sorted[place + 1]
            self.size -= 1

    def _release_oldest(self) -> i64:
        """Its place in `sorted`."""
        self.positions.pop()
        return self.size - self.beyond(self.ring[(self.turn - self.size) % self.capacity], False)

    def beyond(self, number: float, strictly: bool) -> i64:
        """How many are above `number`, or with `strictly` false at least as great."""
        items = self.sorted
        low: i64 = 0
        count = self.size
        # Arithmetic stands in for a branch that the processor could not predict.
        while count > 0:
            half = count >> 1
            item = items[low + half]
            below = i64(item <= number) if strictly else i64(item < number)
            low += below * (count - half)
            count = half
        return self.size - low

    def save(self) -> list[tuple[int, float]]:
        first = self.turn - self.size
        return [
            (int(self.positions.at(age)), self.ring[(first + age) % self.capacity])
            for age in range(self.size)
        ]

    def restore(self, saved: list[tuple[int, float]]) -> None:
        for position, number in saved:
            self.add(position, number)
