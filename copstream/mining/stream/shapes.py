"""Whether some keypoints of a window are a chart shape."""

from functools import lru_cache
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.shapes import BELOW, LEVEL, Shape, Target, lead_in
from copstream.mining.stream.matcher import CompiledPrefix, CompiledTarget
from copstream.mining.stream.window import Window

_BELOW: Final[i64] = BELOW
_LEVEL: Final[i64] = LEVEL


@final
class CompiledShape(CompiledTarget):
    def __init__(self, shape: Shape) -> None:
        super().__init__(shape.length)
        amount, percent = shape.tolerance.amount, shape.tolerance.percent
        self.by_height = amount is None and percent is None
        self.amount: float = amount or 0.0
        self.half_share: float = (percent or 0.0) / 200.0
        # Six numbers for each condition, and the place at which each form's conditions end.
        numbers: list[int] = []
        ends: list[int] = []
        for form in shape.forms:
            for left, relation, right in form:
                numbers += [*left, relation, *right, lead_in(form, shape.length)]
            ends.append(len(numbers))
        self.conditions = vec[i64](numbers)
        self.ends = vec[i64](ends)

    def occurs_at(self, window: Window, first: i64) -> bool:
        place: i64 = 0
        for end in self.ends:
            while place < end and self._holds(window, first, place):
                place += 6
            if place == end:
                return True
            place = end
        return False

    def _holds(self, window: Window, first: i64, place: i64) -> bool:
        left, right = self._term(window, first, place), self._term(window, first, place + 3)
        relation = self.conditions[place + 2]
        if relation == _BELOW:
            return left < right
        near = self.amount
        if self.by_height:
            start = first + self.conditions[place + 5]
            low = high = window.value(start)
            for position in range(start + 1, first + self.length):
                low, high = min(low, window.value(position)), max(high, window.value(position))
            near = (high - low) / 5.0
        elif self.half_share > 0.0:
            near = self.half_share * (abs(left) + abs(right))
        return abs(right - left) <= near if relation == _LEVEL else right - left > near

    def _term(self, window: Window, first: i64, place: i64) -> float:
        value, minus = window.value(first + self.conditions[place]), self.conditions[place + 1]
        return value if minus < 0 else value - window.value(first + minus)


@lru_cache(maxsize=256)
def compile_target(target: Target) -> CompiledTarget:
    """Compile a prefix or a shape. It is cached, because thousands of keys may use the same one."""
    return CompiledShape(target) if isinstance(target, Shape) else CompiledPrefix(target)
