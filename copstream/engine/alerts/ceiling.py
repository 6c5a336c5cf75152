"""The peaks that a measure keeps reaching in normal running, such as at each start of a pump."""

from typing import Final, final

_RECORDS: Final = 100.0  # in a block, which has one peak
_SECONDS: Final = 8 * 3600.0  # or so long, if that is shorter
_DAYS: Final = 14
_RANK: Final = 3  # so that a fault or two do not raise it


@final
class Ceiling:
    """`height` is the third-highest peak of two weeks."""

    def __init__(self) -> None:
        self.height = 0.0
        self._peaks = [0.0] * _RANK  # the highest of each day, rising within it
        self._peak = self._count = self._seconds = 0.0  # of the block under way

    def take(self, measure: float, seconds: float, is_open: bool) -> None:
        """A block lasts through an incident, so that one incident makes one peak."""
        self._peak = max(self._peak, measure)
        self._count += 1.0
        self._seconds += seconds
        if not is_open and (self._count >= _RECORDS or self._seconds >= _SECONDS):
            self._peaks[-_RANK:] = sorted([*self._peaks[-_RANK:], self._peak])[1:]
            self.height = sorted(self._peaks)[-_RANK]
            self._peak = self._count = self._seconds = 0.0

    def start_day(self) -> None:
        self._peaks = self._peaks[-_RANK * (_DAYS - 1) :] + [0.0] * _RANK

    def save(self) -> list[float]:
        return [self.height, self._peak, self._count, self._seconds, *self._peaks]

    def restore(self, state: list[float]) -> None:
        self.height, self._peak, self._count, self._seconds = state[:4]
        self._peaks = state[4:]
