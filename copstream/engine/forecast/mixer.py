"""Weighs pieces of evidence by their recent success: logistic regression, learnt online."""

import math
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.engine.forecast.contexts import DEPTHS
from copstream.engine.forecast.moment import RECENT

FROM_SWINGS: Final = 4  # three log odds and a constant; the patterns' log odds follow
PHASE: Final = FROM_SWINGS + DEPTHS
INPUTS: Final = PHASE + 1  # of each edge; then come the weights of recent steps, in two sets
_START: Final = [0.35, 0.45, 0.2, 0.0] + [0.1] * DEPTHS + [0.35] + [0.0] * (2 * RECENT)
_CORRECTED: Final = INPUTS + 2 * RECENT  # the weight of corrected runs comes with the first cycle
_MAX_LOG_ODDS: Final = 9.0  # in log odds, so that no band in reach is ever ruled out
_RATE: Final = 0.002
_EARLY_RATE: Final = 0.015
_SETTLING: Final = 200.0
_PHASE_PRIOR: Final = 1.0  # cases


@final
class Mixer:
    def __init__(self) -> None:
        self.weights = vec[float](_START)
        self.updates = 0.0

    def log_odds(self, inputs: vec[float], edge: i64, recent: vec[float]) -> float:
        """Return the log odds of passing `edge`, from all but the cycle."""
        weights, first, own = self.weights, edge * INPUTS, _recent_weights(edge)
        total = 0.0
        for place in range(PHASE):
            total += weights[place] * inputs[first + place]
        for place in range(RECENT):
            total += weights[own + place] * recent[place]
        return total

    def with_cycle(self, log_odds: float, inputs: vec[float], edge: i64) -> float:
        """Add the two inputs from the cycle to `log_odds`."""
        if len(self.weights) == _CORRECTED:
            self.weights = append(self.weights, _START[PHASE])
        log_odds += self.weights[PHASE] * inputs[edge * INPUTS + PHASE]
        return log_odds + self.weights[_CORRECTED] * inputs[corrected_input(inputs, edge)]

    def learn(
        self, inputs: vec[float], edge: i64, recent: vec[float], error: float, has_cycle: bool
    ) -> None:
        """Take one gradient step. The learning rate decays toward a floor."""
        step = error * (_RATE + _EARLY_RATE * _SETTLING / (_SETTLING + self.updates))
        self.updates += 1.0
        weights, first, own = self.weights, edge * INPUTS, _recent_weights(edge)
        for place in range(INPUTS):
            weights[place] += step * inputs[first + place]
        for place in range(RECENT):
            weights[own + place] += step * recent[place]
        if has_cycle and len(weights) > _CORRECTED:
            weights[_CORRECTED] += step * inputs[corrected_input(inputs, edge)]

    def restore(self, updates: float, weights: list[float]) -> None:
        """Restore the weights.

        Those that older state lacks, for the phase and recent steps, get their starting values.
        """
        if len(weights) not in (PHASE, _CORRECTED, _CORRECTED + 1) or updates < 0.0:
            raise ValueError("its model's weights do not fit")
        self.updates = updates
        self.weights = vec[float](weights + _START[len(weights) :])


def corrected_input(inputs: vec[float], edge: i64) -> i64:
    """Return the place of an edge's input from corrected runs. With a cycle, these come last."""
    return len(inputs) - 1 - edge


def phase_input(chance: float, further: float, as_far: float) -> float:
    """Return what the cycles add to the log odds of `chance`.

    At this phase, `as_far` of them reached the edge and `further` passed it. Their share is
    smoothed toward `chance`.
    """
    passes = further / chance + _PHASE_PRIOR
    stops = max(as_far - further, 0.0) / (1.0 - chance) + _PHASE_PRIOR
    return math.log(passes / stops)


def _recent_weights(edge: i64) -> i64:
    """Return the offset of the recent steps' weights.

    The first edge has its own, because they matter most there.
    """
    return INPUTS if edge == 0 else INPUTS + RECENT


def logistic(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-min(max(log_odds, -_MAX_LOG_ODDS), _MAX_LOG_ODDS)))
