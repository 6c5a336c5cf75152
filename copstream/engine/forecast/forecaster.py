"""Keeps the adaptive model of one series in step with its keypoints."""

import math
from typing import final

from mypy_extensions import i64

from copstream.engine.forecast.adaptive import Predictor, PredictorState
from copstream.engine.forecast.cycle import Cycle, CycleState
from copstream.engine.forecast.moment import Moment, MomentState, Steps
from copstream.engine.forecast.odds import BandOdds
from copstream.engine.forecast.swings import Swings, next_scale
from copstream.engine.forecast.waits import Waits, kind_of
from copstream.engine.settings import Settings
from copstream.events import Wait
from copstream.mining.stream.matcher import CompiledTarget
from copstream.mining.stream.window import Window

ForecasterState = tuple[float, list[list[tuple[int, float]]], list[PredictorState]]
ValuesState = tuple[list[float], CycleState, MomentState]


@final
class Forecaster:
    """A predictor for each prefix, where None stands for any `context` keypoints.

    It has seen the window's keypoints from `start` up to `end`. `every_value` says that every
    value is a keypoint, so that the next one may lie on either side. One that is not
    given the values to `observe` goes without recent steps and a cycle. That is the case in a
    miner that emits no forecasts, whose `forecast()` learns from the window when it is called.
    """

    def __init__(
        self,
        window: Window,
        start: i64,
        targets: list[CompiledTarget | None],
        settings: Settings,
        every_value: bool,
    ) -> None:
        self.window = window
        self.start = start
        self.end = start
        self.stretch_start = start
        self.every_value = every_value
        self.rises = Swings(1.0)
        self.falls = Swings(-1.0)
        self.scale = 0.0
        self.origin = 0.0  # of the swing under way
        self.trend: i64 = 0
        self.steps = Steps()
        self.cycle = Cycle(settings)
        self.moment = Moment()
        self.waits = Waits()
        self.predictors = [
            Predictor(
                window,
                self.moment,
                settings.context if compiled is None else compiled.length,
                compiled,
                every_value,
            )
            for compiled in targets
        ]

    def swings(self) -> Swings:
        """Return the recent swings in the direction of the current one."""
        swings = self.falls if self.trend < 0 else self.rises
        swings.forget(self.start)
        return swings

    def observe(self, value: float, time: i64) -> None:
        """Take each value, before the keypoint that it confirms. A missing one keeps its place."""
        steps = self.steps
        if value - value == 0.0:
            steps.add(value)
        if steps.seen > 0.0:
            self.cycle.add(steps.last, time)

    def advance(self, learning: bool) -> None:
        """Take the next keypoint. Without `learning`, only what follows from the window is kept."""
        window, position = self.window, self.end
        value, confirmer = window.value(position), window.confirmer(position)
        if position > self.stretch_start and window.ends_stretch(position - 1):
            self.stretch_start = position
        # The value before a gap is a keypoint, but no turn.
        if position > self.stretch_start and (self.every_value or not math.isnan(confirmer)):
            self._learn(position, value, learning)
        self.end += 1
        self.start = max(self.start, window.start)
        self.origin = value if self.every_value else confirmer
        if not self.every_value:
            self.trend = i64(confirmer > value) - i64(confirmer < value)
        self.waits.forget(self.start)
        is_due = False
        for predictor in self.predictors:
            predictor.pending = None if math.isnan(self.origin) else self._survey(predictor)
            is_due = is_due or predictor.pending is not None
        if learning and (is_due or math.isnan(self.origin)):
            self._note_moment()
            self.weigh_pending()

    def _note_moment(self) -> None:
        trend = i64(1) if self.every_value else self.trend
        self.steps.describe(self.moment, float(trend))
        self.moment.forget_phase()
        if trend != 0:
            self.cycle.recall(self.moment, trend, self.steps.size)

    def _learn(self, position: i64, value: float, learning: bool) -> None:
        window = self.window
        since = window.confirmed_at(position - 1)
        if since >= 0 and position - 2 >= self.start:
            kind = kind_of(window, position - 1, self.trend)
            self.waits.learn(position - 2, kind, max(window.index(position) - since, 0))
        for predictor in self.predictors:
            odds = predictor.pending
            if odds is not None:
                predictor.count(odds, position, value)
                if learning:
                    predictor.learn(odds, value)
        if learning:
            if self.every_value or self.trend != 0:
                # Not by `swings()`, whose forgetting can wait until they are read.
                swings = self.falls if self.trend < 0 else self.rises
                swings.learn(position, self.origin, value, self.scale)
            self.scale = next_scale(self.scale, value - self.window.value(position - 1))

    def _survey(self, predictor: Predictor) -> BandOdds | None:
        earliest = max(self.start, self.stretch_start)
        odds = predictor.survey(earliest, self.end, self.origin, self.trend)
        if odds is not None:
            predictor.contexts.forget(self.start)
        return odds

    def weigh_pending(self) -> None:
        for predictor in self.predictors:
            odds = predictor.pending
            if odds is not None:
                predictor.weigh(odds, self.swings(), self.scale, self.origin)

    def odds(self, number: i64, reached: float) -> BandOdds | None:
        """Return one predictor's odds, given that the swing has got as far as `reached`."""
        predictor = self.predictors[number]
        if reached == self.origin:
            return predictor.pending
        odds = self._survey(predictor)
        if odds is not None:
            predictor.weigh(odds, self.swings(), self.scale, reached)
        return odds

    def wait(self, index: i64) -> Wait | None:
        """Forecast the wait for the next keypoint, counted from the value at `index`."""
        elapsed = max(index - self.window.confirmed_at(self.end - 1), 0)
        kind = kind_of(self.window, self.end - 1, self.trend)
        return self.waits.ahead(kind, elapsed, self.moment.waits)

    def save_values(self) -> ValuesState:
        return self.steps.save(), self.cycle.save(), self.moment.save()

    def save(self) -> ForecasterState:
        self.rises.forget(self.start)
        self.falls.forget(self.start)
        samples = [
            sample.save()
            for swings in (self.rises, self.falls)
            for sample in (swings.runs, swings.scaled, swings.ends)
        ]
        return self.scale, samples, [predictor.save() for predictor in self.predictors]

    def restore(self, state: ForecasterState, values: ValuesState | None) -> None:
        """Restore the learnt state. Call it after replaying the window without learning.

        Format 1 may hold one more predictor, which served the rule `surprise`.
        """
        if values is not None:
            self.steps.restore(values[0])
            self.cycle.restore(values[1])
            self.moment.restore(values[2])
        self.scale, samples, predictors = state
        for side, swings in enumerate([self.rises, self.falls]):
            swings.runs.restore(samples[3 * side])
            swings.scaled.restore(samples[3 * side + 1])
            swings.ends.restore(samples[3 * side + 2])
        for predictor, saved in zip(self.predictors, predictors, strict=False):
            predictor.restore(saved)
        self.weigh_pending()
