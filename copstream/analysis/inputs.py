"""Converts a caller's input to series, and the results for them to one return value."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from copstream.base.arrays import CHUNK
from copstream.base.convert import refuse_missing, refuse_untimed
from copstream.base.series import Series
from copstream.base.settings.options import options_from
from copstream.base.system.jobs import spread
from copstream.base.tables import Tabular
from copstream.base.text import label
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.formats.frames import to_series
from copstream.formats.options import ReadOptions
from copstream.mining.stream.bars import Bars, bars_of
from copstream.results import ByKey

log = logging.getLogger("copstream")


class _Named(Protocol):
    @property
    def key(self) -> str | None: ...


S = TypeVar("S", bound=_Named)
T = TypeVar("T")
R = TypeVar("R", bound=Tabular)
_NAMED = 3  # series that are passed over


def columns_named(key: Any, time: Any, value: Any, exclude: Any) -> ReadOptions:
    names = {"key": key, "time": time, "value": value, "exclude": exclude}
    texts = {name: str(each) if isinstance(each, int) else each for name, each in names.items()}
    return options_from(ReadOptions, texts)


def refuse_unfit(series: Series, settings: Settings) -> None:
    if settings.missing == "error":
        refuse_missing(series.values)
    if required_by := settings.needs_times:
        refuse_untimed(series.values, series.stamps(), required_by)


def in_bars(series: Series, settings: Settings) -> Series:
    """Return the bars of a finished series, or the series itself if no bars are set."""
    if settings.bars is None:
        return series
    bars, stamps = Bars(settings.bars, settings.missing == "break"), series.stamps()
    parts = [
        bars_of(bars, series.values[at : at + CHUNK], stamps[at : at + CHUNK], finish=False)
        for at in range(0, len(series.values), CHUNK)
    ]
    parts.append(bars_of(bars, series.values[:0], stamps[:0], finish=True))
    values, times = map(np.concatenate, zip(*parts, strict=True))
    return Series(series.key, values, None if series.times is None else times)


def series_of(data: Any, times: Any, columns: ReadOptions, settings: Settings) -> list[Series]:
    every = to_series(data, times, columns)
    for series in every:
        refuse_unfit(series, settings)
    return [in_bars(series, settings) for series in every]


def _tried(job: Callable[[S], T], series: S) -> T | DataError:
    try:
        return job(series)
    except DataError as error:
        return error


def each_usable(every: Sequence[S], job: Callable[[S], T], jobs: int = 1) -> Iterator[tuple[S, T]]:
    """Yield each series with its result.

    Of several series, one that raises `DataError` is skipped with a warning.
    """
    failed = 0
    tasks = [(series.key, series) for series in every]
    results = spread(partial(_tried, job), tasks, min(jobs, len(every)))
    for series, result in zip(every, results, strict=True):
        if isinstance(result, DataError):
            failed += 1
            if len(every) == 1:
                raise result
            if failed == len(every):
                raise DataError(f"no series can be used; {label(series.key)}{result}")
            if failed <= _NAMED:
                log.warning("%s%s", label(series.key), result)
        else:
            yield series, result
    if failed > _NAMED:
        log.warning("%d more series are passed over in the same way", failed - _NAMED)


def one_or_by_key(results: Mapping[str | None, R]) -> R | ByKey[R]:
    return results[None] if list(results) == [None] else ByKey(results)
