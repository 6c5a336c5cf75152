"""The route /like, which searches a run's kept values for stretches like one of them."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial

import msgspec

from copstream.analysis.likeness import Likeness, closest_matches
from copstream.base.series import Series
from copstream.base.times import iso
from copstream.engine.examples import usable_example
from copstream.errors import CopstreamError, DataError
from copstream.views.lines import Json
from copstream.views.serve.errands import Errands
from copstream.views.serve.scenes import MOST_VALUES, whole_number
from copstream.views.serve.server import Response
from copstream.views.serve.values import Key, LiveSeries

LONGEST = 1000  # values of an example
_TOP = 10
_SECONDS = 10.0  # after which a search answers with what it has
_AT_ONCE = 0.01  # seconds of reading on the loop's thread
_PIECE = 8  # examples' lengths that are searched at a time, since compiled code keeps the GIL
_JSON = "application/json"


class Search:
    """One search runs at a time. It takes a tenth of the loop's time, and rests as it works."""

    def __init__(self, live: Callable[[], LiveSeries]) -> None:
        self._live = live
        self.errands = Errands(10, 1.0)
        self._is_busy = False

    def answer(self, query: Mapping[str, str]) -> Response:
        first, last = whole_number(query, "from"), whole_number(query, "to")
        if first is None or last is None or not 0 <= last - first < LONGEST:
            error = f"give the indexes from and to of a stretch of up to {LONGEST:,} values"
            return Response(msgspec.json.encode({"error": error}), _JSON, 400)
        return Response(partial(self._body, query.get("key") or None, first, last), _JSON)

    async def _body(self, key: Key, first: int, last: int) -> AsyncIterator[bytes]:
        if self._is_busy:
            yield msgspec.json.encode({"error": "another search is running; try again in a moment"})
            return
        self._is_busy = True
        try:
            found = await self._found(key, first, last)
        except CopstreamError as error:
            found = {"error": str(error)}
        except TimeoutError:
            found = {"error": "the run is held up, so its values cannot be read now"}
        finally:
            self._is_busy = False
        yield msgspec.json.encode(found)

    async def _found(self, key: Key, first: int, last: int) -> Json:
        deadline = time.monotonic() + _SECONDS
        keys = await asyncio.wait_for(self.errands.ask(lambda: [*self._live().engines()]), _SECONDS)
        if key not in keys:
            raise DataError("the run has no such series")
        waiting = [each for each in reversed(keys) if each != key] + [key]
        likeness, matches, done, values = None, list[Json](), 0, 0
        while waiting and (likeness is None or time.monotonic() < deadline):
            read = self.errands.ask(partial(self._read, waiting))
            for series, breaks in await asyncio.wait_for(read, _SECONDS):
                likeness = likeness or _likeness(series, first, last)
                searched = await _search(series, likeness, breaks, matches, deadline)
                done, values = done + (searched == len(series.values)), values + searched
        return {"matches": matches, "searched": done, "series": len(keys), "values": values}

    def _read(self, waiting: list[Key]) -> list[tuple[Series, bool]]:
        """Take the last keys off the list, and return their series."""
        live, until = self._live(), time.monotonic() + _AT_ONCE
        read: list[tuple[Series, bool]] = []
        settings = live.pipelines()[0].settings if live.pipelines() else None
        while waiting and (not read or time.monotonic() < until):
            key = waiting.pop()
            breaks = settings is not None and settings.for_key(key).missing == "break"
            read.append((live.series(key, MOST_VALUES), breaks))
        return read


def _likeness(series: Series, first: int, last: int) -> Likeness:
    start, end = first - series.first, last - series.first
    if start < 0 or end >= len(series.values):
        raise DataError("the values of that stretch are not kept")
    example = usable_example(series.values[start : end + 1], "the stretch")
    return Likeness(example, None, False, series, {series.key: (first, last)})


async def _search(
    series: Series, likeness: Likeness, breaks: bool, matches: list[Json], deadline: float
) -> int:
    """Add a series' closest stretches to `matches`, and return how many values were searched.

    It goes back from the newest, in pieces that overlap so that no stretch is missed.
    """
    length, end = len(likeness.values), len(series.values)
    own = likeness.places.get(series.key, (0, -1))
    while end > 0 and time.monotonic() < deadline:
        started, stop = time.monotonic(), max(end - max(_PIECE * length, 2000), 0)
        start = max(stop - 3 * length, 0)
        first = series.first + start
        within = matches[-1]["distance"] if len(matches) == _TOP else None
        places = {series.key: (own[0] - first, own[1] - first)} if own[1] >= 0 else {}
        piece = Series(series.key, series.values[start:end], None, first)
        closest = likeness._replace(within=within, places=places)
        for distance, a, b in closest_matches(piece, closest, breaks, _TOP, stop - start):
            stamp = None if series.times is None else iso(int(series.times[start + a]))
            span = {"from": first + a, "to": first + b, "time": stamp}
            _add(matches, {"key": series.key, "distance": distance} | span)
        end = stop
        await asyncio.sleep(2 * (time.monotonic() - started))
    return len(series.values) - end


def _add(matches: list[Json], new: Json) -> None:
    """Keep the closest, and of those that overlap only the closer."""
    rivals = [
        each
        for each in matches
        if each["key"] == new["key"] and each["from"] <= new["to"] and new["from"] <= each["to"]
    ]
    if all(new["distance"] < each["distance"] for each in rivals):
        others = [each for each in matches if each not in rivals]
        matches[:] = sorted([*others, new], key=lambda each: each["distance"])[:_TOP]
