"""How far recent swings ran on after they were confirmed."""

import sys
from typing import Final, final

from mypy_extensions import i64

from copstream.engine.forecast.sorted_window import SortedWindow

LARGEST: Final[float] = sys.float_info.max
_ENOUGH: Final = 20  # swings in one direction before an interval or a chance is given
_KEPT: Final = 200
_KEPT_ENDS: Final = 100
_SCALE_RATE: Final = 0.1


def finite(number: float) -> float:
    return min(max(number, -LARGEST), LARGEST)


@final
class Swings:
    """The recent swings of one direction. Values are multiplied by `sign`, which mirrors falls.

    A swing's *origin* is the value that confirmed the keypoint before it.
    """

    def __init__(self, sign: float) -> None:
        self.sign = sign
        self.runs = SortedWindow(_KEPT)  # from the origin to the next keypoint
        self.scaled = SortedWindow(_KEPT)  # the same, divided by the usual move at the time
        self.ends = SortedWindow(_KEPT_ENDS)  # the next keypoint itself

    def learn(self, position: i64, origin: float, end: float, scale: float) -> None:
        run = finite(self.sign * (end - origin))
        self.runs.add(position, run)
        self.ends.add(position, self.sign * end)
        if scale > 0.0:
            self.scaled.add(position, finite(run / scale))

    def forget(self, start: i64) -> None:
        self.runs.forget(start)
        self.scaled.forget(start)
        self.ends.forget(start)

    def is_known(self) -> bool:
        return self.scaled.size >= _ENOUGH

    def chance(self, origin: float, reached: float, level: float, strictly: bool) -> float:
        """Return the chance that a swing at `reached` gets to `level`, or `strictly` past it."""
        runs = self.runs
        as_far = runs.beyond(self.sign * (reached - origin), False)
        further = runs.beyond(self.sign * (level - origin), strictly)
        return float(further) / (float(as_far) + 1.0)

    def run_at(self, share: float, done: float, scale: float) -> float:
        """Return the `share` quantile of the runs that were `done` or longer."""
        scaled = self.scaled
        as_far = scaled.beyond(done / scale, False)
        if as_far < 5:  # further than nearly all: take what is left of it as a new swing
            return done + self._quantile(share, scaled.size) * scale
        return self._quantile(share, as_far) * scale

    def _quantile(self, share: float, longest: i64) -> float:
        """Return a quantile of the `longest` runs. A share outside 0 to 1 extrapolates."""
        scaled, size = self.scaled, self.scaled.size
        place = min(max(i64(share * float(longest)), 0), longest - 1)
        excess = max(share - 1.0, 0.0) + min(share, 0.0)
        spread = finite(scaled.at(size - 1) - scaled.at(0))
        return finite(scaled.at(size - longest + place) + 10.0 * excess * spread)


def next_scale(scale: float, move: float) -> float:
    """Update the moving average of the size of a move, which follows about the last ten."""
    size = abs(finite(move))
    if size == 0.0:
        return scale
    return size if scale == 0.0 else scale + _SCALE_RATE * (size - scale)
