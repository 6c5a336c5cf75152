"""How unlike anything before it the latest stretch of a series is, at one scale."""

import math
from collections.abc import Iterator
from typing import Final, final

from librt.vecs import append, extend, vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.alerts.extremes import ROUNDING, Record, score_of

LENGTH: Final[i64] = 8  # differences in a stretch
_EXEMPLARS: Final[i64] = 256
_GROWTH: Final[i64] = 8  # exemplars
_WIDEST: Final = 1e150  # of a difference, so that sums of squares stay finite
_PACE: Final = 0.02  # at which the radius adapts
_MARGIN: Final = 0.4  # of the record distance
_RECORDED_AFTER: Final = 24.0  # steps
_JUDGED_AFTER: Final = 48.0
_SETTLED_AFTER: Final = 128.0
_USUAL_STEPS: Final = 1000.0


@final
class Novelty:
    """Compares the last differences between means of `scale` values with stored exemplars.

    A stretch with no exemplar within `radius` becomes one, in place of the least recently used.
    The radius adapts so that in the end one stretch in 32 is stored. A step costs O(exemplars) at
    worst, and memory is taken as exemplars are stored.
    """

    def __init__(self, scale: i64) -> None:
        self.scale = scale
        self.distance = 0.0  # from the latest stretch to its exemplar
        self.limit = 0.0  # the record that it was judged against
        self._record = Record(16 if scale == 1 else 8)
        self._filled: i64 = 0
        self._spliced: i64 = 0  # stretches to come that reach back across skipped values
        self._mean = 0.0  # of the block under way, as far as it has come
        self._mean_before = 0.0
        self._means = 0.0  # how many there have been
        self._radius = 0.0
        self._energy = 0.0  # the usual squared length of a stretch
        self._matched: i64 = 0
        self._stretch = zeros(LENGTH)
        self._exemplars = vec[float]()  # end to end
        self._stored_at = vec[float]()
        self._used_at = vec[float]()

    def skip(self) -> None:
        """Values are left out here, so what joins those on either side is no true shape."""
        self._filled, self._mean, self._spliced = 0, 0.0, LENGTH

    def add(self, value: float, now: float, oldest: float) -> float:
        """The score of the stretch that the value completes, or 0."""
        self._mean += value / float(self.scale)
        self._filled += 1
        if self._filled < self.scale:
            return 0.0
        stretch, mean = self._stretch, self._mean
        for place in range(LENGTH - 1):
            stretch[place] = stretch[place + 1]
        stretch[LENGTH - 1] = min(max(mean - self._mean_before, -_WIDEST), _WIDEST)
        self._mean_before, self._mean, self._filled = mean, 0.0, 0
        if self._spliced > 0:
            self._spliced -= 1
            return 0.0
        self._means += 1.0
        step = self._means - float(LENGTH)
        if step < 1.0:
            return 0.0
        self._learn(step)
        self.limit = self._record.highest
        if step > _RECORDED_AFTER:
            self._record.add(self.distance, now, oldest)
        if step <= _JUDGED_AFTER or self.limit < 0.0:
            return 0.0
        floor = (0.03 if step > _SETTLED_AFTER else 0.3) * math.sqrt(self._energy)
        margin = _MARGIN * self.limit + floor + ROUNDING * abs(value)
        return score_of(self.distance - self.limit, margin)

    def _learn(self, step: float) -> None:
        energy = 0.0
        for difference in self._stretch:
            energy += difference * difference
        self._energy += (energy - self._energy) / min(step, _USUAL_STEPS)
        share = min(0.5, max(1.0 / 32.0, _SETTLED_AFTER / step))  # of stretches, to be stored
        if self._search(step):
            self._used_at[self._matched] = step
            self._radius *= 1.0 - _PACE * share
        else:
            self._store(step)
            self._radius = max(self._radius * (1.0 + _PACE * (1.0 - share)), 0.05 * self.distance)

    def _search(self, step: float) -> bool:
        """Whether an exemplar is near. The next match tends to follow the last, so start there."""
        stretch, exemplars, stored_at = self._stretch, self._exemplars, self._stored_at
        count: i64 = len(stored_at)
        newest = step - float(LENGTH)  # a later one overlaps the stretch
        least, near = math.inf, self._radius * self._radius
        slot = self._matched
        for _ in range(count):
            if stored_at[slot] <= newest:
                total, start = 0.0, slot * LENGTH
                for place in range(LENGTH):
                    gap = stretch[place] - exemplars[start + place]
                    total += gap * gap
                    if total >= least:
                        break
                least = min(least, total)
                if least <= near:
                    self._matched, self.distance = slot, math.sqrt(least)
                    return True
            slot = slot + 1 if slot + 1 < count else 0
        self.distance = math.sqrt(least) if least < math.inf else 0.0
        return False

    def _store(self, step: float) -> None:
        used_at = self._used_at
        if len(used_at) < _EXEMPLARS:
            if len(used_at) % _GROWTH == 0:  # to double the room would leave a quarter unused
                roomier = vec[float](capacity=(len(used_at) + _GROWTH) * LENGTH)
                self._exemplars = extend(roomier, self._exemplars)
            for difference in self._stretch:
                self._exemplars = append(self._exemplars, difference)
            self._stored_at = append(self._stored_at, step)
            self._used_at = append(used_at, step)
            return
        slot: i64 = 0
        for other in range(_EXEMPLARS):
            if used_at[other] < used_at[slot]:
                slot = other
        for place in range(LENGTH):
            self._exemplars[slot * LENGTH + place] = self._stretch[place]
        self._stored_at[slot] = step
        used_at[slot] = step

    def save(self) -> list[list[float]]:
        return [
            [float(self._filled), float(self._matched), float(self._spliced)],
            [self._mean, self._mean_before, self._means, self._radius, self._energy],
            self._record.save(),
            list(self._stretch),
            list(self._exemplars),
            list(self._stored_at),
            list(self._used_at),
        ]

    def restore(self, rows: Iterator[list[float]]) -> None:
        filled, matched, spliced = [*next(rows), 0.0][:3]  # format 2 lacks the last
        self._filled, self._matched, self._spliced = int(filled), int(matched), int(spliced)
        self._mean, self._mean_before, self._means, self._radius, self._energy = next(rows)
        self._record.restore(next(rows))
        self._stretch = vec[float](next(rows))
        self._exemplars = vec[float](next(rows))
        self._stored_at = vec[float](next(rows))
        self._used_at = vec[float](next(rows))
