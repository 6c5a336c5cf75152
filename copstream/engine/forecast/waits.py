"""How many values passed between the confirmation of a keypoint and the next keypoint."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.events import Wait
from copstream.mining.stream.fifo import Fifo
from copstream.mining.stream.window import Window

_KEPT: Final = 1500
_ENOUGH: Final = 20
_KINDS: Final = 6
_EXACT: Final = 64  # longer waits share bins, 32 for each doubling
_PRIOR: Final = 10.0  # all recent waits together count as so many of those at the same phase


@final
class Waits:
    """A histogram of recent waits of each kind. It follows from the window, and is not saved."""

    def __init__(self) -> None:
        self.cases = Fifo()  # position, cell, position, cell...
        self.counts = vec[i64]()  # a cell is _KINDS * bin + kind

    def learn(self, position: i64, kind: i64, wait: i64) -> None:
        """Count a wait. `position` is that of the oldest keypoint that decided `kind`."""
        cell = _KINDS * _bin(wait) + kind
        while len(self.counts) <= cell:
            self.counts = append(self.counts, 0)
        self.counts[cell] += 1
        self.cases.push(position)
        self.cases.push(cell)

    def forget(self, start: i64) -> None:
        cases = self.cases
        while cases.size > 0 and (cases.oldest < start or cases.size > 2 * _KEPT):
            cases.pop()
            cell = cases.pop()
            self.counts[cell] -= 1

    def ahead(self, kind: i64, elapsed: i64, at_phase: vec[i64]) -> Wait | None:
        """Forecast the remaining wait, from the waits that lasted `elapsed` or more."""
        first, end = kind, kind + 1
        if self._count(first, end, 0) < 2 * _ENOUGH:  # too few: take all of its trend
            first, end = kind & ~1, (kind | 1) + 1
            if self._count(first, end, 0) < _ENOUGH:
                return None
        as_long = self._count(first, end, elapsed)
        if as_long < 5:  # longer than nearly all: take what is left of it as a new swing
            return self.ahead(kind, 0, vec[i64]())
        each = _PRIOR / float(as_long)
        whole, below, number = _PRIOR, 0.0, _bin(elapsed)
        for wait in at_phase:
            whole += float(wait >= elapsed)
        median: i64 = -1
        while True:
            longest = _longest(number)
            for cell in range(_KINDS * number + first, _KINDS * number + end):
                if cell < len(self.counts):
                    below += each * float(self.counts[cell])
            within = below
            for wait in at_phase:
                within += float(elapsed <= wait <= longest)
            if median < 0 and within >= 0.5 * whole:
                median = longest - elapsed
            if within >= 0.9 * whole:
                return Wait(median, longest - elapsed)
            number += 1

    def _count(self, first: i64, end: i64, least: i64) -> i64:
        total: i64 = 0
        for kind in range(first, end):
            for cell in range(_KINDS * _bin(least) + kind, len(self.counts), _KINDS):
                total += self.counts[cell]
        return total


def kind_of(window: Window, position: i64, trend: i64) -> i64:
    """Classify the swing after a keypoint by its trend, and whether it at once undid the last."""
    undone = float(trend) * (window.confirmer(position) - window.value(position - 1)) > 0.0
    return 2 * (trend + 1) + i64(undone)


def _bin(wait: i64) -> i64:
    number: i64 = 0
    while wait >= _EXACT:
        wait >>= 1
        number += _EXACT // 2
    return number + wait


def _longest(number: i64) -> i64:
    """Return the longest wait in a bin."""
    doublings = max(number // (_EXACT // 2) - 1, 0)
    return ((number - doublings * (_EXACT // 2) + 1) << doublings) - 1
