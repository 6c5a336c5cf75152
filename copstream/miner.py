"""Mining one series as it arrives."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from copstream.base.arrays import CHUNK, Ints
from copstream.base.convert import (
    missing_error,
    refuse_missing,
    refuse_untimed,
    to_times,
    to_value,
    to_values,
    untimed_error,
)
from copstream.base.patterns import Pattern
from copstream.base.times import NO_TIME, to_time
from copstream.engine import state
from copstream.engine.engine import Engine
from copstream.engine.prefix import PrefixTracker
from copstream.engine.settings import (
    Prefixes,
    PrefixLike,
    WindowLike,
    format_pattern,
    make_settings,
    prefix_pattern,
    split_prefixes,
)
from copstream.errors import DataError, SettingsError
from copstream.events import Event, ForecastEvent
from copstream.results import Cops, Occurrences, collect

__all__ = ["Miner"]


class Miner:
    """Keeps the COPs of one series up to date, and forecasts its next keypoint.

    `docs/concepts.md` explains the settings. `prefix` may be a list of prefixes, and `key` names
    the series in its events. Reading never changes a miner, and neither does a call that raises.
    A miner is not safe to share between threads.

    >>> miner = Miner(prefix=[2, 1, 4, 3], minsup=3, emit=["cops"])
    >>> miner.extend([16, 8, 11, 10, 17, 13, 20, 18, 22, 14, 24, 23, 27])
    []
    >>> [event] = miner.update(25)  # confirms the high at 27
    >>> event.cops
    [CopSupport(pattern=(2, 1, 4, 3, 5), support=3, confidence=1.0)]
    """

    __slots__ = ("__weakref__", "_engine", "_strict")

    def __init__(
        self,
        prefix: Prefixes = None,
        minsup: int = 10,
        window: WindowLike = 10_000,
        *,
        keypoints: str | None = None,
        min_swing: float | str | None = None,
        ties: str = "skip",
        max_length: int = 64,
        missing: str = "skip",
        emit: str | Iterable[str] = ("cops", "forecast"),
        every: int = 1,
        full: bool = False,
        model: str = "adaptive",
        context: int = 4,
        alerts: str | Iterable[str] = (),
        key: str | None = None,
    ) -> None:
        if key is not None and not isinstance(key, str):
            raise SettingsError(f"key must be text or None, not {key!r}")
        settings = make_settings(
            prefix=prefix,
            minsup=minsup,
            window=window,
            keypoints=keypoints,
            min_swing=min_swing,
            ties=ties,
            max_length=max_length,
            missing=missing,
            emit=emit,
            every=every,
            full=full,
            model=model,
            context=context,
            alerts=alerts,
        )
        if any(alert.name == "stale" for alert in settings.alerts):
            raise SettingsError("a Miner has no clock; the alert stale is for copstream.run")
        self._adopt(Engine(settings, None if key is None else str(key)))

    def _adopt(self, engine: Engine) -> None:
        self._engine = engine
        settings = engine.settings
        self._strict = engine.finished or settings.missing == "error" or settings.duration > 0

    @property
    def key(self) -> str | None:
        return self._engine.key

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make a miner like this one. `prefix` is a list of patterns or None."""
        return self._engine.settings.arguments()

    def update(self, value: float | None, time: object = None) -> list[Event]:
        """Take one value and return the events that it caused. The window's size adds no cost.

        `time` is a datetime, ISO 8601 text or an epoch; without a zone it is in UTC.
        """
        if type(value) is not float:
            value = float(value) if isinstance(value, float) else to_value(value)
        stamp = NO_TIME if time is None else to_time(time)
        if self._strict:
            self._check_one(value, stamp)
        events: list[Event] = []
        self._engine.feed(value, stamp, events)
        return events

    def extend(
        self, values: Iterable[float | None], times: Iterable[object] | None = None
    ) -> list[Event]:
        """The same events as `update` in a loop, faster. If one value is refused, none is taken."""
        engine = self._engine
        first = engine.index + 1
        array = to_values(values, first)
        stamps = to_times(times, len(array), first)
        if self._strict:
            self._check_open()
            if engine.settings.missing == "error":
                refuse_missing(array, first)
            if engine.settings.duration:
                refuse_untimed(array, stamps, first)
        events: list[Event] = []
        for start in range(0, len(array), CHUNK):
            part = slice(start, start + CHUNK)
            engine.feed_all(array[part], stamps[:0] if times is None else stamps[part], events)
        return events

    def finish(self) -> list[Event]:
        """End the series: its last value becomes a keypoint. Returns the closing events."""
        events: list[Event] = []
        self._engine.finish(events)
        self._strict = True
        return events

    def cops(self, prefix: PrefixLike | None = None) -> Cops:
        """What `mine` finds in the window's keypoints. O(window + the sum of the supports).

        Here and below, `prefix` picks one of a miner's prefixes if it has several.
        """
        tracker = self._tracker(prefix)
        starts = tracker.tree.cop_starts()
        found = [(node.pattern(), np.asarray(starts[node].snapshot())) for node in starts]
        longest = self._engine.settings.max_length
        return collect(found, tracker.prefix, tracker.tree.root.support, longest, self._locator())

    def occurrences(self, prefix: PrefixLike | None = None) -> Occurrences:
        """The prefix's occurrences in the window; none without a prefix."""
        tracker = self._tracker(prefix)
        starts = (
            np.asarray(tracker.tree.prefix_starts()) if tracker.prefix else np.empty(0, np.int64)
        )
        return Occurrences(starts, tracker.width, self._locator())

    def fusion_patterns(self, prefix: PrefixLike | None = None) -> dict[Pattern, Occurrences]:
        """The patterns in the window that start as the prefix ends (Definition 10)."""
        matcher, locate = self._tracker(prefix).matcher, self._locator()
        found = {} if matcher is None else matcher.fusion_starts()
        return {f: Occurrences(np.array(starts), len(f), locate) for f, starts in found.items()}

    def forecast(self, prefix: PrefixLike | None = None) -> ForecastEvent | None:
        """The forecast for the next keypoint, in the light of the newest value.

        None unless the newest keypoints are the prefix or, without one, number `context`.
        """
        engine, tracker = self._engine, self._tracker(prefix)
        if not tracker.can_forecast():
            return None
        return engine.forecast(engine.trackers.index(tracker), engine.seq)

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed. Every later release can open it."""
        return state.dump(self._engine)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A miner that goes on exactly as the saved one would. Raises `StateError`."""
        miner = cls.__new__(cls)
        miner._adopt(state.load(data))
        return miner

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        usual = make_settings().arguments()
        given = {name: value for name, value in self.settings.items() if value != usual[name]}
        return f"Miner({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _check_open(self) -> None:
        if self._engine.finished:
            raise DataError("the series is finished; start a new Miner for more values")

    def _check_one(self, value: float, time: int) -> None:
        self._check_open()
        engine = self._engine
        if not math.isfinite(value):
            if engine.settings.missing == "error":
                raise missing_error(engine.index + 1)
        elif engine.settings.duration and time == NO_TIME:
            raise untimed_error(engine.index + 1)

    def _tracker(self, prefix: PrefixLike | None) -> PrefixTracker:
        trackers, settings = self._engine.trackers, self._engine.settings
        if prefix is None and len(trackers) == 1:
            return trackers[0]
        wanted = [
            prefix_pattern(v, settings.keypoints, settings.ties) for v in split_prefixes(prefix)
        ]
        for tracker in trackers:
            if [tracker.prefix] == wanted:
                return tracker
        known = " and ".join(map(format_pattern, settings.prefixes)) or "none"
        raise SettingsError(f"give one of this miner's prefixes; it has {known}")

    def _locator(self) -> "_Locator":
        window = self._engine.window
        return _Locator(np.array(window.indexes))


def miner_of(engine: Engine) -> Miner:
    """Internal. To read an engine that the loop runs."""
    miner = Miner.__new__(Miner)
    miner._adopt(engine)
    return miner


class _Locator:
    """A copy of the window's ring of indexes, so that results stay right as the miner moves on."""

    def __init__(self, indexes: Ints) -> None:
        self._indexes = indexes

    def __call__(self, positions: Ints) -> Ints:
        return self._indexes[positions % len(self._indexes)]
