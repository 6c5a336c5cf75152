"""What the dashboard shows of a running miner, and of all of them."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from copstream.analysis.mine import most_frequent
from copstream.base.series import Series
from copstream.base.shapes import prefix_of, shape_name
from copstream.engine.engine import Engine
from copstream.events import Event, ForecastEvent
from copstream.miner import miner_of
from copstream.results import Summary
from copstream.runtime.options import Options
from copstream.runtime.outage import ongoing
from copstream.views import incidents, scene
from copstream.views.board import Board, Entry, Key
from copstream.views.explain import why_nothing
from copstream.views.lines import Json, Line
from copstream.views.serve.values import LiveSeries
from copstream.views.subjects import turns_of

MOST_VALUES = 200_000  # of one series that are read
_FOR_A_CARD, _FOR_A_CARD_OF_BARS = 2000, 20_000
_POINTS, _COPS, _MARKS, _OWN_MARKS = 3000, 1500, 5000, 1000
_CARDS, _MOST_CARDS = 48, 1000


def whole_number(query: Mapping[str, str], name: str) -> int | None:
    found = re.fullmatch("-?[0-9]{1,18}", query.get(name, ""))
    return int(found[0]) if found else None


class SceneRequest(NamedTuple):
    key: str | None  # None: the overview, or the only series
    pattern: str  # whose occurrences to mark
    incident: str  # whose stretch is wanted in full
    stretch: tuple[int, int] | None  # likewise
    find: str  # a part of the names to list
    by_name: bool
    skip: int  # cards
    cards: int

    @classmethod
    def of(cls, query: Mapping[str, str]) -> Self:
        first, last, skip, cards = (whole_number(query, n) for n in ("from", "to", "skip", "cards"))
        return cls(
            query.get("key"),
            query.get("pattern", ""),
            query.get("incident", ""),
            None if first is None or last is None else (first, last),
            query.get("find", "").casefold(),
            query.get("sort") == "name",
            max(skip or 0, 0),
            _CARDS if cards is None or cards < 0 else min(cards, _MOST_CARDS),
        )


class Past:
    """What a run's events have said, which its miners do not remember."""

    def __init__(self, has_targets: bool) -> None:
        self._has_targets = has_targets
        self.forecasts: dict[Key, dict[scene.Subject, ForecastEvent]] = {}
        self.board = Board()

    def take(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, ForecastEvent):
                subject = scene.forecast_subject(event, self._has_targets)
                self.forecasts.setdefault(event.key, {})[subject] = event
            else:
                self.board.take([event])

    def forget(self, keys: Sequence[Key]) -> None:
        self.board.forget(keys)
        for key in keys:
            self.forecasts.pop(key, None)


