"""Weighs pieces of evidence by their recent success: logistic regression, learnt online."""

import math
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.forecast.contexts import DEPTHS
from copstream.engine.forecast.moment import RECENT

FROM_SWINGS: Final = 4  # three log odds and a constant; the patterns' log odds follow
PHASE: Final = FROM_SWINGS + DEPTHS
INPUTS: Final = PHASE + 1  # of each edge; then come the weights of recent steps, in two sets
_START: Final = [0.35, 0.45, 0.2, 0.0] + [0.1] * DEPTHS + [0.5] + [0.0] * (2 * RECENT)
_MAX_LOG_ODDS: Final = 9.0  # in log odds, so that no band in reach is ever ruled out
_RATE: Final = 0.002
_EARLY_RATE: Final = 0.015
_SETTLING: Final = 200.0
_PHASE_PRIOR: Final = 2.0  # cases


@final
class Mixer:
    def __init__(self) -> None:
        self.weights = vec[float](_START)
        self.updates = 0.0

    def chance(
        self, inputs: vec[float], edge: i64, recent: vec[float], further: i64, as_far: i64
    ) -> float:
        """Return the probability of passing `edge`.

        At this phase, `as_far` earlier cycles reached the edge and `further` passed it.

        Their share is smoothed toward the chance without them, and becomes the input `PHASE`.
        """
        weights, first, own = self.weights, edge * INPUTS, _recent_weights(edge)
        total = 0.0
        for place in range(PHASE):
            total += weights[place] * inputs[first + place]
        for place in range(RECENT):
            total += weights[own + place] * recent[place]
        chance = _logistic(total)
        if as_far == 0:
            return chance
        passes = float(further) / chance + _PHASE_PRIOR
        stops = float(max(as_far - further, 0)) / (1.0 - chance) + _PHASE_PRIOR
        inputs[first + PHASE] = math.log(passes / stops)
        return _logistic(total + weights[PHASE] * inputs[first + PHASE])

    def learn(self, inputs: vec[float], edge: i64, recent: vec[float], error: float) -> None:
        """Take one gradient step. The learning rate decays toward a floor."""
        step = error * (_RATE + _EARLY_RATE * _SETTLING / (_SETTLING + self.updates))
        self.updates += 1.0
        weights, first, own = self.weights, edge * INPUTS, _recent_weights(edge)
        for place in range(INPUTS):
            weights[place] += step * inputs[first + place]
        for place in range(RECENT):
            weights[own + place] += step * recent[place]

    def restore(self, updates: float, weights: list[float]) -> None:
        """Restore the weights.

        Those that older state lacks, for the phase and recent steps, get their starting values.
        """
        if len(weights) not in (PHASE, len(_START)) or updates < 0.0:
            raise ValueError("its model's weights do not fit")
        self.updates = updates
        self.weights = vec[float](weights + _START[len(weights) :])


def _recent_weights(edge: i64) -> i64:
    """Return the offset of the recent steps' weights.

    The first edge has its own, because they matter most there.
    """
    return INPUTS if edge == 0 else INPUTS + RECENT


def _logistic(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-min(max(log_odds, -_MAX_LOG_ODDS), _MAX_LOG_ODDS)))
