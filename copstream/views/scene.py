"""What the report and the dashboard show of one series, as JSON for `assets/view.js`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern, format_pattern, rank
from copstream.base.series import Series
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.base.times import NO_TIME
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.events import ForecastEvent
from copstream.formats.cells.zones import zone_of_flag
from copstream.results import Cop, Cops
from copstream.views.lines import Json, outline

Subject = Pattern | str | None  # a prefix, or the name of a shape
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


def window_of(engine: Engine) -> tuple[Ints, Floats, Ints]:
    """Return the indexes, values and times of the keypoints, followed by the newest value's."""
    window, detector = engine.window, engine.detector
    places = np.arange(window.start, window.end) & window.mask
    newest = detector.last_index, detector.last, detector.last_time
    known = window.times if len(window.times) else np.full(window.mask + 1, NO_TIME)
    indexes, values, times = (
        np.append(np.asarray(ring)[places], np.array(last))[: len(places) + bool(window.end)]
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


def has_values(engine: Engine) -> bool:
    return engine.window.end > 0


def card(engine: Engine, series: Series) -> Json:
    """Describe a series for the overview, but for its incidents."""
    return {
        "key": engine.key,
        "line": outline(series),
        "values": engine.index + 1,
        "last": engine.detector.last if has_values(engine) else None,
        "unit": engine.settings.unit,
        "shape": latest_shape(engine),
    }


def zone_of(settings: Settings, usual: str) -> str:
    """Name the zone in which a page shows times: that of --local, or else `usual`."""
    return str(settings.day.zone if settings.day and settings.local else zone_of_flag(usual))


def group(
    cops: Cops,
    shown: Sequence[Cop],
    marks: Callable[[Cop], int],
    forecast: Latest | None,
    why: str,
    own_marks: int,
    turns: str,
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
        "turns": turns,
    }