class Moment:
    """A run between two batches. Pages that ask for the same share one message."""

    def __init__(self, live: LiveSeries, past: Past, summary: Summary, options: Options) -> None:
        self._live, self._past, self._board = live, past, past.board
        self._summary, self._options, self._zone = summary, options, options.reading.timezone
        self._made: dict[tuple[SceneRequest, str | None], bytes] = {}

    @cached_property
    def _engines(self) -> dict[Key, Engine]:
        self._board.note_open(p for each in self._live.pipelines() for p in each.open_incidents())
        return self._live.engines()

    @cached_property
    def _rules(self) -> incidents.Rules:
        statuses = (status for each in self._live.pipelines() for status in each.rule_statuses())
        return incidents.Rules(statuses, self._engines)

    def message(self, request: SceneRequest, ending: str | None = None) -> bytes:
        """The last message says how the run ended, and has the overview too."""
        if (request, ending) not in self._made:
            self._made[request, ending] = msgspec.json.encode(self._message(request, ending))
        return self._made[request, ending]

    def _message(self, request: SceneRequest, ending: str | None) -> Json:
        engines = self._engines
        engine = None if request.key is None else engines.get(request.key or None)
        engine = next(iter(engines.values())) if len(engines) == 1 else engine
        has_overview = (engines or self._board.total) and (
            not engine or (ending and len(engines) > 1)
        )
        unplaced = self._board.entries("", 10) + (self._board.gone(engine.key) if engine else [])
        return {
            "series": len(engines),
            "outages": ongoing(),
            "troubles": [each.name for each in self._board.open.get("", ())],
            "unplaced": list(map(incidents.described, unplaced)),
            "summary": self._summary.account(),
            "scene": engine and self._scene(engine, request),
            "overview": self._overview(request) if has_overview else None,
            "ending": ending,
        }

    def _overview(self, request: SceneRequest) -> Json:
        engines, board = self._engines, self._board
        empty = {key for key, engine in engines.items() if not scene.has_values(engine)}
        keys = [key for key in engines if request.find in (key or "").casefold()]
        if request.by_name:
            keys.sort(key=lambda key: (key or "").casefold())
        else:
            keys = incidents.ranked(board, keys, empty)
        settings = self._options.settings
        settings = next((each.settings for each in self._live.pipelines()), settings)
        return {
            "cards": [self._card(engines[key]) for key in keys[request.skip :][: request.cards]],
            "found": len(keys),
            "series": len(engines),
            "tally": incidents.tally(board, self._rules, engines, empty)
            if settings.alerts
            else None,
            "listed": incidents.listed(board) if settings.alerts or board.total else None,
            "zone": scene.zone_of(settings, self._zone),
        }

    def _placed(self, entry: Entry, series: Series, engine: Engine) -> Json:
        """A field that was added later has had fewer values than there were records."""
        judged = sum(each.records_judged(entry.alert.key) for each in self._live.pipelines())
        return incidents.placed(
            entry, series, engine.settings, judged and engine.index + 1 - judged
        )

    def _card(self, engine: Engine) -> Json:
        key, most = engine.key, _FOR_A_CARD_OF_BARS if engine.bars else _FOR_A_CARD
        series, entries = self._live.series(key, most), self._board.entries(key, 12)
        alerts = [self._placed(each, series, engine) for each in entries]
        silences = (each["silentSince"] for each in alerts if each["open"])
        return (
            scene.card(engine, series)
            | incidents.trouble(self._board, self._rules, key)
            | {
                "alertsAt": [each["at"] for each in alerts],
                "silentSince": next(filter(None, silences), None),
            }
        )

    def _scene(self, engine: Engine, request: SceneRequest) -> Json:
        key, settings = engine.key, engine.settings
        series, entries = self._live.series(key, MOST_VALUES), self._board.entries(key)
        alerts = [self._placed(each, series, engine) for each in entries]
        stretches = [incidents.stretch_of(a) for a in alerts if a["incident"] == request.incident]
        stretches += filter(None, [request.stretch])
        line = Line(series, _POINTS, stretches, _POINTS)
        indexes, values = (column[:-1] for column in scene.window_of(engine)[:2])
        dots = np.isin(indexes, series.first + line.places)
        # Where no values are kept, the keypoints are all that there is to draw.
        for first, last in stretches or [(0, int(engine.index))] * (not len(series.values)):
            own = (first <= indexes) & (indexes <= min(last, series.first - 1))
            dots[np.flatnonzero(own)[-_POINTS // 4 :]] = True
        return {
            "key": key,
            "zone": scene.zone_of(settings, self._zone),
            "unit": settings.unit,
            "bars": settings.bars and ("count" if settings.bars.size else "time"),
            "values": engine.index + 1,
            "last": engine.detector.last if scene.has_values(engine) else None,
            "keypointCount": engine.window.end - engine.window.start,
            "line": line.plain(),
            "keypoints": {"x": indexes[dots].tolist(), "y": values[dots].tolist()},
            "groups": self._groups(engine, request.pattern),
            "alerts": alerts if settings.alerts or alerts else None,
            "alertsAt": [each["at"] for each in alerts][-12:],
        } | incidents.trouble(self._board, self._rules, key)

    def _groups(self, engine: Engine, marked: str) -> list[Json]:
        settings, miner, groups = engine.settings, miner_of(engine), []
        pattern = tuple(map(int, re.findall(r"[0-9]{1,4}", marked)))
        for target in settings.targets or (None,):
            cops = miner.cops(prefix_of(target), shape=shape_name(target))
            event = self._past.forecasts.get(engine.key, {}).get(scene.subject_of(target))
            groups.append(
                scene.group(
                    cops,
                    most_frequent(cops, _COPS),
                    lambda cop: _MARKS * (cop.pattern == pattern),
                    scene.latest_forecast(engine, target, event),
                    "" if cops else why_nothing(engine.keypoints(), target, settings),
                    _OWN_MARKS,
                    f"in the window, {turns_of(settings)}",
                )
            )
        return groups
