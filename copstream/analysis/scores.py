"""Scores each forecast of a replay against the keypoint that followed it."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import Bools, Floats, Ints
from copstream.engine.engine import Engine
from copstream.engine.replay import replay
from copstream.events import ForecastEvent, KeypointEvent
from copstream.results import Scores, Tenth

WARM_UP = 0.2  # the share of forecasts that are learnt from but not scored


class ScoredForecasts(NamedTuple):
    """Forecasts and their outcomes, a row for each. An absent band, interval or wait is NaN."""

    probabilities: Floats
    supports: Floats
    outcomes: Ints
    intervals: Floats
    values: Floats
    waits: Floats  # `wait.high`, and the wait that came

    def as_paper(self) -> "ScoredForecasts":
        """Use the paper's model, with half a case added to each band to keep its loss finite."""
        shares = (self.supports + 0.5) / np.nansum(self.supports + 0.5, 1, keepdims=True)
        absent = np.full_like(self.intervals, np.nan)
        return self._replace(probabilities=shares, intervals=absent, waits=absent)

    def losses(self) -> Floats:
        return -np.log2(np.maximum(self._given(), 1e-12))

    def _given(self) -> Floats:
        return self.probabilities[np.arange(len(self.outcomes)), self.outcomes]

    def scores(self) -> Scores:
        order = np.argsort(-self.probabilities, 1, kind="stable")  # NaN sorts last
        hits = order == self.outcomes[:, None]
        came_true = np.arange(self.probabilities.shape[1]) == self.outcomes[:, None]
        exists = ~np.isnan(self.probabilities)
        tenths = _tenths(self.probabilities[exists], came_true[exists])
        gaps = [abs(tenth.stated - tenth.observed) for tenth in tenths]
        has_interval = ~np.isnan(self.intervals[:, 0])
        (low, high), values = self.intervals[has_interval].T, self.values[has_interval]
        half_width = float(np.sum((high / 2 - low / 2) / max(len(low), 1)))
        stated, came = self.waits[~np.isnan(self.waits[:, 0])].T
        late = came - stated
        return Scores(
            forecasts=len(self.outcomes),
            log_loss=float(self.losses().mean()),
            top1=float(hits[:, 0].mean()),
            top2=float(hits[:, :2].any(1).mean()),
            calibration_gap=float(np.average(gaps, weights=[tenth.count for tenth in tenths])),
            calibration=tenths,
            coverage=float(((low <= values) & (values <= high)).mean()) if len(values) else None,
            width=min(2 * half_width, float(np.finfo(float).max)) if len(values) else None,
            wait_coverage=float((late <= 0).mean()) if len(late) else None,
            wait_loss=float(np.maximum(0.9 * late, -0.1 * late).mean()) if len(late) else None,
        )


def _tenths(stated: Floats, came_true: Bools) -> list[Tenth]:
    tenth = np.minimum((stated * 10).astype(int), 9)
    groups = [group for number in range(10) if (group := tenth == number).any()]
    return [
        Tenth(float(stated[g].mean()), float(came_true[g].mean()), int(g.sum())) for g in groups
    ]


def judge_forecasts(
    engine: Engine, values: Floats, times: Ints, ranges: Floats | None = None
) -> ScoredForecasts:
    """Replay the values, and pair each forecast with the next keypoint.

    A forecast across a gap is left out.
    """
    bands = engine.trackers[0].width + 1
    gaps = np.cumsum(~np.isfinite(values) & engine.breaks)
    parts: list[Floats] = [np.empty((0, 2 * bands + 6))]
    waiting: ForecastEvent | None = None
    for events in replay(engine, values, times, ranges):
        rows = []
        for event in events:
            if isinstance(event, ForecastEvent):
                waiting = event
            elif isinstance(event, KeypointEvent) and waiting:
                if gaps[event.index] == gaps[waiting.index]:
                    rows.append(_row(waiting, event, bands))
                waiting = None
        parts.append(np.array(rows).reshape(-1, 2 * bands + 6))
    table = np.concatenate(parts)
    table = table[int(WARM_UP * len(table)) :]
    probabilities, supports, outcomes, intervals, turns, waits = np.hsplit(
        table, np.cumsum([bands, bands, 1, 2, 1])
    )
    return ScoredForecasts(
        probabilities, supports, outcomes[:, 0].astype(np.int64), intervals, turns[:, 0], waits
    )


def _row(forecast: ForecastEvent, turn: KeypointEvent, bands: int) -> list[float]:
    padding = [np.nan] * (bands - len(forecast.bands))
    interval = forecast.interval
    return [
        *[band.probability for band in forecast.bands],
        *padding,
        *[band.support for band in forecast.bands],
        *padding,
        bisect_right(sorted(set(forecast.keypoints)), turn.value),
        *((interval.low, interval.high) if interval else (np.nan, np.nan)),
        turn.value,
        forecast.wait.high if forecast.wait else np.nan,
        max(turn.at - forecast.index, 0),
    ]
