"""The dashboard: scenes of the running miners, sent as server-sent events."""

import asyncio
import contextlib
import re
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError
from functools import cached_property, partial
from typing import NamedTuple

import msgspec

from copstream.analysis.mine import most_frequent
from copstream.base.shapes import prefix_of, shape_name
from copstream.engine.engine import Engine
from copstream.events import Event, ForecastEvent
from copstream.miner import miner_of
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.runtime.outage import ongoing
from copstream.views import scene
from copstream.views.board import Board
from copstream.views.explain import why_nothing
from copstream.views.page import page
from copstream.views.serve.server import Response

_EVERY = 0.5  # seconds between two scenes, at least
_REST = 50  # times as long as making the last scenes took
_POINTS, _COPS, _MARKS, _OWN_MARKS = 3000, 1500, 5000, 1000
_CARDS, _MOST_CARDS = 48, 1000
_PIECE = 1 << 16  # bytes


class _SceneRequest(NamedTuple):
    key: str | None  # None: the overview, or the only series
    pattern: str  # whose occurrences to mark
    find: str  # a part of the names to list
    cards: int


class Dashboard(Sink):
    """Serves scenes, which are built on the loop's thread so that no miner is read mid-update.

    A page asks for its next scene only once it has taken the last, so a stalled one costs nothing.
    """

    types = frozenset(["forecast", "alert"])

    def __init__(self, has_targets: bool) -> None:
        self._has_targets = has_targets
        self._forecasts: dict[str | None, dict[scene.Subject, ForecastEvent]] = {}
        self._board = Board()
        self._requests: deque[tuple[_SceneRequest, Future[bytes]]] = deque(maxlen=256)
        self._due = 0.0
        self._closed = False

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, ForecastEvent):
                subject = scene.forecast_subject(event, self._has_targets)
                self._forecasts.setdefault(event.key, {})[subject] = event
            else:
                self._board.take([event])

    def _forget(self, keys: Sequence[str | None]) -> None:
        self._board.forget(keys)
        for key in keys:
            self._forecasts.pop(key, None)

    def close(self) -> None:
        self._closed = True

    @cached_property
    def _page(self) -> bytes:
        return page("Live", None, "dashboard")

    def page(self, _: Mapping[str, str]) -> Response:
        async def pieces() -> AsyncIterator[bytes]:
            for start in range(0, len(self._page), _PIECE):
                yield self._page[start : start + _PIECE]

        return Response(pieces, "text/html; charset=utf-8")

    def events(self, query: Mapping[str, str]) -> Response:
        cards = re.fullmatch("[0-9]{1,6}", query.get("cards", ""))
        count = min(int(cards[0]), _MOST_CARDS) if cards else _CARDS
        find = query.get("find", "").casefold()
        request = _SceneRequest(query.get("key"), query.get("pattern", ""), find, count)
        return Response(partial(self._stream, request), "text/event-stream")

    async def _stream(self, request: _SceneRequest) -> AsyncIterator[bytes]:
        yield b"retry: 1000\n\n"
        while not self._closed:
            self._requests.append((request, future := Future[bytes]()))
            answer = asyncio.wrap_future(future)
            try:
                while not (answer.done() or self._closed):
                    await asyncio.wait([answer], timeout=0.25)
                if answer.done():
                    yield b"data: %s\n\n" % answer.result()
            finally:
                answer.cancel()
            await asyncio.sleep(_EVERY)

    def answer(self, loop: Loop) -> None:
        """Build the scenes that pages have requested. The loop calls it on each iteration."""
        started = time.monotonic()
        if not self._requests or started < self._due:
            return
        busy, made = time.thread_time(), dict[_SceneRequest, bytes]()
        pipelines = list(loop.store.pipelines())
        engines = {key: engine for each in pipelines for key, engine in each.engines.items()}
        self._board.note_open(pair for each in pipelines for pair in each.open_incidents())
        for _ in range(len(self._requests)):
            request, future = self._requests.popleft()
            if not future.cancelled():
                made[request] = made.get(request) or self._message(request, engines, loop)
                with contextlib.suppress(InvalidStateError):  # its page has just gone
                    future.set_result(made[request])
        self._due = started + min(_REST * (time.thread_time() - busy), 4.0)

    def _message(
        self, request: _SceneRequest, engines: dict[str | None, Engine], loop: Loop
    ) -> bytes:
        engine = None if request.key is None else engines.get(request.key or None)
        engine = next(iter(engines.values())) if len(engines) == 1 else engine
        return msgspec.json.encode(
            {
                "series": len(engines),
                "outages": ongoing(),
                "troubles": [each.name for each in self._board.open.get("", ())],
                "summary": loop.summary.account(),
                "scene": engine and self._scene(engine, request.pattern),
                "overview": None if engine or not engines else self._overview(engines, request),
            }
        )

    def _overview(self, engines: dict[str | None, Engine], request: _SceneRequest) -> scene.Json:
        keys = self._board.ranked(key for key in engines if request.find in (key or "").casefold())
        cards = []
        for key in keys[: request.cards]:
            card = scene.card(engines[key], *scene.window_of(engines[key])[:2])
            cards.append(card | scene.trouble(self._board, key))
        has_rules = next(iter(engines.values())).settings.alerts
        tally = self._board.tally(engines) if has_rules else None
        return {"cards": cards, "found": len(keys), "tally": tally, "series": len(engines)}

    def _scene(self, engine: Engine, marked: str) -> scene.Json:
        """Describe one series.

        Its line joins the keypoints, because a miner keeps no other values.
        """
        settings, miner = engine.settings, miner_of(engine)
        indexes, values, times = scene.window_of(engine)
        kept, dots = scene.thinned(values, _POINTS), slice(-_POINTS // 4, -1)
        groups, pattern = [], tuple(map(int, re.findall(r"[0-9]{1,4}", marked)))
        for target in settings.targets or (None,):
            cops = miner.cops(prefix_of(target), shape=shape_name(target))
            event = self._forecasts.get(engine.key, {}).get(scene.subject_of(target))
            forecast = scene.latest_forecast(engine, target, event)
            why = "" if cops else why_nothing(engine.keypoints(), target, settings)
            shown = most_frequent(cops, _COPS)
            groups.append(
                scene.group(
                    cops,
                    shown,
                    lambda c: _MARKS * (c.pattern == pattern),
                    forecast,
                    why,
                    _OWN_MARKS,
                )
            )
        return {
            "key": engine.key,
            "zone": settings.day and str(settings.day.zone),
            "values": engine.index + 1,
            "keypointCount": engine.window.end - engine.window.start,
            "line": scene.points(indexes[kept], values[kept], times[kept]),
            "keypoints": scene.points(indexes[dots], values[dots]),
            "groups": groups,
            "alerts": self._board.incidents(engine.key) if settings.alerts else None,
            "alertCount": self._board.counts[engine.key],
        } | scene.trouble(self._board, engine.key)
