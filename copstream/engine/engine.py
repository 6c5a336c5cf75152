"""The compiled heart of `Miner`: checked values in, events out."""

import math
from typing import Any, Final, final

from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.base.text import label
from copstream.base.times import NO_TIME, iso
from copstream.base.vectors import floats, integers
from copstream.engine.alerts.level import Level
from copstream.engine.alerts.match import Match
from copstream.engine.alerts.rule import Finding, Rule, View
from copstream.engine.alerts.surprise import Surprise
from copstream.engine.forecast.event import forecast_event
from copstream.engine.forecast.forecaster import Forecaster
from copstream.engine.prefix import Track
from copstream.engine.settings import AlertRule, Settings
from copstream.events import Event, ForecastEvent, KeypointEvent
from copstream.mining.stream.keypoints import make_detector
from copstream.mining.stream.matcher import Shape
from copstream.mining.stream.window import Window

_shapes: Final[dict[Pattern, Shape]] = {}


def _shape(prefix: Pattern) -> Shape:
    """Thousands of keys may ask for one prefix."""
    if prefix not in _shapes and len(_shapes) > 256:
        _shapes.clear()
    shape = _shapes.get(prefix)
    if shape is None:
        shape = _shapes[prefix] = Shape(prefix)
    return shape


def _rule(alert: AlertRule) -> Rule:
    if alert.name == "match":
        return Match()
    return Surprise() if alert.name == "surprise" else Level(alert.name, alert.level, alert.chance)


@final
class Engine:
    """One series. Its callers have checked the values, so no method fails halfway."""

    def __init__(self, settings: Settings, key: str | None) -> None:
        self.settings = settings
        self.key = key
        self.detector = make_detector(
            settings.keypoints, settings.swing_amount, settings.swing_share
        )
        self.window = Window(settings.count, settings.duration)
        self.shapes: list[Shape | None] = [_shape(prefix) for prefix in settings.prefixes]
        if not self.shapes:
            self.shapes.append(None)
        self.tracks = [Track(shape, self.window, settings) for shape in self.shapes]
        self.breaks: bool = settings.missing == "break"
        self.adaptive: bool = settings.model == "adaptive"
        self.emits_keypoints = "keypoint" in settings.emit
        self.emits_cops = "cops" in settings.emit
        self.emits_forecasts = "forecast" in settings.emit
        self.index: i64 = -1  # of the newest value
        self.time: i64 = NO_TIME
        self.seq: i64 = 0  # of the next event
        self.finished = False
        self.log_changes(self.emits_cops)

        alerts = {alert.name for alert in settings.alerts}
        if "surprise" in alerts and settings.prefixes:
            self.shapes.append(None)  # it needs a forecast at every keypoint
        self.forecaster: Forecaster | None = None
        if (self.adaptive and self.emits_forecasts) or alerts & {"surprise", "above", "below"}:
            self.forecaster = self._new_forecaster(0)
        self._stand_in: Forecaster | None = None
        self.rules = [_rule(alert) for alert in settings.alerts if alert.name != "stale"]
        self._view = View(self.detector, self.tracks, self.forecaster) if self.rules else None

    def _new_forecaster(self, start: i64) -> Forecaster:
        free = not self.detector.lags
        return Forecaster(self.window, start, self.shapes, self.settings.context, free)

    def log_changes(self, wanted: bool) -> None:
        for track in self.tracks:
            track.tree.log = track.log if wanted else None

    def feed(self, value: float, time: i64, out: list[Event]) -> None:
        """Take the next value, and add the events that it causes to `out`."""
        self.index += 1
        self.time = time
        if value - value != 0.0:
            self.gap(out)
            return
        confirmed = self.detector.feed(value, self.index, time)
        if confirmed:
            self._confirm(value, out)
            if self.emits_cops or self.emits_forecasts:
                self._report(out)
        if self._view is not None:
            self._alert(confirmed, out)

    def feed_all(self, value_array: Any, time_array: Any, out: list[Event]) -> None:
        """Take numpy arrays. `time_array` may be empty."""
        values, times = floats(value_array), integers(time_array)
        timed = len(times) > 0
        no_time: i64 = NO_TIME
        for place in range(len(values)):
            self.feed(values[place], times[place] if timed else no_time, out)

    def gap(self, out: list[Event]) -> None:
        """Values are missing here."""
        if self.breaks and self._end_stretch(out):
            self._report(out)
            self._alert(True, out)

    def finish(self, out: list[Event]) -> None:
        if self.finished:
            return
        self.finished = True
        if self._end_stretch(out):
            self._alert(True, out)
        if self.emits_cops and self.index >= 0:
            for track in self.tracks:
                out.append(
                    track.report(self.key, self._take_seq(), self.index, iso(self.time), True)
                )

    def _end_stretch(self, out: list[Event]) -> bool:
        confirmed = self.detector.close()
        if confirmed:
            self._confirm(math.nan, out)
        self.window.cut()
        return confirmed

    def _confirm(self, confirmer: float, out: list[Event]) -> None:
        detector = self.detector
        self.window.slide(detector.time)
        self.add_keypoint(detector.value, detector.index, confirmer, True)
        if self.emits_keypoints:
            seq, time = self._take_seq(), iso(self.time)
            at, at_time = detector.index, iso(detector.time)
            out.append(KeypointEvent(self.key, seq, self.index, time, detector.value, at, at_time))

    def add_keypoint(self, value: float, index: i64, confirmer: float, learning: bool) -> None:
        self.window.append(value, index, confirmer)
        for track in self.tracks:
            track.advance(value)
        forecaster = self.forecaster
        if forecaster is not None:
            forecaster.advance(learning)

    def _report(self, out: list[Event]) -> None:
        for number in range(len(self.tracks)):
            track = self.tracks[number]
            if self.emits_cops and track.has_report():
                out.append(
                    track.report(self.key, self._take_seq(), self.index, iso(self.time), False)
                )
            if self.emits_forecasts and track.can_forecast():
                out.append(self.forecast(number, self._take_seq()))

    def _alert(self, confirmed: bool, out: list[Event]) -> None:
        view = self._view
        if view is not None:
            found: list[Finding] = []
            for rule in self.rules:
                rule.check(view, confirmed, found)
            for finding in found:
                self.send_alert(finding, out)

    def send_alert(self, finding: Finding, out: list[Event]) -> None:
        kind, rule, message, evidence = finding
        message = label(self.key) + message
        out.append(
            kind(self.key, self._take_seq(), self.index, iso(self.time), rule, message, *evidence)
        )

    def _take_seq(self) -> i64:
        self.seq += 1
        return self.seq - 1

    def forecast(self, number: i64, seq: i64) -> ForecastEvent:
        """For a track that `can_forecast`."""
        track, outlook = self.tracks[number], None
        if self.adaptive:
            forecaster = self.forecaster
            if forecaster is None:
                forecaster = self._caught_up_stand_in()
            outlook = forecaster.outlook(number, self.detector.extreme)
        node, time = track.tree.context, iso(self.time)
        return forecast_event(
            self.key, seq, self.index, time, self.window, track.width, node, self.detector, outlook
        )

    def _caught_up_stand_in(self) -> Forecaster:
        """A miner that emits no forecasts pays for the model only when it is asked for one.

        The model then learns from a start that depends on the window alone, so asking changes
        nothing. The start moves in strides, so that asking often is amortised O(1).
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
