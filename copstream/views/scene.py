"""What the report and the dashboard show of one series, as JSON for `assets/view.js`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.engine.engine import Engine
from copstream.events import AlertEvent, ForecastEvent
from copstream.results import Cop, Cops

Json = dict[str, Any]
Subject = Pattern | str | None  # a prefix, or the name of a shape
MOST_ALERTS = 200


class Latest(NamedTuple):
    """A prefix's last forecast. It is `settled` once the turn that it was about has come."""

    event: ForecastEvent
    settled: bool


def forecast_subject(event: ForecastEvent, has_targets: bool) -> Subject:
    return (event.shape or event.pattern) if has_targets else None


def subject_of(target: Target | None) -> Subject:
    return shape_name(target) or prefix_of(target)


def latest_forecast(
    engine: Engine, target: Target | None, event: ForecastEvent | None
) -> Latest | None:
    tracker = next(tracker for tracker in engine.trackers if tracker.target == target)
    return None if event is None else Latest(event, not tracker.can_forecast())


def thinned(values: Floats, room: int) -> Ints:
    """About `room` places that draw like them all.

    The newest quarter are kept whole. Of the rest, each stretch keeps its lowest and highest.
    """
    if len(values) <= room:
        return np.arange(len(values))
    old = len(values) - room // 4
    size = -(-old // (room * 3 // 8))
    starts = np.arange(0, old, size)
    padded = np.pad(values[:old], (0, -old % size), "edge").reshape(-1, size)
    known = np.isfinite(padded)
    lows, highs = (
        np.where(known, padded, np.inf).argmin(1),
        np.where(known, padded, -np.inf).argmax(1),
    )
    return np.unique(
        np.concatenate([[0], starts + lows, starts + highs, np.arange(old, len(values))])
    )


def points(indexes: Ints, values: Floats) -> Json:
    """A value that is not finite becomes null, which breaks the line."""
    return {"x": indexes.tolist(), "y": values.tolist()}


def group(
    cops: Cops,
    shown: Sequence[Cop],
    marks: Callable[[Cop], int],
    forecast: Latest | None,
    why: str,
) -> Json:
    """One prefix's part. `marks` is how many of a COP's latest occurrences go along."""

    def latest(cop: Cop) -> list[int]:
        count = marks(cop)
        return list(np.asarray(cop.occurrences[-count:]).ravel().tolist()) if count else []

    return {
        "prefix": cops.prefix,
        "shape": cops.shape,
        "length": cops.shape and len(cops[0].pattern) - 1 if cops else None,
        "support": cops.prefix_support,
        "count": len(cops),
        "truncated": cops.truncated,
        "cops": [[cop.pattern, cop.support, latest(cop)] for cop in shown],
        "forecast": forecast and forecast.event,
        "settled": forecast and forecast.settled,
        "why": why,
    }


def alert_list(alerts: Sequence[AlertEvent]) -> list[Json]:
    return [
        {"index": alert.index, "time": alert.time, "rule": alert.rule, "message": alert.message}
        for alert in alerts
    ]
