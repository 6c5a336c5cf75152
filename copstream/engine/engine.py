"""The compiled heart of `Miner`: checked values in, events out."""

import math
from typing import Any, Final, final

import numpy as np
from mypy_extensions import i64

from copstream.base.shapes import Target
from copstream.base.times import NO_TIME, iso
from copstream.base.vectors import floats, integers
from copstream.engine.alerts.alerter import Alerter, rules_for
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.alerts.rule import RuleContext
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.builders import OBJECTS, EventBuilder
from copstream.engine.forecast.forecaster import Forecaster
from copstream.engine.forecast_event import forecast_event
from copstream.engine.prefix import Dispatcher, PrefixTracker
from copstream.engine.saved_alerts import set_known_at
from copstream.engine.settings import NO_COUNTER, AlertRule, Settings
from copstream.errors import SettingsError
from copstream.events import Event, ForecastEvent, KeypointEvent, Wait
from copstream.mining.stream.bars import Bars
from copstream.mining.stream.calendar import Calendar
from copstream.mining.stream.ranges import Ranges
from copstream.mining.stream.rate import Rate
from copstream.mining.stream.window import Window

_NO_TIME: Final[i64] = NO_TIME


@final
class Engine:
    """One series. Its callers have checked the values, so it never fails within one."""

    def __init__(
        self, settings: Settings, key: str | None, builder: EventBuilder = OBJECTS
    ) -> None:
        self.settings = settings = settings.for_key(key)
        if settings.sizes:
            raise SettingsError("one series takes one size of bar; several are for copstream.run")
        day = None if settings.hours is None else settings.day
        self.calendar = None if day is None else Calendar(day)
        if settings.bars is not None:  # whose events get their `known_at` afterwards
            builder = builder.with_objects()
        self.builder = builder
        self.key = key
        self.detector = settings.detector()
        self.window = Window(settings.count, settings.duration)
        targets: list[Target | None] = [*settings.targets] or [None]
        self.trackers = [
            PrefixTracker(target, self.window, settings, builder) for target in targets
        ]
        self.dispatcher = Dispatcher(self.trackers, self.window)
        self.targets = [tracker.compiled for tracker in self.trackers]
        self.breaks: bool = settings.missing == "break"
        self.rate = Rate(settings.rate) if settings.rate else None
        self.bars = None if settings.bars is None else Bars(settings.bars, self.breaks)
        self.ranges: Ranges | None = None  # from the first value that has a high and a low
        if settings.has_range_bars:
            settings.check_for_ranges()
            self.ranges = Ranges()
        self.adaptive: bool = settings.model == "adaptive"
        self.emits_keypoints = "keypoint" in settings.emit
        self.emits_cops = "cops" in settings.emit
        self.emits_forecasts = "forecast" in settings.emit
        self.index: i64 = -1  # of the newest value or, with bars, of the newest closed bar
        self.time: i64 = NO_TIME
        self.arrived: i64 = NO_TIME  # the time of the newest value, bars or not
        self.mined_at: i64 = NO_TIME  # that, when the newest bar closed
        self.received: i64 = NO_TIME  # when the next value arrived, where the source is live
        self.sequencer = EventSequencer(key, "resolved" in settings.emit)
        self.finished = False
        self.max_ranks: i64 = settings.max_ranks
        self.is_overfull = False
        self.log_changes(self.emits_cops)

        rules = rules_for(key, settings.alerts)
        self.forecaster: Forecaster | None = None
        if (self.adaptive and self.emits_forecasts) or rules_that_need("swings", rules):
            self.forecaster = self._new_forecaster(0)
        # The trees follow from the window, so an engine with other settings can still build them.
        self.keeps_trees = builder.is_for_people or self.emits_cops or self.emits_forecasts
        self.keeps_trees = self.keeps_trees or len(rules_that_need("prefix", rules)) > 0
        self._stand_in: Forecaster | None = None
        self.alerter = self.new_alerter(rules) if rules else None

    def new_alerter(self, rules: list[AlertRule]) -> Alerter:
        context = RuleContext(self.detector, self.trackers, self.forecaster)
        context.in_bars, context.unit = self.bars is not None, self.settings.unit
        context.breakouts, context.breaks_at_gaps = self.settings.breakout, self.breaks
        return Alerter(rules, self.settings, context, self.sequencer)

    def _new_forecaster(self, start: i64) -> Forecaster:
        every_value = not self.detector.lags
        return Forecaster(self.window, start, self.targets, self.settings, every_value)

    def keypoints(self) -> Any:
        """The window as an array that the batch miner takes: NaN ends each stretch."""
        window, values = self.window, list[float]()
        for position in range(window.start, window.end):
            values.append(window.value(position))
            if window.ends_stretch(position):
                values.append(math.nan)
        return np.array([*values, math.nan])

    def log_changes(self, wanted: bool) -> None:
        for tracker in self.trackers:
            tracker.tree.log = tracker.log if wanted else None

    def feed(self, value: float, time: i64, out: list[Event]) -> None:
        """Take the next value, and add the events that it causes to `out`."""
        if self.is_overfull:
            raise self.settings.too_many_patterns(self.key)
        calendar = self.calendar
        if calendar is not None and calendar.excludes(int(time)):
            return
        self.arrived = time
        rate = self.rate
        if rate is not None:
            value = rate.of(value, time)
        if self.bars is None and self.alerter is None and self.ranges is None:
            self._mine(value, time, out)
        else:
            before: i64 = len(out)
            self._feed_bars_and_alerts(value, time, out)
            if self.bars is not None:
                self._date(out, before)

    def use_ranges(self) -> Ranges:
        """Take highs and lows from now on. It raises `SettingsError` if the settings cannot."""
        ranges = self.ranges
        if ranges is None:
            self.settings.check_for_ranges()
            ranges = self.ranges = Ranges()
        return ranges

    def feed_range(
        self, value: float, high: float, low: float, time: i64, out: list[Event]
    ) -> None:
        """`feed`, for a value with a high and a low, which are both NaN or both finite."""
        if self.rate is not None:
            raise SettingsError(NO_COUNTER)
        ranges = self.use_ranges()
        ranges.next_high, ranges.next_low = high, low
        self.feed(value, time, out)

    def _date(self, out: list[Event], first: i64) -> None:
        """Say when these events became known, which is later than their bar's time."""
        for place in range(first, len(out)):
            set_known_at(out[place], iso(self.arrived))

    def _feed_bars_and_alerts(self, value: float, time: i64, out: list[Event]) -> None:
        bars = self.bars
        if bars is not None and bars.period > 0 and bars.add(value, time):
            self._mine(bars.value, bars.time, out)
        alerter = self.alerter
        if alerter is not None and value - value == 0.0:
            alerter.arrive(value, time, self.received)
            if bars is not None:
                alerter.check(self.index + 1, time, False, True, out)
        if self.ranges is not None:
            self.ranges.take(value)
        if bars is None:
            self._mine(value, time, out)
        elif bars.period == 0 and bars.add(value, time):
            self._mine(bars.value, bars.time, out)

    def step(self, value: float) -> list[Event]:
        """`feed`, for a value with no time."""
        out: list[Event] = []
        self.feed(value, _NO_TIME, out)
        return out

    def _mine(self, value: float, time: i64, out: list[Event]) -> None:
        self.index += 1
        self.time, self.mined_at = time, self.arrived
        if self.forecaster is not None:
            self.forecaster.observe(value, time)
        if value - value != 0.0:
            self.gap(out)
            return
        ranges = self.ranges
        if ranges is None:
            confirmed = self.detector.feed(value, self.index, time)
        else:
            ranges.close(value)
            confirmed = self.detector.feed_range(value, ranges.high, ranges.low, self.index, time)
            value = self.detector.tip
        if confirmed:
            self._confirm(value, out)
            if self.emits_cops or self.emits_forecasts:
                self._report(out)
        if self.alerter is not None:
            self._alert(confirmed, out)

    def feed_all(self, value_array: Any, time_array: Any, out: list[Event]) -> None:
        """Take numpy arrays. `time_array` may be empty."""
        values, times = floats(value_array), integers(time_array)
        timed = len(times) > 0
        for place in range(len(values)):
            self.feed(values[place], times[place] if timed else _NO_TIME, out)

    def feed_ranges(
        self, value_array: Any, range_array: Any, time_array: Any, out: list[Event]
    ) -> None:
        """`feed_all`, with a row of a high and a low for each value."""
        values, times, ends = floats(value_array), integers(time_array), floats(range_array.ravel())
        for place in range(len(values)):
            time = times[place] if len(times) > 0 else _NO_TIME
            self.feed_range(values[place], ends[2 * place], ends[2 * place + 1], time, out)

    def gap(self, out: list[Event]) -> None:
        """Values are missing here."""
        if not self.breaks:
            return
        before: i64 = len(out)
        if self._end_stretch(out):
            self._report(out)
            self._alert(True, out)
        if self.alerter is not None:
            self.alerter.note_gap()
        if self.bars is not None:
            self._date(out, before)

    def finish(self, out: list[Event]) -> None:
        if self.finished:
            return
        self.finished = True
        bars, before = self.bars, len(out)
        if self.alerter is not None:
            self.alerter.context.is_ending = True
        if bars is not None and bars.close():
            self._mine(bars.value, bars.time, out)
        if self._end_stretch(out):
            self._alert(True, out)
        if self.emits_cops and self.index >= 0:
            for tracker in self.trackers:
                out.append(
                    tracker.report(
                        self.key, self.sequencer.take_seq(), self.index, iso(self.time), True
                    )
                )
        if bars is not None:
            self._date(out, before)

    def _end_stretch(self, out: list[Event]) -> bool:
        confirmed = self.detector.close()
        if confirmed:
            self._confirm(math.nan, out)
        self.window.cut()
        return confirmed

    def _confirm(self, confirmer: float, out: list[Event]) -> None:
        detector = self.detector
        self.window.slide(detector.time)
        self.add_keypoint(detector.value, detector.index, confirmer, self.index, True)
        self.window.note_time(detector.time)
        if self.emits_keypoints:
            seq, time = self.sequencer.take_seq(), iso(self.time)
            at, at_time = detector.index, iso(detector.time)
            out.append(KeypointEvent(self.key, seq, self.index, time, detector.value, at, at_time))

    def add_keypoint(
        self, value: float, index: i64, confirmer: float, confirmed: i64, learning: bool
    ) -> None:
        self.window.append(value, index, confirmer, confirmed)
        if self.keeps_trees:
            self.dispatcher.advance(value)
            self.is_overfull = self.dispatcher.ranks > self.max_ranks
        if self.forecaster is not None:
            self.forecaster.advance(learning)

    def _report(self, out: list[Event]) -> None:
        for number in range(i64(len(self.trackers))):
            tracker = self.trackers[number]
            if self.emits_cops and tracker.has_report():
                out.append(
                    tracker.report(
                        self.key, self.sequencer.take_seq(), self.index, iso(self.time), False
                    )
                )
            if self.emits_forecasts and tracker.can_forecast():
                out.append(self.forecast(number, self.sequencer.take_seq(), self.builder))

    def _alert(self, confirmed: bool, out: list[Event]) -> None:
        alerter = self.alerter
        if alerter is not None:
            alerter.check(self.index, self.time, confirmed, False, out)

    def forecast(self, number: i64, seq: i64, builder: EventBuilder) -> ForecastEvent:
        """For a tracker that `can_forecast`."""
        tracker, odds = self.trackers[number], None
        wait: Wait | None = None
        period: i64 = 0
        if self.adaptive:
            forecaster = self.forecaster
            if forecaster is None:
                forecaster = self._caught_up_stand_in()
            odds = forecaster.odds(number, self.detector.extreme)
            wait, period = forecaster.wait(self.index), forecaster.cycle.length()
        node, time = tracker.tree.context, iso(self.time)
        return forecast_event(
            self.key,
            seq,
            self.index,
            time,
            self.window,
            tracker.width,
            node,
            self.detector,
            odds,
            tracker.shape,
            wait,
            period,
            builder,
        )

    def _caught_up_stand_in(self) -> Forecaster:
        """A miner that emits no forecasts pays for the model only when it is asked for one.

        The model then learns from a start that depends on the window alone, so asking changes
        nothing. The start moves in strides, so that asking often is amortised O(1). It has no
        values but the keypoints, so it knows neither recent steps nor a cycle.
        """
        window = self.window
        stride: i64 = 1
        while stride * 16 <= window.end - window.start - 64:
            stride *= 2
        start = (window.start + stride - 1) // stride * stride
        forecaster = self._stand_in
        if forecaster is None or forecaster.start != start:
            forecaster = self._stand_in = self._new_forecaster(start)
        while forecaster.end < window.end:
            forecaster.advance(True)
        return forecaster
