"""Mining one series as it arrives."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.convert import (
    index_times,
    missing_error,
    refuse_missing,
    refuse_untimed,
    to_times,
    to_value,
    to_values,
    untimed_error,
)
from copstream.base.patterns import Pattern
from copstream.base.ranges import checked, outside
from copstream.base.settings.changes import differences
from copstream.base.settings.options import options_from
from copstream.base.settings.table import DEFAULTS, names_of
from copstream.base.shapes import describe
from copstream.base.times import NO_TIME, to_time
from copstream.engine import state
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.alerts.surprise import SurpriseRule
from copstream.engine.arguments import (
    AlertsLike,
    BarsLike,
    PeriodLike,
    Prefixes,
    PrefixLike,
    RateLike,
    ShapesLike,
    TablesLike,
    WindowLike,
    make_settings,
    prefix_pattern,
    split_prefixes,
)
from copstream.engine.builders import OBJECTS
from copstream.engine.engine import Engine
from copstream.engine.prefix import PrefixTracker
from copstream.engine.replay import replay
from copstream.engine.undo import Undo
from copstream.errors import DataError, SettingsError
from copstream.events import Event, ForecastEvent
from copstream.formats.frames import is_frame, one_series
from copstream.formats.options import ReadOptions
from copstream.results import Cops, Occurrences, collect

__all__ = ["Miner"]


class Miner:
    """Keeps the COPs of one series up to date, and forecasts its next keypoint.

    Reading never changes a miner, and neither does a call that raises. A miner is not safe to share
    between threads.

    Args:
        prefix: The pattern to start from, as ranks or values, or a list of such patterns. Without
            one, all frequent patterns are kept.
        shape: A chart shape to look for, beside or in place of `prefix`: a name such as
            `"double-top"`, or `"NAME=DEFINITION"`. It may be a list of these.
        tolerance: How near two keypoints of a shape must be to count as level: an amount, or a
            share such as `"0.5%"`. By default it is a fifth of the occurrence's height.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`): the last,
            or with `:mean`, `:max` or `:min` after it, that. Indexes then count bars.
        breakout: Let `match` alert of a shape only once the series has broken out of it.
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        series: Settings for the series whose keys match: dictionaries of `match`, `labels`, `unit`
            and settings such as `min_swing`. Later ones win.
        minsup: The least support of a COP.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`. It is `lep` unless
            `min_swing` is given.
        min_swing: The move back that confirms a turn, as an amount (`2.5`), a share (`"0.5%"`),
            or `"auto"` for three times the recent mean step.
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        max_length: The most keypoints in a pattern.
        max_ranks: The most that the lengths of the patterns may add up to. Past it, the next value
            is refused with `DataError`.
        missing: What a None, NaN or infinity does: `skip` joins its neighbours, `break` lets no
            pattern span it, and `error` raises `DataError`.
        window: The keypoints that count: a number of them, a duration such as `"6h"`, or `"all"`.
        context: Without a prefix, forecasts follow so many of the last keypoints.
        period: The length of the cycle that forecasts use: a number of values, a duration such as
            `"1d"`, or `"none"`. By default it is searched for.
        emit: The types of event to make, of `keypoint`, `cops`, `forecast` and `resolved`.
        every: At most one `cops` event is made for so many keypoints.
        full: Whether every `cops` event lists all COPs, and not only those that changed.
        model: Of the forecasts: `adaptive`, or `cop` for the paper's.
        alerts: Alert rules, such as `["surprise", "above:80"]`. A rule may be a dictionary of
            `rule`, `series`, `name`, `severity`, `labels`, `for`, `remind`, `clear` and
            `clear-for`.
        mute: Maintenance windows, in which no alert opens: dictionaries of `series` and `name`,
            and either `from` and `until`, or weekly `days` and `hours`.
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars, hours and mutes
            follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
        key: The series' name in its events.
        default_key: Stands in where `key` is None. `settings` carries the name in it, so that
            `Miner(**other.settings, key="new")` can still give another.

    Raises:
        SettingsError: A setting is wrong.

    Examples:
        >>> miner = Miner(prefix=[2, 1, 4, 3], minsup=3, emit=["cops"])
        >>> miner.extend([16, 8, 11, 10, 17, 13, 20, 18, 22, 14, 24, 23, 27])
        []
        >>> [event] = miner.update(25)  # confirms the high at 27
        >>> event.cops
        [CopSupport(pattern=(2, 1, 4, 3, 5), support=3, confidence=1.0)]
    """

    __slots__ = ("__weakref__", "_engine", "_has_warned", "_required_by", "_strict", "_undo")

    def __init__(
        self,
        prefix: Prefixes = None,
        minsup: int = DEFAULTS["minsup"],
        window: WindowLike = DEFAULTS["window"],
        *,
        keypoints: str | None = None,
        min_swing: float | str | None = None,
        ties: str = DEFAULTS["ties"],
        max_length: int = DEFAULTS["max_length"],
        missing: str = DEFAULTS["missing"],
        emit: str | Iterable[str] = DEFAULTS["emit"],
        every: int = DEFAULTS["every"],
        full: bool = False,
        model: str = DEFAULTS["model"],
        context: int = DEFAULTS["context"],
        alerts: AlertsLike = (),
        key: str | None = None,
        default_key: str | None = None,
        shape: ShapesLike = None,
        tolerance: float | str | None = None,
        bars: BarsLike = None,
        rate: RateLike = None,
        breakout: bool = False,
        series: TablesLike = (),
        period: PeriodLike = None,
        max_ranks: int = DEFAULTS["max_ranks"],
        mute: TablesLike = (),
        local: str | None = None,
        hours: str | None = None,
    ) -> None:
        key = default_key if key is None else key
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
            shape=shape,
            tolerance=tolerance,
            bars=bars,
            rate=rate,
            breakout=breakout,
            series=series,
            period=period,
            max_ranks=max_ranks,
            mute=mute,
            local=local,
            hours=hours,
        )
        for rule in rules_that_need("clock", settings.alerts):
            raise SettingsError(f"a Miner has no clock; the alert {rule.kind} is for copstream.run")
        for rule in rules_that_need("record", settings.alerts):
            raise SettingsError(
                f"a Miner has one series; the alert {rule.kind} is for copstream.run"
            )
        if any(rule.per for rule in settings.alerts):
            raise SettingsError("a Miner has one series; an alert per device is for copstream.run")
        self._adopt(Engine(settings, None if key is None else str(key)))

    def _adopt(self, engine: Engine) -> None:
        self._engine = engine
        self._undo: Undo | None = None
        self._has_warned = False  # of a value outside its range
        settings = engine.settings
        self._required_by = settings.needs_times or timed_rule(settings)
        self._strict = engine.finished or settings.missing == "error" or bool(self._required_by)

    @property
    def key(self) -> str | None:
        """The series' name in its events, or None."""
        return self._engine.key

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make a new miner like this one, as plain JSON.

        Examples:
            >>> twin = Miner(**Miner("1,3,2", window="6h", key="pump").settings)
            >>> twin
            Miner(prefix=[[1, 3, 2]], window='6h', key='pump')
        """
        named = {} if self.key is None else {"default_key": self.key}
        return self._engine.settings.arguments() | named

    @property
    def score(self) -> float | None:
        """How unusual the newest value is to the alert `surprise`, or None without that rule.

        It runs from 0, which it is while the rule warms up, to a million. A signal shows when it
        is 1 or more, or `1 / S` under `surprise:S`. Of several such rules it is the first one's.

        Examples:
            >>> miner = Miner(emit=(), alerts="surprise")
            >>> miner.extend([0, 10] * 200), miner.score
            ([], 0.0)
            >>> [alert] = miner.update(40)
            >>> miner.score > 1
            True
        """
        alerter = self._engine.alerter
        rules = [watch.rule for watch in alerter.watches] if alerter else []
        return next((rule.score for rule in rules if isinstance(rule, SurpriseRule)), None)

    def update(self, value: float | None, time: object = None) -> list[Event]:
        """Take one value. The window's size adds no cost.

        Args:
            value: A number, or None where it is missing.
            time: A datetime, ISO 8601 text or an epoch. Without a zone it is in UTC.

        Returns:
            The events that the value caused, which are often none.

        Raises:
            DataError: The value or the time cannot be used, or the series is finished.

        Examples:
            >>> [event] = Miner(emit="keypoint").update(5, "2024-01-31")
            >>> event.value, event.time
            (5.0, '2024-01-31T00:00:00Z')
        """
        if time is None and type(value) is float and not self._strict:
            return self._engine.step(value)
        if type(value) is not float:
            value = float(value) if isinstance(value, float) else to_value(value)
        stamp = NO_TIME if time is None else to_time(time)
        if self._strict:
            self._check_one(value, stamp)
        events: list[Event] = []
        self._engine.feed(value, stamp, events)
        return events

    def update_range(
        self, value: float | None, high: float | None, low: float | None, time: object = None
    ) -> list[Event]:
        """Take one value with its high and its low. It needs `min_swing`.

        Args:
            value: A number, such as a candle's close, or None where it is missing.
            high: Highs are taken from this. For None, the value stands in.
            low: Lows are taken from this.
            time: A datetime, ISO 8601 text or an epoch. Without a zone it is in UTC.

        Returns:
            The events that the value caused, which are often none.

        Raises:
            DataError: As for `update`, or the high is under the low.
            SettingsError: The miner has no `min_swing`.

        Examples:
            >>> miner = Miner(min_swing=5, emit="keypoint")
            >>> _ = miner.update_range(100, 101, 99), miner.update_range(108, 112, 100)
            >>> [event.value for event in miner.update_range(109, 110, 106)]
            [112.0]
        """
        if (
            type(value) is float
            and type(high) is float
            and type(low) is float
            and -math.inf < low <= value <= high < math.inf
        ):
            stamp = NO_TIME if time is None else to_time(time)
            if self._strict:
                self._check_one(value, stamp)
            events: list[Event] = []
            self._engine.feed_range(value, high, low, stamp, events)
            return events
        return self.extend([value], None if time is None else [time], high=[high], low=[low])

    def extend(
        self,
        values: Iterable[float | None],
        times: Iterable[object] | None = None,
        *,
        high: Iterable[float | None] | str | None = None,
        low: Iterable[float | None] | str | None = None,
    ) -> list[Event]:
        """Take many values, faster than `update` in a loop. If one is refused, none is taken.

        Args:
            values: A list, an array or a Series of numbers, or a DataFrame of one series.
            times: A time for each value. By default they are a pandas Series' DatetimeIndex.
            high: A high for each value, or the name of the DataFrame's column of them.
            low: The same for lows. A DataFrame's values are then in its column `close`.

        Returns:
            The events that `update` would have given.

        Raises:
            DataError: A value or a time cannot be used, the patterns would pass `max_ranks`, or
                the series is finished.

        Examples:
            >>> [event.value for event in Miner(emit="keypoint").extend([1, 2, 3, 2, 4])]
            [1.0, 3.0, 2.0]
        """
        engine = self._engine
        first = engine.index + 1
        ranges = None
        if is_frame(values):
            columns = options_from(ReadOptions, {"high": high, "low": low})
            values, times, ranges = one_series(values, times, columns)
        times = index_times(values) if times is None else times
        array = to_values(values, first)
        stamps = to_times(times, len(array), first)
        if ranges is None and (high is not None or low is not None):
            ranges = self._ranges(array, high, low)
        if self._strict:
            self._check_open()
            if engine.settings.missing == "error":
                refuse_missing(array, first)
            if required_by := self._required_by:
                refuse_untimed(array, stamps, required_by, first)
        events: list[Event] = []
        batch = array, None if times is None else stamps, ranges
        undo = self._undo = self._undo or Undo()
        undo.prepare(engine, len(array))
        try:
            for more in replay(engine, *batch):
                events += more
        except DataError:
            self._adopt(undo.engine_before(engine))
            raise
        undo.note(engine, batch)
        return events

    def finish(self) -> list[Event]:
        """End the series, so that its last value becomes a keypoint. It then takes no more.

        Returns:
            The closing events, with a full `cops` event for each prefix if those are emitted.

        Examples:
            >>> miner = Miner(emit="keypoint")
            >>> _ = miner.extend([1, 2, 3])
            >>> [event.value for event in miner.finish()]
            [3.0]
        """
        events: list[Event] = []
        self._engine.finish(events)
        self._strict = True
        return events

    def cops(self, prefix: PrefixLike | None = None, *, shape: str | None = None) -> Cops:
        """The COPs in the window now. The cost is O(window + the sum of the supports).

        Args:
            prefix: Which of the miner's prefixes, if it looks for several things.
            shape: Or the name of one of its shapes.

        Returns:
            What `mine` finds in the window's keypoints.

        Raises:
            SettingsError: The miner has no such prefix or shape.

        Examples:
            >>> miner = Miner([1, 3, 2], minsup=2)
            >>> _ = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])
            >>> [(cop.pattern, cop.support) for cop in miner.cops()]
            [((1, 3, 2, 4), 2), ((1, 4, 2, 5, 3), 2)]
        """
        tracker = self._tracker(prefix, shape)
        starts = tracker.tree.cop_starts()
        found = [(node.pattern(), np.asarray(starts[node].snapshot())) for node in starts]
        longest = self._engine.settings.max_length
        own = np.asarray(tracker.tree.prefix_starts())
        return collect(found, tracker.target, own, longest, *self._locators())

    def occurrences(
        self, prefix: PrefixLike | None = None, *, shape: str | None = None
    ) -> Occurrences:
        """Where the prefix or the shape occurs in the window.

        Args:
            prefix: Which of the miner's prefixes, if it looks for several things.
            shape: Or the name of one of its shapes.

        Returns:
            The first and last index of each occurrence. Without a prefix there are none.

        Raises:
            SettingsError: The miner has no such prefix or shape.

        Examples:
            >>> miner = Miner([1, 3, 2], minsup=2)
            >>> _ = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])
            >>> miner.occurrences()
            [(0, 2), (2, 4), (4, 6)]
        """
        tracker = self._tracker(prefix, shape)
        starts = (
            np.asarray(tracker.tree.prefix_starts()) if tracker.target else np.empty(0, np.int64)
        )
        return Occurrences(starts, tracker.width, *self._locators())

    def fusion_patterns(
        self, prefix: PrefixLike | None = None, *, shape: str | None = None
    ) -> dict[Pattern, Occurrences]:
        """The patterns in the window that start as the prefix ends (the paper's Definition 10).

        Args:
            prefix: Which of the miner's prefixes, if it looks for several things.
            shape: Or the name of one of its shapes.

        Returns:
            Each such pattern with its occurrences. A shape has no one pattern, and so none.

        Raises:
            SettingsError: The miner has no such prefix or shape.

        Examples:
            >>> miner = Miner([1, 3, 2], minsup=2)
            >>> _ = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])
            >>> miner.fusion_patterns()
            {(2, 1, 3): [(1, 3), (3, 5)]}
        """
        found, locators = self._tracker(prefix, shape).fusion_starts(), self._locators()
        return {f: Occurrences(np.array(starts), len(f), *locators) for f, starts in found.items()}

    def forecast(
        self, prefix: PrefixLike | None = None, *, shape: str | None = None
    ) -> ForecastEvent | None:
        """Forecast the next keypoint, in the light of the newest value.

        Args:
            prefix: Which of the miner's prefixes, if it looks for several things.
            shape: Or the name of one of its shapes.

        Returns:
            None unless the newest keypoints are the prefix or, without one, number `context`.

        Raises:
            SettingsError: The miner has no such prefix or shape.

        Examples:
            >>> miner = Miner([1, 3, 2], minsup=2)
            >>> _ = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])
            >>> miner.forecast().direction
            'up'
        """
        engine, tracker = self._engine, self._tracker(prefix, shape)
        if not tracker.can_forecast():
            return None
        return engine.forecast(engine.trackers.index(tracker), engine.sequencer.seq, OBJECTS)

    def to_bytes(self) -> bytes:
        """Save the miner.

        Returns:
            The whole state, versioned and checksummed. Every later release can open it.

        Examples:
            >>> Miner.from_bytes(Miner(minsup=3).to_bytes())
            Miner(minsup=3)
        """
        return state.dump(self._engine)

    @classmethod
    def from_bytes(cls, data: bytes, **changes: Any) -> Self:
        """Load a saved miner.

        Args:
            data: What `to_bytes` gave, in this release or an earlier one.
            **changes: New values for the settings that leave the mined history as it is:
                `alerts`, `mute`, `emit`, `every`, `full`, `model`, `context` and `period`.

        Returns:
            A miner that goes on exactly as the saved one would.

        Raises:
            StateError: The data is damaged, or is from a newer release.
            SettingsError: A change is wrong, or is of another setting.

        Examples:
            >>> Miner.from_bytes(Miner(key="pump").to_bytes()).key
            'pump'
        """
        engine = state.load(data)
        if fixed := changes.keys() - set(names_of("mining", "direct")):
            raise SettingsError(f"{min(fixed)} decides what is mined, so it cannot be changed")
        if changes:
            arguments = engine.settings.arguments() | changes
            settings = cls(**arguments, key=engine.key)._engine.settings
            if changed := differences(engine.settings.arguments(), settings.arguments()):
                raise SettingsError(f"{changed}, but what is mined cannot be changed")
            engine = state.changed(engine, settings)
        miner = cls.__new__(cls)
        miner._adopt(engine)
        return miner

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        usual = make_settings().arguments()
        arguments = self._engine.settings.arguments() | {"key": self.key}
        given = {name: value for name, value in arguments.items() if value != usual.get(name)}
        return f"Miner({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _ranges(self, values: Floats, high: Any, low: Any) -> Floats:
        if high is None or low is None:
            raise SettingsError("high and low go together")
        first = self._engine.index + 1
        highs, lows = to_values(high, first), to_values(low, first)
        if not len(values) == len(highs) == len(lows):
            raise DataError(
                f"there are {len(values)} values, {len(highs)} highs and {len(lows)} lows"
            )
        places = np.arange(first, first + len(values))
        ranges = checked(values, np.column_stack([highs, lows]), "index", places, self._has_warned)
        self._has_warned |= bool(outside(values, ranges).any())
        return ranges

    def _check_open(self) -> None:
        if self._engine.finished:
            raise DataError("the series is finished; start a new Miner for more values")

    def _check_one(self, value: float, time: int) -> None:
        self._check_open()
        engine = self._engine
        if not math.isfinite(value):
            if engine.settings.missing == "error":
                raise missing_error(engine.index + 1)
        elif time == NO_TIME and (required_by := self._required_by):
            raise untimed_error(required_by, engine.index + 1)

    def _tracker(self, prefix: PrefixLike | None, shape: str | None) -> PrefixTracker:
        trackers, settings = self._engine.trackers, self._engine.settings
        if prefix is None and shape is None and len(trackers) == 1:
            return trackers[0]
        rules = settings.keypoints, settings.ties
        wanted = [prefix_pattern(values, *rules) for values in split_prefixes(prefix)]
        for tracker in trackers:
            if [tracker.prefix] * bool(tracker.prefix) == wanted and tracker.shape == shape:
                return tracker
        known = " and ".join(f"the {describe(target)}" for target in settings.targets) or "none"
        raise SettingsError(f"give one of this miner's prefixes or shapes; it has {known}")

    def _locators(self) -> tuple["_Locator", "_Locator"]:
        window = self._engine.window
        return _Locator(np.array(window.indexes)), _Locator(np.array(window.confirmed))


def miner_of(engine: Engine) -> Miner:
    """A miner through which to read an engine that the loop runs."""
    miner = Miner.__new__(Miner)
    miner._adopt(engine)
    return miner


class _Locator:
    """A copy of the window's ring of indexes, so that results stay right as the miner moves on."""

    def __init__(self, indexes: Ints) -> None:
        self._indexes = indexes

    def __call__(self, positions: Ints) -> Ints:
        return self._indexes[positions % len(self._indexes)]
