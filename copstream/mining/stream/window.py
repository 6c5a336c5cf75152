"""The keypoints that a stream is mined over."""

import math
from typing import Final, final

from librt.vecs import extend, vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.base.times import NO_TIME
from copstream.mining.stream.fifo import Fifo

_NO_TIME: Final[i64] = NO_TIME
_BACK: Final = 5  # each keypoint is compared with this many before it
_LETTERS: Final = 10
_WORD_MASK: Final = (1 << (_BACK * _LETTERS)) - 1


def word_of(pattern: Pattern) -> tuple[int, int]:
    """Return the bits of `Window.word` that an occurrence of `pattern` decides, and their values.

    This is FAV's filter, with a letter of several comparisons for each keypoint in place of one.
    """
    mask = word = 0
    for place in range(len(pattern)):
        for back in range(1, _BACK + 1):
            mask = 2 * mask + int(back <= place)
            word = 2 * word + int(back <= place and pattern[place] > pattern[place - back])
    return mask & _WORD_MASK, word & _WORD_MASK


@final
class Window:
    """A ring of the keypoints from `start` up to `end`.

    Both are *positions*: a keypoint's number in the whole stream, from 0. Beside each keypoint
    stands the value that confirmed it, or NaN if a gap or the series' end follows it.
    """

    def __init__(self, count: i64, duration: i64) -> None:
        self.count = count  # 0: no limit
        self.duration = duration  # in nanoseconds; 0: no limit
        self.start: i64 = 0
        self.end: i64 = 0
        self.stretch_start: i64 = 0  # the first position after the last gap
        self.word: i64 = 0  # see `word_of`
        self.back1 = self.back2 = self.back3 = self.back4 = self.back5 = 0.0  # the last keypoints
        self.was_read = False  # by a tree that caught up, and so may have occurrences on the move
        self.mask: i64 = 7
        self.values = vec[float]([0.0] * 8)
        self.confirmers = vec[float]([0.0] * 8)
        self.indexes = vec[i64]([0] * 8)
        self.confirmed = vec[i64]([0] * 8)  # the index that confirmed each, or -1 if not known
        self.times = vec[i64]()  # empty until one is known; only for views, so they are not saved
        # The keypoints that are earlier than all after them. Only these decide where a duration
        # ends, so one time far in the future cannot hold the window open.
        self.marks = Fifo()
        self.mark_times = Fifo()

    def value(self, position: i64) -> float:
        return self.values[position & self.mask]

    def confirmer(self, position: i64) -> float:
        return self.confirmers[position & self.mask]

    def index(self, position: i64) -> i64:
        return self.indexes[position & self.mask]

    def confirmed_at(self, position: i64) -> i64:
        return self.confirmed[position & self.mask]

    def ends_stretch(self, position: i64) -> bool:
        return math.isnan(self.confirmer(position))

    def has_gap(self, first: i64, last: i64) -> bool:
        return any(self.ends_stretch(position) for position in range(first, last))

    def slide(self, time: i64) -> None:
        """Drop the keypoints that a new one at `time` pushes out. Call it before `append`."""
        if self.duration > 0:
            self._slide_by_time(time)
        elif self.end - self.start == self.count and self.count > 0:
            self.start += 1

    def _slide_by_time(self, time: i64) -> None:
        """Drop the keypoints that are `duration` or more older than `time`.

        The window stays one unbroken run. Where times are out of order, a keypoint that leaves
        takes those that arrived before it along.
        """
        marks, times = self.marks, self.mark_times
        while times.size > 0 and int(time) - int(times.oldest) >= int(self.duration):
            times.pop()
            self.start = marks.pop() + 1
        while times.size > 0 and times.at(times.size - 1) >= time:
            times.drop_newest()
            marks.drop_newest()
        times.push(time)
        marks.push(self.end)

    def append(self, value: float, index: i64, confirmer: float, confirmed: i64) -> None:
        """Add a keypoint, in amortised O(1)."""
        if self.end - self.start > self.mask:
            self._grow()
        place = self.end & self.mask
        self._extend_word(value)
        self.values[place] = value
        self.indexes[place] = index
        self.confirmers[place] = confirmer
        self.confirmed[place] = confirmed
        self.end += 1

    def note_time(self, time: i64) -> None:
        """Record the time of the newest keypoint."""
        if len(self.times) == 0:
            if time == _NO_TIME:
                return
            self.times = vec[i64]([NO_TIME] * (self.mask + 1))
        self.times[(self.end - 1) & self.mask] = time

    def _extend_word(self, value: float) -> None:
        letter = 16 * i64(value > self.back1) + 8 * i64(value > self.back2)
        letter += 4 * i64(value > self.back3) + 2 * i64(value > self.back4)
        self.word = ((self.word << _BACK) + letter + i64(value > self.back5)) & _WORD_MASK
        self.back5 = self.back4
        self.back4 = self.back3
        self.back3 = self.back2
        self.back2 = self.back1
        self.back1 = value

    def cut(self) -> None:
        """Mark a gap after the newest keypoint, which no pattern may span."""
        self.stretch_start = self.end
        if self.end > self.start:
            self.confirmers[(self.end - 1) & self.mask] = math.nan

    def slot(self, levels: vec[i64], first: i64, value: float) -> i64:
        """Return the slot of `value` in the occurrence at `first`, by CFP's binary search."""
        low: i64 = 0
        high: i64 = len(levels)
        while low < high:
            middle = (low + high) >> 1
            level = self.value(first + levels[middle])
            if value == level:
                return 2 * middle + 1
            if value > level:
                low = middle + 1
            else:
                high = middle
        return 2 * low

    def _grow(self) -> None:
        """Double the ring.

        Appending a copy of it puts each keypoint where the longer mask looks.
        """
        self.values = extend(self.values, self.values[:])
        self.confirmers = extend(self.confirmers, self.confirmers[:])
        self.indexes = extend(self.indexes, self.indexes[:])
        self.confirmed = extend(self.confirmed, self.confirmed[:])
        self.times = extend(self.times, self.times[:])
        self.mask = 2 * self.mask + 1
