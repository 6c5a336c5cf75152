"""What the report and the dashboard show of one series, as JSON for `assets/view.js`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, format_pattern, rank
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.base.times import NO_TIME
from copstream.engine.engine import Engine
from copstream.events import ForecastEvent
from copstream.results import Cop, Cops
from copstream.views.board import Board

Json = dict[str, Any]
Subject = Pattern | str | None  # a prefix, or the name of a shape
_STRETCHES = 36
_SHAPE = 5  # keypoints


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
    """Choose about `room` indexes whose line looks like that of all the values.

    The newest quarter are kept whole. Of the rest, each stretch keeps its lowest and highest.
    """
    if len(values) <= room:
        return np.arange(len(values))
    old = len(values) - room // 4
    return np.unique(np.append(_extremes(values[:old], room * 3 // 8), np.arange(old, len(values))))


def _extremes(values: Floats, stretches: int) -> Ints:
    """Return index 0, and the indexes of each stretch's lowest and highest value."""
    size = -(-len(values) // stretches)
    starts = np.arange(0, len(values), size)
    padded = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    known = np.isfinite(padded)
    lows, highs = (
        np.where(known, padded, np.inf).argmin(1),
        np.where(known, padded, -np.inf).argmax(1),
    )
    return np.concatenate([[0], starts + lows, starts + highs])


def points(indexes: Ints, values: Floats, times: Ints | None = None) -> Json:
    """Return a line as JSON. A value that is not finite becomes null, which breaks the line."""
    line: Json = {"x": indexes.tolist(), "y": values.tolist()}
    if times is not None and (times != NO_TIME).any():
        line["time"] = [None if time == NO_TIME else time // 10**6 for time in times.tolist()]
    return line


def window_of(engine: Engine) -> tuple[Ints, Floats, Ints]:
    """Return the indexes, values and times of the keypoints, followed by the newest value's."""
    window, detector = engine.window, engine.detector
    places = np.arange(window.start, window.end) & window.mask
    newest = detector.last_index, detector.last, detector.last_time
    known = window.times if len(window.times) else np.full(window.mask + 1, NO_TIME)
    indexes, values, times = (
        np.append(np.asarray(ring)[places], [last] * bool(window.end))
        for ring, last in zip((window.indexes, window.values, known), newest, strict=True)
    )
    return indexes, values, times


def latest_shape(engine: Engine) -> Json | None:
    """Describe the target that occurred last or, without targets, the last few keypoints."""
    window, first, name = engine.window, max(engine.window.end - _SHAPE, engine.window.start), None
    end = 0 if engine.settings.targets else window.end
    for tracker in engine.trackers:
        start = tracker.tree.newest_start()
        if tracker.target and start >= 0 and start + tracker.width > end:
            first, end, name = start, start + tracker.width, tracker.shape
    if end - first < 2:
        return None
    ranks = rank([window.value(position) for position in range(first, end)])
    return {"ranks": ranks, "name": name or format_pattern(ranks), "index": window.index(end - 1)}


def card(engine: Engine, indexes: Ints, values: Floats) -> Json:
    """Describe a series for the overview. `trouble` adds its alerts."""
    last = engine.detector.last if engine.window.end else None
    line, size = _outline(indexes, values), engine.index + 1
    return {
        "key": engine.key,
        "line": line,
        "values": size,
        "last": last,
        "shape": latest_shape(engine),
    }


def trouble(board: Board, key: str | None) -> Json:
    return {
        "open": [[each.name, each.severity] for each in board.open.get(key, ())],
        "alertCount": board.counts[key],
        "troubles": board.troubles[key],
        "alertsAt": [alert.index for alert in board.alerts.get(key, ())][-12:],
    }


def _outline(indexes: Ints, values: Floats) -> Json:
    """Reduce a series to a few means with their ranges. Extremes alone would look like waves."""
    known = np.isfinite(values)
    indexes, values = indexes[known], values[known]
    starts = np.unique(np.linspace(0, len(values), _STRETCHES, False, dtype=int))[: len(values)]
    if not len(starts):
        return {"x": [], "y": [], "low": [], "high": []}
    sizes = np.diff(starts, append=len(values))
    means = np.add.reduceat(values / sizes.repeat(sizes), starts)
    figures = means, np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    y, low, high = ([float(f"{number:.7g}") for number in each.tolist()] for each in figures)
    return {"x": indexes[starts + sizes // 2].tolist(), "y": y, "low": low, "high": high}


def group(
    cops: Cops,
    shown: Sequence[Cop],
    marks: Callable[[Cop], int],
    forecast: Latest | None,
    why: str,
    own_marks: int,
) -> Json:
    """Describe one target's COPs. `marks` is how many of a COP's latest occurrences to include."""
    own = np.asarray(cops.occurrences[-own_marks:] if cops.occurrences else [])

    def latest(cop: Cop) -> list[int]:
        count = marks(cop)
        return list(np.asarray(cop.occurrences[-count:]).ravel().tolist()) if count else []

    return {
        "prefix": cops.prefix,
        "shape": cops.shape,
        "length": cops.shape and len(cops[0].pattern) - 1 if cops else None,
        "support": cops.prefix_support,
        "marks": own.ravel().tolist(),
        "count": len(cops),
        "truncated": cops.truncated,
        "cops": [[cop.pattern, cop.support, latest(cop)] for cop in shown],
        "forecast": forecast and forecast.event,
        "settled": forecast and forecast.settled,
        "why": why,
    }
