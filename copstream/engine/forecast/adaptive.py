"""The adaptive model of one set of bands."""

import math
from typing import Final, final

from librt.vecs import append
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.engine.forecast.bands import edges_of
from copstream.engine.forecast.contexts import DEPTHS, Contexts
from copstream.engine.forecast.mixer import (
    FROM_SWINGS,
    INPUTS,
    PHASE,
    Mixer,
    corrected_input,
    logistic,
    phase_input,
)
from copstream.engine.forecast.moment import AS_IT_WAS, CORRECTED, Moment
from copstream.engine.forecast.odds import BandOdds
from copstream.engine.forecast.swings import Swings, finite
from copstream.mining.stream.matcher import CompiledTarget
from copstream.mining.stream.window import Window

LEVEL: Final = 0.9
_LEVEL_RATE: Final = 0.01

PredictorState = tuple[float, list[tuple[int, float, list[float]]]]


@final
class Predictor:
    """Forecasts the bands that the last `width` keypoints cut, wherever they match `compiled`.

    For each edge ahead it mixes what followed the same pattern with what recent swings, the last
    steps and the cycle say. The interval is a quantile of the recent swings, which is adjusted
    after each hit or miss so that its coverage stays at 90%.
    """

    def __init__(
        self,
        window: Window,
        moment: Moment,
        width: i64,
        compiled: CompiledTarget | None,
        every_value: bool,
    ) -> None:
        self.window = window
        self.moment = moment
        self.width = width
        self.compiled = compiled
        self.every_value = every_value
        self.swings_only = False  # true of the backtest's rival, which knows no patterns
        self.contexts = Contexts(window, width)
        self.mixers: list[Mixer | None] = [None] * (DEPTHS + 1)  # by the longest pattern known
        self.share = LEVEL  # of recent swings that the interval spans, steered to hold `LEVEL`
        self.pending: BandOdds | None = None

    def survey(self, earliest: i64, end: i64, origin: float, trend: i64) -> BandOdds | None:
        """Find the edges and patterns after the keypoint before `end`, if a forecast is due."""
        window, compiled, first = self.window, self.compiled, end - self.width
        if first < earliest:
            return None
        if compiled is not None:
            is_ruled_out = end == window.end and window.word & compiled.mask != compiled.word
            if is_ruled_out or not compiled.occurs_at(window, first):
                return None
        odds = BandOdds(edges_of(window, first, end), origin, trend, self.every_value)
        if odds.steps > 0 and not self.swings_only:
            situation = 256 * (2 * odds.home + i64(trend > 0))
            odds.keys = self.contexts.keys(earliest, end, situation)
        return odds

    def weigh(self, odds: BandOdds, swings: Swings, scale: float, reached: float) -> None:
        """Fill in the chances and the interval, for a swing that has got as far as `reached`."""
        sign, origin = swings.sign, odds.origin
        strictly = sign < 0.0  # a band includes its lower edge
        unit = scale if scale > 0.0 else 1.0
        done = -math.inf if self.every_value else finite(sign * (reached - origin))
        runs = swings.runs.size if done <= 0.0 else swings.runs.beyond(done, False)
        scaled = swings.scaled.size if done <= 0.0 else swings.scaled.beyond(done / unit, False)
        ends = swings.ends.size if self.every_value else swings.ends.beyond(sign * reached, False)
        has_cycle = len(self.moment.runs) > 0
        inputs = odds.inputs = zeros(odds.steps * (INPUTS + i64(has_cycle)))
        behind = i64(0) if self.every_value or done == 0.0 else odds.passed(reached)
        known, moment = len(odds.keys), self.moment
        cycles = moment.runs_beyond(AS_IT_WAS, done, False) if has_cycle else 0.0
        corrected = cycles
        if has_cycle and done > 0.0:
            corrected = moment.runs_beyond(CORRECTED, done, False)
        for step in range(odds.steps):
            if step < behind:
                odds.chances[step] = 1.0
                continue
            edge, first = odds.edge(step), step * INPUTS
            distance = finite(sign * (edge - origin))
            runs_on = swings.runs.beyond(distance, strictly)
            scaled_on = swings.scaled.beyond(distance / unit, strictly)
            ends_on = swings.ends.beyond(sign * edge, strictly)
            inputs[first] = _log_odds(runs_on, runs)
            inputs[first + 1] = _log_odds(scaled_on, scaled)
            inputs[first + 2] = 0.0 if self.swings_only else _log_odds(ends_on, ends)
            inputs[first + 3] = 1.0
            runs, scaled, ends = runs_on, scaled_on, ends_on
            for depth in range(known):
                evidence = self.contexts.evidence(odds.keys[depth], step)
                if math.isnan(evidence):
                    known = depth
                    break
                inputs[first + FROM_SWINGS + depth] = evidence
            odds.depths = append(odds.depths, known)
            mixer = self._mixer(known)
            log_odds = mixer.log_odds(inputs, step, moment.recent)
            if has_cycle:
                chance = logistic(log_odds)
                if cycles > 0.0:
                    further = moment.runs_beyond(AS_IT_WAS, distance, strictly)
                    inputs[first + PHASE] = phase_input(chance, further, cycles)
                    cycles = further
                if corrected > 0.0:
                    further = moment.runs_beyond(CORRECTED, distance, strictly)
                    inputs[corrected_input(inputs, step)] = phase_input(chance, further, corrected)
                    corrected = further
                log_odds = mixer.with_cycle(log_odds, inputs, step)
            odds.chances[step] = logistic(log_odds)
        if self.every_value:
            level = swings.runs.beyond(0.0, False) - swings.runs.beyond(0.0, True)
            odds.stays = float(level) / float(swings.runs.size + 1)
        self._set_interval(odds, swings, unit, reached)

    def _set_interval(self, odds: BandOdds, swings: Swings, unit: float, reached: float) -> None:
        origin, sign = odds.origin, swings.sign
        odds.has_interval = swings.is_known()
        if not odds.has_interval:
            return
        if self.every_value:
            tail = (1.0 - self.share) / 2.0
            odds.low = finite(origin + swings.run_at(tail, -math.inf, unit))
            odds.high = finite(origin + swings.run_at(1.0 - tail, -math.inf, unit))
        elif odds.trend == 0:
            odds.low = odds.high = reached
        else:
            run = swings.run_at(self.share, finite(sign * (reached - origin)), unit)
            far = finite(origin + sign * run)
            odds.low, odds.high = (
                (reached, max(far, reached)) if sign > 0.0 else (min(far, reached), reached)
            )

    def _mixer(self, depth: i64) -> Mixer:
        mixer = self.mixers[depth]
        if mixer is None:
            mixer = self.mixers[depth] = Mixer()
        return mixer

    def count(self, odds: BandOdds, end: i64, value: float) -> None:
        """Count `value`, the keypoint at `end`, as a case of the patterns in `odds`."""
        passed = odds.passed(value)
        self.contexts.learn(odds.keys, end, passed, passed < odds.steps)

    def learn(self, odds: BandOdds, value: float) -> None:
        """Update the weights and the interval from the keypoint that came."""
        passed, has_cycle = odds.passed(value), len(odds.inputs) > odds.steps * INPUTS
        for step in range(min(passed + 1, odds.steps)):
            error = (1.0 if step < passed else 0.0) - odds.chances[step]
            self._mixer(odds.depths[step]).learn(
                odds.inputs, step, self.moment.recent, error, has_cycle
            )
        if odds.has_interval and odds.trend != 0:
            missed = 0.0 if odds.low <= value <= odds.high else 1.0
            self.share = min(max(self.share + _LEVEL_RATE * (missed - (1.0 - LEVEL)), 0.6), 1.5)

    def save(self) -> PredictorState:
        return self.share, [
            (depth, mixer.updates, list(mixer.weights))
            for depth, mixer in enumerate(self.mixers)
            if mixer is not None and mixer.updates > 0.0
        ]

    def restore(self, state: PredictorState) -> None:
        self.share = state[0]
        for depth, updates, weights in state[1]:
            self._mixer(depth).restore(updates, weights)


def _log_odds(further: i64, as_far: i64) -> float:
    return math.log((float(further) + 0.5) / (float(max(as_far - further, 0)) + 0.5))
