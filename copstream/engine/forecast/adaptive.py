"""The adaptive model of one set of bands."""

import math
from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.forecast.bands import edges_of
from copstream.engine.forecast.contexts import DEPTHS, Contexts
from copstream.engine.forecast.mixer import FROM_SWINGS, INPUTS, Mixer
from copstream.engine.forecast.odds import Outlook
from copstream.engine.forecast.swings import Swings, finite
from copstream.mining.stream.matcher import Shape
from copstream.mining.stream.window import Window

LEVEL: Final = 0.9
_LEVEL_RATE: Final = 0.01

PredictorState = tuple[float, list[tuple[int, float, list[float]]]]


@final
class Predictor:
    """Forecasts the bands that the last `width` keypoints cut, wherever they match `shape`.

    For each edge ahead it mixes what recent swings say with what followed the same pattern.
    """

    def __init__(self, window: Window, width: i64, shape: Shape | None, free: bool) -> None:
        self.window = window
        self.width = width
        self.shape = shape
        self.free = free
        self.blind = False  # to all but the sizes of swings, as the backtest's rival is
        self.contexts = Contexts(window, width)
        self.mixers: list[Mixer | None] = [None] * (DEPTHS + 1)  # by the longest pattern known
        self.share = LEVEL  # of recent swings that the interval spans, steered to hold `LEVEL`
        self.pending: Outlook | None = None

    def survey(self, earliest: i64, end: i64, origin: float, trend: i64) -> Outlook | None:
        """The edges and patterns after the keypoint before `end`, if a forecast is due there."""
        window, shape, first = self.window, self.shape, end - self.width
        if first < earliest:
            return None
        if shape is not None and not (
            shape.suffix_at(window, first + 1) and shape.first_fits(window, first)
        ):
            return None
        outlook = Outlook(edges_of(window, first, end), origin, trend, self.free)
        if outlook.steps > 0 and not self.blind:
            situation = 256 * (2 * outlook.home + i64(trend > 0))
            outlook.keys = self.contexts.keys(earliest, end, situation)
        return outlook

    def weigh(self, outlook: Outlook, swings: Swings, scale: float, reached: float) -> None:
        """Fill in the chances and the interval, for a swing that has got as far as `reached`."""
        sign, origin = swings.sign, outlook.origin
        strictly = sign < 0.0  # a band includes its lower edge
        unit = scale if scale > 0.0 else 1.0
        done = -math.inf if self.free else finite(sign * (reached - origin))
        runs = swings.runs.size if done <= 0.0 else swings.runs.beyond(done, False)
        scaled = swings.scaled.size if done <= 0.0 else swings.scaled.beyond(done / unit, False)
        ends = swings.ends.size if self.free else swings.ends.beyond(sign * reached, False)
        inputs = outlook.inputs = zeros(outlook.steps * INPUTS)
        behind = 0 if self.free or done == 0.0 else outlook.passed(reached)
        known = len(outlook.keys)
        for step in range(outlook.steps):
            if step < behind:
                outlook.chances[step] = 1.0
                continue
            edge, first = outlook.edge(step), step * INPUTS
            distance = finite(sign * (edge - origin))
            runs_on = swings.runs.beyond(distance, strictly)
            scaled_on = swings.scaled.beyond(distance / unit, strictly)
            ends_on = swings.ends.beyond(sign * edge, strictly)
            inputs[first] = _log_odds(runs_on, runs)
            inputs[first + 1] = _log_odds(scaled_on, scaled)
            inputs[first + 2] = 0.0 if self.blind else _log_odds(ends_on, ends)
            inputs[first + 3] = 1.0
            runs, scaled, ends = runs_on, scaled_on, ends_on
            for depth in range(known):
                evidence = self.contexts.evidence(outlook.keys[depth], step)
                if math.isnan(evidence):
                    known = depth
                    break
                inputs[first + FROM_SWINGS + depth] = evidence
            outlook.depths = append(outlook.depths, known)
            outlook.chances[step] = self._mixer(known).chance(inputs, first)
        if self.free:
            level = swings.runs.beyond(0.0, False) - swings.runs.beyond(0.0, True)
            outlook.stays = float(level) / float(swings.runs.size + 1)
        self._set_interval(outlook, swings, unit, reached)

    def _set_interval(self, outlook: Outlook, swings: Swings, unit: float, reached: float) -> None:
        origin, sign = outlook.origin, swings.sign
        outlook.has_interval = swings.is_known()
        if not outlook.has_interval:
            return
        if self.free:
            tail = (1.0 - self.share) / 2.0
            outlook.low = finite(origin + swings.run_at(tail, -math.inf, unit))
            outlook.high = finite(origin + swings.run_at(1.0 - tail, -math.inf, unit))
        elif outlook.trend == 0:
            outlook.low = outlook.high = reached
        else:
            run = swings.run_at(self.share, finite(sign * (reached - origin)), unit)
            far = finite(origin + sign * run)
            outlook.low, outlook.high = (
                (reached, max(far, reached)) if sign > 0.0 else (min(far, reached), reached)
            )

    def _mixer(self, depth: i64) -> Mixer:
        mixer = self.mixers[depth]
        if mixer is None:
            mixer = self.mixers[depth] = Mixer()
        return mixer

    def count(self, outlook: Outlook, end: i64, value: float) -> None:
        """Count `value`, the keypoint at `end`, as a case of the outlook's patterns."""
        passed = outlook.passed(value)
        self.contexts.learn(outlook.keys, end, passed, passed < outlook.steps)

    def learn(self, outlook: Outlook, value: float) -> None:
        """Correct the weights and the interval."""
        passed = outlook.passed(value)
        for step in range(min(passed + 1, outlook.steps)):
            error = (1.0 if step < passed else 0.0) - outlook.chances[step]
            self._mixer(outlook.depths[step]).learn(outlook.inputs, step * INPUTS, error)
        if outlook.has_interval and outlook.trend != 0:
            missed = 0.0 if outlook.low <= value <= outlook.high else 1.0
            self.share = min(max(self.share + _LEVEL_RATE * (missed - (1.0 - LEVEL)), 0.6), 1.5)

    def save(self) -> PredictorState:
        return self.share, [
            (depth, mixer.lessons, list(mixer.weights))
            for depth, mixer in enumerate(self.mixers)
            if mixer is not None and mixer.lessons > 0.0
        ]

    def restore(self, state: PredictorState) -> None:
        self.share = state[0]
        for depth, lessons, weights in state[1]:
            if len(weights) != INPUTS or lessons < 0.0:
                raise ValueError("its model's weights do not fit")
            mixer = self._mixer(depth)
            mixer.lessons = lessons
            mixer.weights = vec[float](weights)


def _log_odds(further: i64, as_far: i64) -> float:
    return math.log((float(further) + 0.5) / (float(max(as_far - further, 0)) + 0.5))
