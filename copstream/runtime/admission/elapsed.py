"""Tells how much time has passed in a stream whose series' clocks may disagree."""

from bisect import insort

import msgspec

from copstream.runtime.admission.clock import WILD

_MOST_CLOCKS = 16


class SavedClocks(msgspec.Struct, array_like=True):
    clocks: list[tuple[int, int]]  # what each shows now, and the total when it was last read
    leaps: int = 0
    leapt_to: int = 0  # what the clock of the last leap shows now


class Elapsed:
    """A time that leaps ahead may follow a pause, or come from a clock that is fast.

    So the leap adds nothing, and starts another clock. The steps of each clock count.
    """

    def __init__(self) -> None:
        self.total = 0
        self.leaps = 0  # in a row, with no record from a clock that they left behind
        self._offsets: list[int] = []  # each clock's time less `total`, rising
        self._read_at: dict[int, int] = {}
        self._leapt_to = 0  # an offset

    def earliest(self, default: int) -> int:
        """What the slowest clock shows."""
        return self._offsets[0] + self.total if self._offsets else default

    def reach(self, time: int, stride: int, limit: int) -> bool:
        """Take a time, and say whether it leaps: by more than `stride` past the clock before it.

        A clock that has not been read for `limit` is dropped.
        """
        own, offsets = time - self.total, self._offsets
        if not offsets or own < offsets[0] - max(WILD, 2 * limit):
            self._start(own)
            return False
        for offset in offsets:
            if own <= offset + stride:
                break
        if own > offset + stride or (own < offset - limit and offset != offsets[0]):
            self._start(own)
            self.leaps, self._leapt_to = self.leaps + 1, own
            return True
        if own > offset:
            self.total += own - offset
        self._read_at[offset] = self.total
        if len(offsets) > 1:
            self._offsets = [each for each in offsets if self.total - self._read_at[each] < limit]
            if len(self._offsets) < len(offsets):
                self._read_at = {each: self._read_at[each] for each in self._offsets}
            if offset < self._leapt_to or len(self._offsets) < len(offsets):
                self.leaps = 0
        return False

    def _start(self, offset: int) -> None:
        if len(self._offsets) >= _MOST_CLOCKS:
            oldest = min(self._offsets, key=self._read_at.__getitem__)
            self._offsets.remove(oldest)
            del self._read_at[oldest]
        insort(self._offsets, offset)
        self._read_at[offset] = self.total

    def save(self) -> SavedClocks:
        clocks = [(each + self.total, self._read_at[each]) for each in self._offsets]
        return SavedClocks(clocks, self.leaps, self._leapt_to + self.total if self.leaps else 0)

    def restore(self, total: int, saved: SavedClocks) -> None:
        self.total, self.leaps, self._leapt_to = total, saved.leaps, saved.leapt_to - total
        self._read_at = {time - total: read_at for time, read_at in saved.clocks}
        self._offsets = sorted(self._read_at)
