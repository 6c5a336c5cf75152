"""The newest values of a running series, as its miner saw them."""

from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from copstream.analysis.inputs import in_bars
from copstream.base.arrays import Floats, Ints
from copstream.base.ranges import HIGH, LOW, filled
from copstream.base.records import series_name
from copstream.base.series import Series
from copstream.base.times import NO_TIME
from copstream.engine.engine import Engine
from copstream.events import Event
from copstream.runtime.loop import Loop
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.stores.value_ring import ValueRing
from copstream.views.scene import window_of

Key = str | None


class _Keeper(Protocol):
    def newest(self, name: Key, most: int) -> tuple[Ints, Floats]: ...


class LiveSeries:
    """A run's miners, with their values. It is for the loop's thread alone.

    The values are those that the run keeps. A Kafka group keeps none, so there each partition gets
    a ring of its newest.
    """

    def __init__(self, loop: Loop) -> None:
        self._store = loop.store
        self._rings = WeakKeyDictionary[MiningPipeline, ValueRing]()
        self._unsent: list[Event] = []
        if loop.store.recorder:
            loop.store.recorder.unsent = self._unsent

    def pipelines(self) -> list[MiningPipeline]:
        return [each for each in self._store.pipelines() if isinstance(each, MiningPipeline)]

    def engines(self) -> dict[Key, Engine]:
        return {key: engine for each in self.pipelines() for key, engine in each.engines.items()}

    def take_unsent(self) -> list[Event]:
        """Return the resolutions since the last call that made no event."""
        if self._store.recorder:
            self._store.recorder.write([])
        for pipeline in () if self._store.recorder else self.pipelines():
            if pipeline not in self._rings:
                pipeline.record_to(self._rings.setdefault(pipeline, ValueRing()))
            self._unsent += pipeline.take_unsent()
        unsent = self._unsent[:]
        self._unsent.clear()
        return unsent

    def series(self, key: Key, most: int) -> Series:
        """Return what was mined of a series' newest `most` raw values, with the miner's indexes."""
        pipeline = next((each for each in self.pipelines() if key in each.engines), None)
        if pipeline is None:
            return Series(key, np.empty(0), None)
        engine, name = pipeline.engines[key], pipeline.settings.origin_of(key)[0]
        keeper: _Keeper = self._store.recorder or self._rings.get(pipeline) or ValueRing(0)
        times, values = keeper.newest(name, most)
        raw = Series(key, values, times if (times != NO_TIME).any() else None)
        if engine.ranges is not None:
            sides = [keeper.newest(series_name(name, side), most)[1] for side in (HIGH, LOW)]
            if count := min(map(len, sides)):
                ranges = np.full((len(values), 2), np.nan)
                count = min(count, len(values))
                ranges[len(values) - count :] = np.column_stack(
                    [s[len(s) - count :] for s in sides]
                )
                raw = raw._replace(ranges=filled(values, ranges))
        return _agreeing(_as_mined(raw, engine), engine)


def _as_mined(raw: Series, engine: Engine) -> Series:
    """The newest value is the miner's newest, so the indexes count back from that."""
    bars, count = engine.bars, len(raw.values)
    if bars is not None and bars.size:
        raw = raw.part(slice((count - bars.taken) % bars.size, None))
    series = in_bars(raw, engine.settings) if len(raw.values) else raw
    end = len(series.values) if engine.finished else series.settled
    # A first bar or rate may lack the values before it.
    start = max(end - engine.index - 1, 0) if end > engine.index else int(_looks_back(engine))
    series = series.part(slice(start, end))
    return series._replace(first=engine.index + 1 - len(series.values))


def _looks_back(engine: Engine) -> bool:
    return engine.rate is not None or (engine.bars is not None and engine.bars.period > 0)


def _agreeing(series: Series, engine: Engine) -> Series:
    """Drop the values up to the last keypoint that they contradict, for some were then not kept."""
    indexes, levels, _ = window_of(engine)
    inside = indexes >= series.first
    places, levels = indexes[inside] - series.first, levels[inside]
    agrees = series.values[places] == levels
    if series.ranges is not None:
        agrees |= (series.ranges[places] == levels[:, None]).any(1)
    if agrees.all():
        return series
    start = int(places[~agrees].max()) + 1
    return series.part(slice(start, None))._replace(first=series.first + start)
