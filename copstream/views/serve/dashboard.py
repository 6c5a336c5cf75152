"""The dashboard: scenes of the running miners, sent as server-sent events."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import cached_property, partial

import msgspec

from copstream.events import Event
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.runtime.outage import ongoing
from copstream.views.commands import Input
from copstream.views.page import page
from copstream.views.serve.errands import Errands, harmless
from copstream.views.serve.scenes import Moment, Past, SceneRequest
from copstream.views.serve.search import LONGEST, Search
from copstream.views.serve.server import Response
from copstream.views.serve.values import LiveSeries

_EVERY = 0.5  # seconds between two scenes, at least
_LOOK = 0.1  # seconds between two looks of a stream at whether the run has ended
_LOGGED = 10_000  # incidents of earlier runs
_PIECE = 1 << 16  # bytes
_SHAPING = ("bars", "rate", "local", "hours", "missing")


class Dashboard(Sink):
    """Serves scenes, which are built on the loop's thread.

    A page asks for its next scene only once it has taken the last, so a stalled one costs nothing.
    """

    types = frozenset(["forecast", "alert", "resolved"])
    _loop: Loop
    _live: LiveSeries
    _moment: Moment

    def __init__(self, options: Options) -> None:
        self._options = options
        self._past = Past(bool(options.settings.targets))
        self._past.board.series_from = options.settings.series_from
        self.search = Search(lambda: self._live)
        # A person waits for the first scene of a view, and not for the later ones.
        self._firsts, self._updates = Errands(10, 2.0), Errands(50, 10.0)
        self._streams: dict[object, SceneRequest] = {}
        self._last_messages: dict[object, bytes] = {}
        self._closed = False

    def watch(self, loop: Loop) -> None:
        self._loop, self._live = loop, LiveSeries(loop)
        loop.at_start.append(self._restore)
        loop.watchers.append(self._turn)
        loop.at_end.append(self._end)

    # On the loop's thread

    def write(self, events: Sequence[Event]) -> None:
        self._past.take(events)

    def _forget(self, keys: Sequence[str | None]) -> None:
        self._past.forget(keys)

    @harmless()
    def _restore(self) -> None:
        if recorder := self._loop.store.recorder:
            self._past.board.restore(recorder.logged(_LOGGED))

    def _turn(self, _: Loop) -> None:
        self._past.take(self._live.take_unsent())
        for errands in self._firsts, self._updates, self.search.errands:
            if errands.is_due():
                self._moment = self._now()
                errands.do()
                del self._moment

    def _now(self) -> Moment:
        return Moment(self._live, self._past, self._loop.summary, self._options)

    @harmless()
    def _end(self) -> None:
        self._past.take(self._live.take_unsent())
        moment, ending = self._now(), "stopped" if self._loop.stop.is_set() else "finished"
        streams = list(self._streams.items())
        self._last_messages = {each: moment.message(request, ending) for each, request in streams}
        self.close()

    def close(self) -> None:
        self._closed = True

    # On the server's thread

    @cached_property
    def _page(self) -> bytes:
        return page("Live", {"find": self._find(), "longest": LONGEST}, "dashboard")

    def _find(self) -> str | None:
        """The command that searches the state folder, if there is one."""
        if not (state := self._options.running.state):
            return None
        arguments = self._options.settings.arguments()
        flags = {n: [f"--{n}", str(arguments[n])] for n in _SHAPING if arguments.get(n)}
        if arguments["missing"] != "break":
            del flags["missing"]
        if (zone := self._options.reading.timezone) != "UTC":
            flags["timezone"] = [f"--timezone={zone}"]
        tables = [msgspec.json.encode(each).decode() for each in arguments.get("series", ())]
        flags["series"] = [word for table in tables for word in ("--series", table)]
        return Input([os.path.abspath(state)], flags).find()

    def page(self, _: Mapping[str, str]) -> Response:
        async def pieces() -> AsyncIterator[bytes]:
            for start in range(0, len(self._page), _PIECE):
                yield self._page[start : start + _PIECE]

        return Response(pieces, "text/html; charset=utf-8")

    def events(self, query: Mapping[str, str]) -> Response:
        stream = partial(self._stream, SceneRequest.of(query), "status" in query)
        return Response(stream, "text/event-stream")

    async def _stream(self, request: SceneRequest, with_status: bool) -> AsyncIterator[bytes]:
        """With `with_status`, an event of that name comes each second, even if no scene does."""

        def scene() -> bytes:
            return self._moment.message(request)

        stream, told_at, ask_at = object(), 0.0, 0.0
        answer: asyncio.Future[bytes] | None = self._firsts.ask(scene)
        self._streams[stream] = request
        try:
            yield b"retry: 1000\n\n"
            while not self._closed:
                if with_status and time.monotonic() - told_at >= 1:
                    told_at = time.monotonic()
                    yield b"event: status\ndata: %s\n\n" % self._status()
                if answer is None:
                    await asyncio.sleep(_LOOK)
                    answer = self._updates.ask(scene) if time.monotonic() >= ask_at else None
                elif (await asyncio.wait([answer], timeout=_LOOK))[0]:
                    if answer.cancelled():  # it has failed, so the page says that it is out of date
                        return
                    yield b"data: %s\n\n" % answer.result()
                    answer, ask_at = None, time.monotonic() + _EVERY
            if last := self._last_messages.get(stream):
                yield b"data: %s\n\n" % last
        finally:
            del self._streams[stream]
            if answer:
                answer.cancel()

    def _status(self) -> bytes:
        """What can be said without the loop, which a sink may be holding up."""
        loop = getattr(self, "_loop", None)
        senders = loop.delivery.senders if loop else []
        backlogs = [
            {
                "sink": each.name,
                "events": each.outbox.count,
                "full": each.is_full,
                "why": each.reason,
            }
            for each in senders
            if each.outbox.count and (each.reason or time.monotonic() - each.moved_at > 2)
        ]
        return msgspec.json.encode(
            {
                "now": int(time.time() * 1000),
                "outages": ongoing(),
                "backlogs": backlogs,
                "heldUp": time.monotonic() - loop.turned_at if loop else 0.0,
            }
        )
