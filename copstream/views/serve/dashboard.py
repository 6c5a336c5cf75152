"""The dashboard: scenes of the running miners, sent as server-sent events."""

import queue
import re
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import msgspec
import numpy as np

from copstream.analysis.mine import most_frequent
from copstream.base.shapes import prefix_of, shape_name
from copstream.engine.engine import Engine
from copstream.events import AlertEvent, Event, ForecastEvent
from copstream.miner import miner_of
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.runtime.outage import ongoing
from copstream.views import scene
from copstream.views.explain import keypoints_in, why_nothing
from copstream.views.page import page
from copstream.views.serve.server import Response

_EVERY = 0.5  # seconds between two scenes, at least
_REST = 50  # times as long as making the last scenes took
_POINTS, _COPS, _KEYS, _MARKS = 3000, 1500, 300, 5000


class _Wish(NamedTuple):
    key: str | None  # None: the first series
    pattern: str  # whose occurrences to mark
    find: str  # a part of the keys to list


class Dashboard(Sink):
    """Scenes are made on the loop's thread, so they never show a miner halfway through a value.

    A page asks for its next scene only once it has taken the last, so a stalled one costs nothing.
    """

    types = frozenset(["forecast", "alert"])

    def __init__(self, has_targets: bool) -> None:
        self._has_targets = has_targets
        self._forecasts: dict[str | None, dict[scene.Subject, ForecastEvent]] = {}
        self._alerts: dict[str | None, deque[AlertEvent]] = {}
        self._alert_counts: Counter[str | None] = Counter()
        self._wishes: deque[tuple[_Wish, queue.SimpleQueue[bytes]]] = deque(maxlen=256)
        self._due = 0.0
        self._closed = False

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, ForecastEvent):
                subject = scene.forecast_subject(event, self._has_targets)
                self._forecasts.setdefault(event.key, {})[subject] = event
            elif isinstance(event, AlertEvent):
                if event.key not in self._alerts:  # many series keep fewer each
                    room = scene.MOST_ALERTS if len(self._alerts) < _KEYS else 3
                    self._alerts[event.key] = deque(maxlen=room)
                self._alerts[event.key].append(event)
                self._alert_counts[event.key] += 1

    def _forget(self, keys: Sequence[str | None]) -> None:
        for key in keys:
            for kept in self._forecasts, self._alerts, self._alert_counts:
                kept.pop(key, None)

    def close(self) -> None:
        self._closed = True

    def page(self, _: Mapping[str, str]) -> Response:
        return Response(page("Live", None, "dashboard"), "text/html; charset=utf-8")

    def events(self, query: Mapping[str, str]) -> Response:
        wish = _Wish(query.get("key"), query.get("pattern", ""), query.get("find", "").casefold())
        return Response(
            self._stream(wish), "text/event-stream", headers={"X-Accel-Buffering": "no"}
        )

    def _stream(self, wish: _Wish) -> Iterator[bytes]:
        yield b"retry: 1000\n\n"
        answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._wishes.append((wish, answers))
        while not self._closed:
            try:
                yield b"data: %s\n\n" % answers.get(timeout=2)
            except queue.Empty:
                yield b":\n\n"  # finds out whether the page is still there
            else:
                time.sleep(_EVERY)
                self._wishes.append((wish, answers))

    def answer(self, loop: Loop) -> None:
        """Called at each turn of the loop."""
        started = time.monotonic()
        if not self._wishes or started < self._due:
            return
        busy, made = time.thread_time(), dict[_Wish, bytes]()
        for _ in range(len(self._wishes)):
            wish, answers = self._wishes.popleft()
            if wish not in made:
                made[wish] = self._message(wish, loop)
            answers.put(made[wish])
        self._due = started + _REST * (time.thread_time() - busy)

    def _message(self, wish: _Wish, loop: Loop) -> bytes:
        engines = {key: e for each in loop.store.pipelines() for key, e in each.engines.items()}
        engine = engines.get(wish.key) or next(iter(engines.values()), None)
        keys = (key for key in engines if wish.find in (key or "").casefold())
        return msgspec.json.encode(
            {
                "keys": list(islice(keys, _KEYS)),
                "series": len(engines),
                "outages": ongoing(),
                "summary": loop.summary.account(),
                "scene": engine and self._scene(engine, wish.pattern),
            }
        )

    def _scene(self, engine: Engine, marked: str) -> scene.Json:
        """A miner keeps only the keypoints of its series, so the line runs through those."""
        window, settings, miner = engine.window, engine.settings, miner_of(engine)
        places = np.arange(window.start, window.end) & window.mask
        indexes, values = np.asarray(window.indexes)[places], np.asarray(window.values)[places]
        kept = scene.thinned(values, _POINTS)
        line = scene.points(indexes[kept], values[kept])
        if engine.detector.seen:
            line["x"].append(engine.detector.last_index)
            line["y"].append(engine.detector.last)
        groups, pattern = [], tuple(map(int, re.findall(r"[0-9]{1,4}", marked)))
        for target in settings.targets or (None,):
            cops = miner.cops(prefix_of(target), shape=shape_name(target))
            event = self._forecasts.get(engine.key, {}).get(scene.subject_of(target))
            forecast = scene.latest_forecast(engine, target, event)
            why = "" if cops else why_nothing(keypoints_in(window), target, settings)
            shown = most_frequent(cops, _COPS)
            groups.append(
                scene.group(cops, shown, lambda c: _MARKS * (c.pattern == pattern), forecast, why)
            )
        alerts = list(self._alerts.get(engine.key, ()))
        return {
            "key": engine.key,
            "values": engine.index + 1,
            "keypointCount": len(places),
            "line": line,
            "keypoints": scene.points(indexes[-_POINTS // 4 :], values[-_POINTS // 4 :]),
            "groups": groups,
            "alerts": scene.alert_list(alerts) if settings.alerts else None,
            "alertCount": self._alert_counts[engine.key],
        }
