"""The report: a page about finished series."""

from collections.abc import Sequence
from itertools import chain, zip_longest

import msgspec
import numpy as np

from copstream.analysis.backtest import evaluate
from copstream.analysis.changes import Terms
from copstream.analysis.inputs import refuse_untimed_alerts
from copstream.analysis.mine import keypoints_of, mine_keypoints, most_frequent
from copstream.base.records import Records
from copstream.base.series import Series, SeriesBuilder
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import Target
from copstream.base.times import NO_TIME
from copstream.engine.engine import Engine
from copstream.engine.replay import replay
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.events import Event, ForecastEvent
from copstream.mining.batch.keypoints import Keypoints
from copstream.runtime.pipelines.joint import JointAlertsByKey
from copstream.runtime.pipelines.rule_status import statuses_of
from copstream.views import incidents, scene
from copstream.views.answers import Answer, answers
from copstream.views.board import Board
from copstream.views.commands import Input
from copstream.views.explain import why_nothing
from copstream.views.findings import terms_note
from copstream.views.lines import Json, Line, bytes_a_point
from copstream.views.page import page
from copstream.views.scores import score_rows
from copstream.views.subjects import turns_of, usual_changes, with_cases

# What a page has room for, over all of its series. With the charts' script it stays under 10 MB.
_CARDS, _SERIES, _COPS, _MARKS, _ALERTS, _CASES = 1000, 100, 4000, 60_000, 1500, 3000
_MARKS_A_COP = 6000  # more than a chart can show apart
_CASES_A_SUBJECT = 500
_LINE_BYTES = 2_500_000  # for whole lines
_THINNED, _CLOSER = 20_000, 120_000  # points: of lines too long for that, and of their stretches
_A_STRETCH = 1000  # points
_REPLAYED = 200_000  # the newest values that the forecast and the backtest are made from

Forecasts = dict[Target | None, scene.Latest | None]


