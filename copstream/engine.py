"""Internal. The compiled heart of `Miner`: checked values in, events out."""

import math
from typing import Any, Final, final

from mypy_extensions import i64

from copstream.events import Event, ForecastEvent, KeypointEvent
from copstream.forecast.bands import band_of, edges_of, make_bands, shares_of, supports_of
from copstream.mining.keypoints import make_detector
from copstream.mining.matcher import Shape
from copstream.mining.patterns import Pattern
from copstream.mining.vectors import floats, integers
from copstream.mining.window import Window
from copstream.settings import Settings
from copstream.times import NO_TIME, iso
from copstream.track import Track

_shapes: Final[dict[Pattern, Shape]] = {}


def _shape(prefix: Pattern) -> Shape:
    """Thousands of keys may ask for one prefix."""
    if prefix not in _shapes and len(_shapes) > 256:
        _shapes.clear()
    shape = _shapes.get(prefix)
    if shape is None:
        shape = _shapes[prefix] = Shape(prefix)
    return shape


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
        self.tracks = [Track(_shape(prefix), self.window, settings) for prefix in settings.prefixes]
        if not self.tracks:
            self.tracks.append(Track(None, self.window, settings))
        self.breaks: bool = settings.missing == "break"
        self.emits_keypoints = "keypoint" in settings.emit
        self.emits_cops = "cops" in settings.emit
        self.emits_forecasts = "forecast" in settings.emit
        self.emits = len(settings.emit) > 0
        self.index: i64 = -1  # of the newest value
        self.time: i64 = NO_TIME
        self.seq: i64 = 0  # of the next event
        self.finished = False
        self.log_changes(self.emits_cops)

    def log_changes(self, wanted: bool) -> None:
        for track in self.tracks:
            track.tree.log = track.log if wanted else None

    def feed(self, value: float, time: i64, out: list[Event]) -> None:
        """Take the next value, and add the events that it causes to `out`."""
        self.index += 1
        self.time = time
        if value - value != 0.0:
            if self.breaks:
                self._end_stretch(out)
        elif self.detector.feed(value, self.index, time):
            self._confirm(value, out)
            if self.emits:
                self._report(out)

    def feed_all(self, value_array: Any, time_array: Any, out: list[Event]) -> None:
        """Take numpy arrays. `time_array` may be empty."""
        values, times = floats(value_array), integers(time_array)
        timed = len(times) > 0
        no_time: i64 = NO_TIME
        for place in range(len(values)):
            self.feed(values[place], times[place] if timed else no_time, out)

    def finish(self, out: list[Event]) -> None:
        if self.finished:
            return
        self.finished = True
        if self.detector.close():
            self._confirm(math.nan, out)
        self.window.cut()
        if self.emits_cops and self.index >= 0:
            for track in self.tracks:
                out.append(
                    track.report(self.key, self._take_seq(), self.index, iso(self.time), True)
                )

    def _end_stretch(self, out: list[Event]) -> None:
        confirmed = self.detector.close()
        if confirmed:
            self._confirm(math.nan, out)
        self.window.cut()
        if confirmed:
            self._report(out)

    def _confirm(self, confirmer: float, out: list[Event]) -> None:
        detector = self.detector
        self.window.slide(detector.time)
        self.add_keypoint(detector.value, detector.index, confirmer)
        if self.emits_keypoints:
            seq, time = self._take_seq(), iso(self.time)
            at, at_time = detector.index, iso(detector.time)
            out.append(KeypointEvent(self.key, seq, self.index, time, detector.value, at, at_time))

    def add_keypoint(self, value: float, index: i64, confirmer: float) -> None:
        self.window.append(value, index, confirmer)
        for track in self.tracks:
            track.advance(value)

    def _report(self, out: list[Event]) -> None:
        for track in self.tracks:
            if self.emits_cops and track.has_report():
                out.append(
                    track.report(self.key, self._take_seq(), self.index, iso(self.time), False)
                )
            if self.emits_forecasts and track.can_forecast():
                out.append(self.forecast(track, self._take_seq()))

    def _take_seq(self) -> i64:
        self.seq += 1
        return self.seq - 1

    def forecast(self, track: Track, seq: i64) -> ForecastEvent:
        """For a track that `can_forecast`."""
        window, node = self.window, track.tree.context
        first = window.end - track.width
        edges = edges_of(window, first, window.end)
        probabilities = shares_of(supports_of(node, len(edges) + 1))
        trend = self.detector.trend
        if not self.detector.lags:
            above = 0.0
            for band in range(band_of(edges, self.detector.last), len(probabilities)):
                above += probabilities[band]
            trend = 1 if above >= 0.5 else -1
        return ForecastEvent(
            self.key,
            seq,
            self.index,
            iso(self.time),
            None if node is None else node.pattern(),
            [window.value(position) for position in range(first, window.end)],
            self.detector.last,
            "up" if trend > 0 else "down" if trend < 0 else "flat",
            make_bands(edges, probabilities, node),
            None,
        )
