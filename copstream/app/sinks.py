"""Takes whatever a caller gives as sinks."""

import inspect
import os
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any

from copstream.connectors.addresses import Address
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.ports import Sink

Handler = Callable[[Event], Awaitable[object]]
AnySinks = Sink | Address | Handler | Iterable[Sink | Address | Handler]


class CoroutineFunction(Sink):
    """Awaits a function with one event after another."""

    def __init__(self, function: Handler) -> None:
        self._function = function

    async def write(self, events: Sequence[Event]) -> None:
        for event in events:
            await self._function(event)


def sinks_in(given: AnySinks) -> list[Sink | Address]:
    is_one = isinstance(given, Sink | str | os.PathLike) or not isinstance(given, Iterable)
    several: Any = [given] if is_one else given
    return list(map(_sink, several))


def has_coroutines(sink: Sink) -> bool:
    return any(map(inspect.iscoroutinefunction, (sink.write, sink.flush, sink.close)))


def _sink(given: Any) -> Sink | Address:
    if isinstance(given, Sink | str | os.PathLike):
        return given
    if callable(given) and any(map(inspect.iscoroutinefunction, (given, type(given).__call__))):
        return CoroutineFunction(given)
    raise SettingsError(
        "a sink must be an address or a copstream.Sink, or a coroutine function, "
        f"not {type(given).__name__}"
    )
