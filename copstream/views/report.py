"""The report: a page about finished series."""

from collections.abc import Sequence

import msgspec
import numpy as np

from copstream.analysis.backtest import evaluate
from copstream.analysis.changes import Terms
from copstream.analysis.inputs import refuse_untimed_alerts
from copstream.analysis.mine import keypoints_of, mine_keypoints, most_frequent
from copstream.base.records import Records
from copstream.base.series import Series
from copstream.base.shapes import Target
from copstream.base.times import to_time
from copstream.engine.engine import Engine
from copstream.engine.replay import replay
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import Event, ForecastEvent
from copstream.mining.batch.keypoints import Keypoints
from copstream.runtime.pipelines.joint import JointAlertsByKey
from copstream.views import scene
from copstream.views.answers import answers
from copstream.views.board import Board
from copstream.views.explain import why_nothing
from copstream.views.page import page
from copstream.views.scores import score_rows

# What a page has room for, over all of its series. With the charts' script it stays under 10 MB.
_CARDS, _SERIES, _POINTS, _COPS, _MARKS = 1000, 100, 20_000, 4000, 90_000
_MARKS_A_COP = 6000  # more than a chart can show apart
_ALERTS, _EVIDENCE = 600, 12_000  # the latter in values, which are kept whole around alerts
_BEFORE, _AFTER = 150, 50
_REPLAYED = 200_000  # the newest values that the forecast and the backtest are made from

Forecasts = dict[Target | None, scene.Latest | None]


class Report:
    """Builds a report.

    Give `judge` the records as they are read, and then `page` the whole series.
    """

    def __init__(self, settings: Settings, terms: Terms | None = None) -> None:
        self._terms = terms or Terms()
        # The page shows each series by itself, and so each field's own incidents.
        rules = tuple(msgspec.structs.replace(rule, per=None) for rule in settings.alerts)
        self.settings = settings = msgspec.structs.replace(settings, alerts=rules)
        self._board = Board()
        watching = msgspec.structs.replace(settings, emit=("alert", "resolved"))
        self._records = JointAlertsByKey(watching)
        self._joint_events: list[Event] = []

    def judge(self, records: Records) -> None:
        for _, events in self._records.judge(records) if len(records) else ():
            self._joint_events += self._records.numbered(events)

    def page(self, title: str, every: Sequence[Series]) -> bytes:
        board, by_key = self._board, {series.key: series for series in every}
        joint = [_placed(event, by_key, self.settings) for event in self._joint_events]
        board.take(joint)
        cards, forecasts, still_open = {}, {}, list(self._records.open_incidents())
        for series in every if self.settings.alerts else every[:_CARDS]:
            engine, forecasts[series.key] = self._replay(series)
            board.take_ends(joint, series.key)
            incidents = engine.alerter.open_incidents() if engine.alerter else []
            still_open += [(series.key, each) for each in incidents]
            cards[series.key] = _card(engine, series)
        board.note_open(still_open)
        keys = board.ranked(cards)[:_CARDS]
        shown = [by_key[key] for key in keys[:_SERIES]]
        scenes = [
            self._scene(series, len(shown), forecasts[series.key]) | {"answers": answer}
            for series, answer in zip(
                shown, answers(shown, self.settings, self._terms), strict=True
            )
        ]
        data = {
            "cards": [cards[key] | scene.trouble(board, key) for key in keys],
            "tally": board.tally(by_key) if self.settings.alerts else None,
            "series": len(every),
            "scenes": scenes,
        }
        return page(title, data, "report")

    def _replay(self, series: Series) -> tuple[Engine, Forecasts]:
        """Replay a series, put its alerts on the board, and return each target's last forecast."""
        settings, forecasts = self.settings.for_key(series.key), {}
        refuse_untimed_alerts(series, settings)
        emit = "forecast", "alert", "resolved"
        engine = Engine(msgspec.structs.replace(settings, emit=emit, bars=None, rate=0), series.key)
        first = 0 if settings.alerts else max(len(series.values) - _REPLAYED, 0)
        engine.index = series.first + first - 1
        ranges = series.ranges_in(slice(first, None))
        for events in replay(engine, series.values[first:], series.stamps()[first:], ranges):
            self._board.take(events)
            self._board.take_ends(events, series.key)
            for event in events:
                if isinstance(event, ForecastEvent):
                    forecasts[scene.forecast_subject(event, bool(settings.targets))] = event
        return engine, {
            target: scene.latest_forecast(engine, target, forecasts.get(scene.subject_of(target)))
            for target in settings.targets or (None,)
        }

    def _scene(self, series: Series, sharers: int, forecasts: Forecasts) -> scene.Json:
        settings, values = self.settings.for_key(series.key), series.values
        keypoints = keypoints_of(values, settings, series.first, series.ranges)
        room, real = _POINTS // sharers, np.isfinite(keypoints.values[:-1])
        incidents = self._board.incidents(series.key, max(_ALERTS // sharers, 10))
        moments = [each["index"] for each in incidents][
            -(_EVIDENCE // (_BEFORE + _AFTER)) // sharers :
        ]
        near = [np.arange(at - _BEFORE, at + _AFTER) for at in moments]
        near += [
            np.arange(each.event.index - 30, each.event.index + 10)
            for each in forecasts.values()
            if each
        ]
        near = [indexes - series.first for indexes in near]
        places = np.unique(
            np.concatenate([scene.thinned(values, room), *near]).clip(0, len(values) - 1)
        )
        times = None if series.times is None else series.times[places]
        targets = settings.targets or (None,)
        groups = [
            _group(keypoints, t, settings, sharers * len(targets), forecasts[t]) for t in targets
        ]
        for group, target in zip(groups, targets, strict=True):
            group["backtest"] = _backtest(series, settings, target)
        return {
            "key": series.key,
            "zone": settings.day and str(settings.day.zone),
            "first": series.first,
            "values": len(values),
            "keypointCount": int(real.sum()),
            "line": scene.points(series.first + places, values[places], times),
            "keypoints": scene.points(
                keypoints.locator.indexes[real][-room:], keypoints.values[:-1][real][-room:]
            ),
            "groups": groups,
            "alerts": incidents if settings.alerts else None,
            "alertCount": self._board.counts[series.key],
        }


def _card(engine: Engine, series: Series) -> scene.Json:
    indexes = series.first + np.arange(len(series.values))
    return scene.card(engine, indexes, series.values) | {
        "first": series.first,
        "values": len(series.values),
    }


def _placed(event: Event, by_key: dict[str | None, Series], settings: Settings) -> Event:
    """Convert the index of a `together` event from records to the bars that the chart counts."""
    fields = (
        s
        for key, s in by_key.items()
        if event.key is None or (key or "").startswith(f"{event.key}/")
    )
    if (own := next(fields, None)) is None:
        return event
    if (bars := settings.for_key(own.key).bars) is None:
        return msgspec.structs.replace(event, index=event.index + own.first)
    if bars.period == 0:
        return msgspec.structs.replace(event, index=event.index // bars.size)
    index = int(own.stamps().searchsorted(to_time(event.time), "right")) - 1
    return msgspec.structs.replace(event, index=max(index, 0))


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
    return scene.group(cops, shown, lambda _: most, forecast, why, _MARKS_A_COP // sharers + 1)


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
