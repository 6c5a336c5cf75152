"""Builds a `forecast` event from a model's probabilities."""

from mypy_extensions import i64

from copstream.engine.builders import EventBuilder
from copstream.engine.forecast.adaptive import LEVEL
from copstream.engine.forecast.bands import band_of, edges_of, shares_of, supports_of
from copstream.engine.forecast.odds import BandOdds
from copstream.events import ForecastEvent, Interval, Wait
from copstream.mining.stream.keypoints import Detector
from copstream.mining.stream.node import Node
from copstream.mining.stream.window import Window


def forecast_event(
    key: str | None,
    seq: i64,
    index: i64,
    time: str | None,
    window: Window,
    width: i64,
    node: Node | None,
    detector: Detector,
    odds: BandOdds | None,
    shape: str | None,
    wait: Wait | None,
    period: i64,
    builder: EventBuilder,
) -> ForecastEvent:
    """Build the event.

    `node` is the pattern of the last `width` keypoints, and without `odds` the paper's model is
    used.
    """
    first, interval = window.end - width, None
    if odds is None:
        edges = edges_of(window, first, window.end)
        probabilities = shares_of(supports_of(node, len(edges) + 1))
    else:
        edges, probabilities = odds.edges, odds.probabilities()
        if odds.has_interval:
            interval = Interval(odds.low, odds.high, LEVEL)
    trend = detector.trend
    if not detector.lags:  # the next value may go either way: name the likeliest
        falls, stays = 0.0, 0.0 if odds is None else odds.stays
        for band in range(band_of(edges, detector.last)):
            falls += probabilities[band]
        rises = 1.0 - falls - stays
        trend = 0 if stays > max(rises, falls) else 1 if rises >= falls else -1
    return builder.forecast_event(
        key,
        seq,
        index,
        time,
        node,
        window,
        first,
        detector.last,
        "up" if trend > 0 else "down" if trend < 0 else "flat",
        edges,
        probabilities,
        interval,
        shape,
        wait,
        period,
    )
