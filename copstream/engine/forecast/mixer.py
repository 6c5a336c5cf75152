"""Weighs pieces of evidence by their recent success: logistic regression, learnt online."""

import math
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.forecast.contexts import DEPTHS

FROM_SWINGS: Final = 4  # three log odds and a constant; the patterns' log odds follow
INPUTS: Final = FROM_SWINGS + DEPTHS
_START: Final = [0.35, 0.45, 0.2, 0.0] + [0.1] * DEPTHS
_SUREST: Final = 9.0  # in log odds, so that no band in reach is ever ruled out
_RATE: Final = 0.002
_EARLY_RATE: Final = 0.015
_SETTLING: Final = 200.0


@final
class Mixer:
    def __init__(self) -> None:
        self.weights = vec[float](_START)
        self.lessons = 0.0

    def chance(self, inputs: vec[float], first: i64) -> float:
        total = 0.0
        for place in range(INPUTS):
            total += self.weights[place] * inputs[first + place]
        return 1.0 / (1.0 + math.exp(-min(max(total, -_SUREST), _SUREST)))

    def learn(self, inputs: vec[float], first: i64, error: float) -> None:
        """The steps shrink with experience, but never to nothing."""
        step = error * (_RATE + _EARLY_RATE * _SETTLING / (_SETTLING + self.lessons))
        self.lessons += 1.0
        for place in range(INPUTS):
            self.weights[place] += step * inputs[first + place]
