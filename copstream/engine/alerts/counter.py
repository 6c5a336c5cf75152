"""Tells a counter from a gauge, so that the detectors can judge a counter's rate.

A series that rises more than 50 times for each fall is a counter, and its resets are ignored. The
detectors learn afresh when that is recognised. Their `last` and `expected` are then rates, for each
second if there are times.
"""

import math
from typing import Final, final

_BECOMES: Final = 50.0  # rises for each fall
_STAYS: Final = 25.0
_MEMORY: Final = 100_000.0  # changes, after which the counts are halved
_ROUNDING: Final = 1e-14
LONGEST_STEP: Final = 7200.0  # seconds


@final
class CounterRate:
    """After `take`, `has_changed` says whether the series has just become a counter or a gauge."""

    def __init__(self) -> None:
        self.is_counter = self.has_changed = False
        self._rises = self._falls = 0.0
        self._last = self._rate = math.nan

    def take(self, value: float, seconds: float) -> float:
        """Return what to judge: a gauge's value or a counter's rate. It is NaN at a reset."""
        change, self._last = value - self._last, value
        self._rises += float(change > 0.0)
        self._falls += float(change < 0.0)
        if self._rises + self._falls > _MEMORY:
            self._rises, self._falls = self._rises / 2.0, self._falls / 2.0
        was = self.is_counter
        self.is_counter = self._rises > (_STAYS if was else _BECOMES) * (self._falls + 1.0)
        self.has_changed = self.is_counter != was
        if not self.is_counter:
            return value
        if not (change >= 0.0 and seconds > 0.0 and change / seconds < math.inf):
            return math.nan
        # The digits that a large count loses must not make a steady rate waver.
        if not abs(change - self._rate * seconds) <= _ROUNDING * abs(value):
            self._rate = change / seconds
        return self._rate

    def skip(self) -> None:
        """Values are left out here, so the next one gives no rate."""
        self._last = math.nan

    def save(self) -> list[float]:
        return [float(self.is_counter), self._rises, self._falls, self._last, self._rate]

    def restore(self, state: list[float]) -> None:
        self.is_counter = state[0] > 0.0
        self._rises, self._falls, self._last, self._rate = state[1:]