class Report:
    """Builds a report.

    Give `judge` the records as they are read, and then `page` the whole series.
    """

    def __init__(self, settings: Settings, terms: Terms, source: Input, zone: str) -> None:
        self._terms, self._source, self._zone = terms, source, zone
        # The page shows each series by itself, and so each field's own incidents.
        rules = tuple(msgspec.structs.replace(rule, per=None) for rule in settings.alerts)
        self.settings = settings = msgspec.structs.replace(settings, alerts=rules)
        self._board = Board(lambda: NO_TIME)
        self._board.series_from = settings.series_from
        watching = msgspec.structs.replace(settings, emit=("alert", "resolved"))
        self._records = JointAlertsByKey(watching)
        # A run judges a limit by each value, and not by the bars, so the values are kept too.
        has_bars = any(each.bars for each in settings.variants())
        self._raw = SeriesBuilder() if rules and has_bars else None

    def judge(self, records: Records) -> None:
        if self._raw:
            self._raw.add(records)
        for _, events in self._records.judge(records) if len(records) else ():
            self._board.take(self._records.numbered(events))

    def page(self, title: str, every: Sequence[Series]) -> bytes:
        board, by_key = self._board, {series.key: series for series in every}
        cards, forecasts, still_open = {}, {}, list(self._records.open_incidents())
        statuses = self._records.rule_statuses()
        empty = {series.key for series in every if not np.isfinite(series.values).any()}
        raw = {series.key: series for series in self._raw.series()} if self._raw else {}
        for series in every if self.settings.alerts else every[:_CARDS]:
            in_bars = bool(raw and self.settings.for_key(series.key).bars)
            engine, forecasts[series.key] = self._replay(series, with_alerts=not in_bars)
            cards[series.key] = scene.card(engine, series) | {"values": len(series.values)}
            if in_bars:
                engine = self._watch(series.key, raw[self.settings.origin_of(series.key)[0]])
            if engine.alerter:
                still_open += [(series.key, each) for each in engine.alerter.open_incidents()]
                statuses += statuses_of(engine.alerter)
        board.note_open(still_open)
        rules = incidents.Rules(statuses, by_key)
        listed = [by_key[key] for key in incidents.ranked(board, cards, empty)[:_CARDS]]
        scenes = self._scenes(listed, forecasts)
        for own in scenes:
            own |= cards[own["key"]] | incidents.trouble(board, rules, own["key"])
        data = {
            "scenes": scenes,
            "series": len(every),
            "tally": incidents.tally(board, rules, by_key, empty) if self.settings.alerts else None,
            "listed": incidents.listed(board) if self.settings.alerts else None,
            "zone": scene.zone_of(self.settings, self._zone),
            "find": self._source.find(),
            "terms": self._terms._asdict() | {"note": terms_note(self._terms)},
            "horizons": DEFAULTS["horizon"],
        }
        return page(title, data, "report")

    def _watch(self, key: str | None, raw: Series) -> Engine:
        """Put the alerts of a series of bars on the board, from the values that make those."""
        settings, ending = self.settings.for_key(key), list[Event]()
        engine = Engine(msgspec.structs.replace(settings, emit=("alert", "resolved")), key)
        for events in replay(engine, raw.values, raw.stamps(), raw.ranges):
            self._board.take(events)
        engine.finish(ending)
        self._board.take(ending)
        return engine

    def _replay(self, series: Series, with_alerts: bool) -> tuple[Engine, Forecasts]:
        """Replay a series, put its alerts on the board, and return each target's last forecast."""
        settings, forecasts = self.settings.for_key(series.key), {}
        refuse_untimed_alerts(series, settings)
        settings = settings if with_alerts else msgspec.structs.replace(settings, alerts=())
        emit = "forecast", "alert", "resolved"
        engine = Engine(msgspec.structs.replace(settings, emit=emit, bars=None, rate=0), series.key)
        first = 0 if settings.alerts else max(len(series.values) - _REPLAYED, 0)
        engine.index = series.first + first - 1
        ranges = series.ranges_in(slice(first, None))
        for events in replay(engine, series.values[first:], series.stamps()[first:], ranges):
            self._board.take(events)
            for event in events:
                if isinstance(event, ForecastEvent):
                    forecasts[scene.forecast_subject(event, bool(settings.targets))] = event
        return engine, {
            target: scene.latest_forecast(engine, target, forecasts.get(scene.subject_of(target)))
            for target in settings.targets or (None,)
        }

    def _scenes(self, listed: list[Series], forecasts: dict[str | None, Forecasts]) -> list[Json]:
        """Each series has its line and its incidents. The first have patterns and cases too."""
        full, scenes = listed[:_SERIES], list[Json]()
        found = answers(full, self.settings, self._terms)
        cases = min(_CASES // max(sum(len(each.subjects) for each in found), 1), _CASES_A_SUBJECT)
        why = f"A report mines {_SERIES} series. For this one, make one with --where or --value."
        found += [Answer({"why": why}, [])] * (len(listed) - len(full))
        for series, answer, room in zip(listed, found, _rooms(listed), strict=True):
            settings = self.settings.for_key(series.key)
            keypoints = keypoints_of(series.values, settings, series.first, series.ranges)
            entries = self._board.entries(series.key, max(_ALERTS // len(listed), 3))
            alerts = [incidents.placed(each, series, settings, series.first) for each in entries]
            subjects = [
                with_cases(each, series, self._terms, max(cases, 3), self._source)
                for each in answer.subjects
            ]
            own = forecasts[series.key] if len(scenes) < len(full) else {}
            stretches = [(f.event.index - 100, f.event.index + 10) for f in own.values() if f]
            stretches += _latest_of(
                [list(map(incidents.stretch_of, alerts))]
                + [each["cases"]["stretch"] for each in subjects],
                _CLOSER // len(listed),
            )
            real = np.isfinite(keypoints.values[:-1])
            turns = keypoints.locator.indexes[real], keypoints.values[:-1][real]
            groups = [
                _group(keypoints, target, settings, len(full) * len(own), forecast)
                | {"backtest": _backtest(series, settings, target)}
                for target, forecast in own.items()
            ]
            scenes.append(
                {
                    "key": series.key,
                    "zone": scene.zone_of(settings, self._zone),
                    "first": series.first,
                    "keypointCount": int(real.sum()),
                    "points": Line(series, room, stretches, _A_STRETCH).packed(*turns),
                    "groups": groups,
                    "alerts": alerts if settings.alerts else None,
                    "alertsAt": [each["at"] for each in alerts][-12:],
                    "answers": answer.chance,
                    "subjects": subjects,
                    "usual": usual_changes(series, self._terms) if subjects else None,
                }
            )
        return scenes


def _rooms(listed: list[Series]) -> list[int]:
    """Share the room for points. A short series leaves what it does not need to the others."""
    rooms, left = [0] * len(listed), float(_LINE_BYTES)
    order = sorted(range(len(listed)), key=lambda place: len(listed[place].values))
    for done, place in enumerate(order):
        count, size = len(listed[place].values), bytes_a_point(listed[place])
        share = left / (len(listed) - done) / size
        # The indexes of a thinned line take as much room again as its values.
        rooms[place] = count if count <= share else int(min(max(share / 2, 64), _THINNED))
        left -= rooms[place] * size * (1 if count <= share else 2)
    return rooms


def _latest_of(kinds: list[list[tuple[int, int]]], room: int) -> list[tuple[int, int]]:
    """Take the latest stretches of each kind in turn, while there is room for their points."""
    taken = []
    for stretch in filter(None, chain(*zip_longest(*map(reversed, kinds)))):
        taken.append(stretch)
        room -= min(stretch[1] - stretch[0] + 1, _A_STRETCH)
        if room <= 0:
            break
    return taken


def _group(
    keypoints: Keypoints,
    target: Target | None,
    settings: Settings,
    sharers: int,
    forecast: scene.Latest | None,
) -> Json:
    cops = mine_keypoints(keypoints, target, settings)
    shown = most_frequent(cops, max(_COPS // sharers, 1))
    supports, most = np.array([cop.support for cop in shown]), _MARKS_A_COP
    while most > 1 and np.minimum(supports, most).sum() > _MARKS // sharers:
        most = most * 3 // 4
    why = "" if cops else why_nothing(keypoints.values, target, settings)
    own_marks = _MARKS_A_COP // sharers + 1
    return scene.group(cops, shown, lambda _: most, forecast, why, own_marks, turns_of(settings))


def _backtest(series: Series, settings: Settings, target: Target | None) -> Json:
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
