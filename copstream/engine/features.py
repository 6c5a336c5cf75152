"""What an engine knows at one moment, as numbers for a model to learn from."""

import math
from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.patterns import format_pattern, rank
from copstream.base.shapes import Shape
from copstream.base.vectors import floats, integers
from copstream.engine.engine import Engine
from copstream.engine.forecast.bands import band_of
from copstream.engine.forecast.odds import BandOdds
from copstream.engine.forecast.swings import finite
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.mining.stream.shapes import compile_target
from copstream.mining.stream.window import Window

_SWING: Final = ("confirms", "direction", "last_turn", "since_turn", "swing", "progress")


@final
class FeatureReader:
    """Reads engines that have no target of their own, and so forecast at every keypoint."""

    def __init__(self, settings: Settings) -> None:
        self.context: i64 = settings.context
        self.targets = [compile_target(target) for target in settings.targets]
        self.flags = [
            target.name if isinstance(target, Shape) else "prefix-" + "-".join(map(str, target))
            for target in settings.targets
        ]
        odds = [f"chance_above_{back}" for back in range(1, settings.context + 1)]
        self.numbers = [*_SWING, *odds, "interval_low", "interval_high", "wait_median", "wait_high"]
        self.names = self.numbers + self.flags

    def pattern(self, engine: Engine) -> str | None:
        """Of the last `context` keypoints. Here equal ones always share a rank."""
        window = engine.window
        if not _fits(window, self.context):
            return None
        positions = range(window.end - self.context, window.end)
        return format_pattern(rank([window.value(position) for position in positions]))

    def read(self, engine: Engine) -> list[float]:
        """In the order of `names`. What is not known is NaN."""
        return list(self._add_row(engine, vec[float]()))

    def record(
        self, engine: Engine, value_array: Any, time_array: Any, range_array: Any = None
    ) -> tuple[Any, list[str | None], Any]:
        """Feed some values. Returns a row of `read`, the `pattern` and `mined_at` after each."""
        mined_at = vec[i64]()
        values, times = floats(value_array), integers(time_array)
        ends = vec[float]() if range_array is None else floats(range_array.ravel())
        rows, pattern = vec[float](), self.pattern(engine)
        patterns: list[str | None] = []
        window, unused = engine.window, list[Event]()
        for place in range(len(values)):
            before = window.end + window.stretch_start
            if len(ends) == 0:
                engine.feed(values[place], times[place], unused)
            else:
                high, low = ends[2 * place], ends[2 * place + 1]
                engine.feed_range(values[place], high, low, times[place], unused)
            is_new = window.end + window.stretch_start != before
            if is_new:
                pattern = self.pattern(engine)
            patterns.append(pattern)
            mined_at = append(mined_at, engine.mined_at)
            first = len(rows)
            rows = self._add_row(engine, rows)
            rows[first] = rows[first] if is_new else 0.0  # a bar spans many rows
        table = np.array(rows, np.float64).reshape(-1, len(self.names))
        return table, patterns, np.array(mined_at, np.int64)

    def _add_row(self, engine: Engine, rows: vec[float]) -> vec[float]:
        window, detector, forecaster = engine.window, engine.detector, engine.forecaster
        assert forecaster is not None
        first = len(rows)
        for _ in range(len(self.numbers)):
            rows = append(rows, math.nan)
        rows[first] = 0.0
        if _fits(window, 1):
            newest = window.end - 1
            turn = window.value(newest)
            rows[first] = 1.0 if window.confirmed_at(newest) == engine.index else 0.0
            rows[first + 1] = float(detector.trend)
            rows[first + 2] = turn
            rows[first + 3] = float(engine.index - window.index(newest))
            rows[first + 4] = finite(detector.last - turn)
            if forecaster.scale > 0.0:
                rows[first + 5] = finite(abs(finite(detector.extreme - turn)) / forecaster.scale)
        odds = forecaster.odds(0, detector.extreme) if _fits(window, self.context) else None
        if odds is not None:
            self._put_odds(window, odds, rows, first + len(_SWING))
            wait = forecaster.wait(engine.index)
            if wait is not None:
                rows[len(rows) - 2] = float(wait.median)
                rows[len(rows) - 1] = float(wait.high)
        for target in self.targets:
            fits = _fits(window, target.length)
            occurs = fits and target.occurs_at(window, window.end - target.length)
            rows = append(rows, 1.0 if occurs else 0.0)
        return rows

    def _put_odds(self, window: Window, odds: BandOdds, rows: vec[float], first: i64) -> None:
        probabilities = odds.probabilities()
        for back in range(self.context):
            chance = 0.0
            lowest = band_of(odds.edges, window.value(window.end - 1 - back))
            for band in range(lowest, len(probabilities)):
                chance += probabilities[band]
            rows[first + back] = min(chance, 1.0)
        if odds.has_interval:
            rows[first + self.context] = odds.low
            rows[first + self.context + 1] = odds.high


def _fits(window: Window, count: i64) -> bool:
    return window.end - count >= max(window.start, window.stretch_start)
