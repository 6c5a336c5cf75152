"""The report: a page about finished series."""

from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np

from copstream.analysis.backtest import evaluate
from copstream.analysis.mine import keypoints_of, mine_keypoints, most_frequent
from copstream.base.convert import refuse_untimed
from copstream.base.series import Series
from copstream.base.shapes import Target
from copstream.base.times import NO_TIME
from copstream.engine.alerts.registry import timed_rule
from copstream.engine.engine import Engine
from copstream.engine.replay import replay
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import AlertEvent, ForecastEvent
from copstream.mining.batch.keypoints import Keypoints
from copstream.views import scene
from copstream.views.explain import why_nothing
from copstream.views.page import page
from copstream.views.scores import score_rows

# What a page has room for, over all of its series. With the charts' script it stays under 10 MB.
_SERIES, _POINTS, _COPS, _MARKS = 100, 24_000, 5000, 120_000
_MARKS_A_COP = 6000  # more than a chart can show apart
_REPLAYED = 200_000  # the newest values that the forecast and the backtest are made from


def report(title: str, every: Sequence[Series], settings: Settings) -> bytes:
    shown = every[:_SERIES]
    data = {
        "scenes": [_scene(series, settings, len(shown)) for series in shown],
        "series": len(every),
    }
    return page(title, data, "report")


def _scene(series: Series, settings: Settings, sharers: int) -> scene.Json:
    keypoints = keypoints_of(series.values, settings)
    room, real = _POINTS // sharers, np.isfinite(keypoints.values[:-1])
    places = scene.thinned(series.values, room)
    line = scene.points(places, series.values[places])
    if series.times is not None:
        line["time"] = [
            None if time == NO_TIME else time // 10**6 for time in series.times[places].tolist()
        ]
    if needy := timed_rule(settings.alerts):
        refuse_untimed(series.values, series.stamps(), needy)
    forecasts, alerts, count = _replay(series, settings)
    targets = settings.targets or (None,)
    groups = [_group(keypoints, t, settings, sharers * len(targets), forecasts[t]) for t in targets]
    for group, target in zip(groups, targets, strict=True):
        group["backtest"] = _backtest(series, settings, target)
    return {
        "key": series.key,
        "values": len(series.values),
        "keypointCount": int(real.sum()),
        "line": line,
        "keypoints": scene.points(
            keypoints.locator.indexes[real][-room:], keypoints.values[:-1][real][-room:]
        ),
        "groups": groups,
        "alerts": scene.alert_list(alerts[-max(10, scene.MOST_ALERTS // sharers) :])
        if settings.alerts
        else None,
        "alertCount": count,
    }


def _group(
    keypoints: Keypoints,
    target: Target | None,
    settings: Settings,
    sharers: int,
    forecast: scene.Latest | None,
) -> scene.Json:
    cops = mine_keypoints(keypoints, target, settings)
    shown = most_frequent(cops, max(_COPS // sharers, 1))
    supports, most = np.array([cop.support for cop in shown]), _MARKS_A_COP
    while most > 1 and np.minimum(supports, most).sum() > _MARKS // sharers:
        most = most * 3 // 4
    why = "" if cops else why_nothing(keypoints.values, target, settings)
    return scene.group(cops, shown, lambda _: most, forecast, why)


def _replay(
    series: Series, settings: Settings
) -> tuple[dict[Target | None, scene.Latest | None], list[AlertEvent], int]:
    """Each prefix's last forecast, the last alerts, and how many alerts there were."""
    engine = Engine(
        msgspec.structs.replace(settings, emit=("forecast", "alert"), bars=None), series.key
    )
    first = 0 if settings.alerts else max(len(series.values) - _REPLAYED, 0)
    engine.index = first - 1
    forecasts, alerts, count = {}, deque[AlertEvent](maxlen=scene.MOST_ALERTS), 0
    for events in replay(engine, series.values[first:], series.stamps()[first:]):
        for event in events:
            if isinstance(event, ForecastEvent):
                forecasts[scene.forecast_subject(event, bool(settings.targets))] = event
            elif isinstance(event, AlertEvent):
                alerts.append(event)
                count += 1
    latest = {
        target: scene.latest_forecast(engine, target, forecasts.get(scene.subject_of(target)))
        for target in settings.targets or (None,)
    }
    return latest, list(alerts), count


def _backtest(series: Series, settings: Settings, target: Target | None) -> scene.Json:
    values, times = series.values[-_REPLAYED:], series.stamps()[-_REPLAYED:]
    try:
        result = evaluate(values, times, settings.only(target))
    except DataError as error:
        return {"verdict": f"No verdict: {error}."}
    return {
        "verdict": result.verdict,
        "scope": f"{result.adaptive.forecasts:,} forecasts on the last {len(values):,} values",
        "rows": score_rows(result),
        "calibration": result.adaptive.calibration,
    }
