"""Converts a caller's input to series, and the results for them to one return value."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from copstream.analysis.rounding import warn_of_rounding
from copstream.base.arrays import CHUNK
from copstream.base.convert import refuse_missing, refuse_untimed
from copstream.base.records import Records
from copstream.base.series import Series, SeriesBuilder
from copstream.base.settings.options import options_from
from copstream.base.system.jobs import spread
from copstream.base.system.providers import provided
from copstream.base.tables import Tabular
from copstream.base.text import label
from copstream.engine.alerts.registry import rules_that_need, timed_rule
from copstream.engine.selection import all_within_hours
from copstream.engine.settings import NO_COUNTER, Settings
from copstream.engine.unmatched import warn_of_bars_in_utc, warn_of_idle_tables
from copstream.errors import DataError, SettingsError
from copstream.formats.frames import is_frame, series_in, to_records
from copstream.formats.options import ReadOptions
from copstream.formats.time_range import TimeRange
from copstream.mining.stream.bars import Bars, bars_of
from copstream.mining.stream.ranges import ranges_of_bars
from copstream.mining.stream.rate import Rate, rates_of
from copstream.results import ByKey

log = logging.getLogger("copstream")


class _Named(Protocol):
    @property
    def key(self) -> str | None: ...


FolderLike: TypeAlias = str | os.PathLike[str]
S = TypeVar("S", bound=_Named)
T = TypeVar("T")
R = TypeVar("R", bound=Tabular)
_NAMED = 3  # series that are passed over


def columns_named(
    key: Any, time: Any, value: Any, exclude: Any, high: Any = None, low: Any = None, **query: Any
) -> ReadOptions:
    """`query` holds the keywords for a database."""
    names = {"key": key, "time": time, "value": value, "exclude": exclude, "high": high, "low": low}
    names |= query
    texts = {name: str(each) if isinstance(each, int) else each for name, each in names.items()}
    return options_from(ReadOptions, texts)


def refuse_unfit(series: Series, settings: Settings) -> None:
    settings = settings.for_key(series.key)
    if settings.missing == "error":
        refuse_missing(series.values)
    if required_by := settings.needs_times:
        refuse_untimed(series.values, series.stamps(), required_by)


def refuse_untimed_alerts(series: Series, settings: Settings) -> None:
    """Raise an error if the rules need times that the series lacks."""
    if required_by := timed_rule(settings):
        if rules_that_need("times", settings.alerts) and series.times is None:
            raise SettingsError(f"{required_by} needs times; name their field with --time")
        refuse_untimed(series.values, series.stamps(), required_by)


def in_bars(series: Series, settings: Settings) -> Series:
    """Return what is mined of a finished series: its rate and its bars, where these are set."""
    settings = settings.for_key(series.key)
    if settings.rate and series.ranges is not None:
        raise SettingsError(NO_COUNTER)
    if settings.rate and len(series.values):
        rate, stamps = Rate(settings.rate), series.stamps()
        rates = [
            rates_of(rate, series.values[at : at + CHUNK], stamps[at : at + CHUNK])
            for at in range(0, len(series.values), CHUNK)
        ]
        series = series._replace(values=np.concatenate(rates))
    if settings.bars is None:
        return series
    bars, stamps = Bars(settings.bars, settings.missing == "break"), series.stamps()
    parts = [
        bars_of(bars, series.values[at : at + CHUNK], stamps[at : at + CHUNK], finish=False)
        for at in range(0, len(series.values), CHUNK)
    ]
    parts.append(bars_of(bars, series.values[:0], stamps[:0], finish=True))
    values, times, closed_at = map(np.concatenate, zip(*parts, strict=True))
    ranges = series.ranges
    if ranges is None and settings.has_range_bars:
        ranges = np.column_stack([series.values, series.values])
    if ranges is not None:  # `bars` is closed, and so as new
        ranges = ranges_of_bars(bars, series.values, ranges, stamps)
    return Series(series.key, values, None if series.times is None else times, 0, closed_at, ranges)


def as_mined(every: Sequence[Series], settings: Settings) -> list[Series]:
    """`in_bars` for each series, and for each of its sizes of bar."""
    mined = [
        in_bars(series._replace(key=name), settings)
        for series in every
        for name in settings.series_from(series.key)
    ]
    warn_of_rounding(mined, settings)
    return mined


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _refuse_query(data: Any, columns: ReadOptions) -> None:
    if (columns.query or columns.step or columns.table) and not is_path(data):
        raise SettingsError("query, step and table are for the address of a database")


def batches_of(
    data: Any, times: Any, columns: ReadOptions, time_range: TimeRange, settings: Settings
) -> list[Records]:
    """Return the records within the range. A list or a DataFrame gives one batch."""
    batches: list[Records]
    _refuse_query(data, columns)
    if is_path(data):
        if times is not None:
            raise SettingsError(
                "a state folder or a database has its own times, so it takes no times="
            )
        if "://" in (path := os.fspath(data)):
            batches = provided("database_batches")(path, columns, time_range, settings)
        else:
            batches = provided("kept_batches")(path, columns, time_range)
    else:
        batches = [to_records(data, times, columns)]
        warn_of_bars_in_utc(settings, batches[0].zone)
        if not is_frame(data):
            batches[0].places = np.arange(len(batches[0]))
    if time_range.flag:
        for records in filter(len, batches):
            whole = Series(None, records.values[:, 0], records.times)
            refuse_untimed(np.zeros(len(records)), whole.stamps(), time_range.flag[2:])
        if not any(map(len, batches := list(map(time_range.filter, batches)))):
            raise DataError(f"no record passed {time_range}")
    return batches


def series_of(
    data: Any, times: Any, columns: ReadOptions, settings: Settings, time_range: TimeRange
) -> list[Series]:
    if is_path(data) or time_range.flag or settings.hours_flags:
        builder = SeriesBuilder()
        for records in all_within_hours(
            batches_of(data, times, columns, time_range, settings), settings
        ):
            builder.add(records)
        every = builder.series()
    else:
        _refuse_query(data, columns)
        records = to_records(data, times, columns)
        warn_of_bars_in_utc(settings, records.zone)
        every = series_in(records)
    warn_of_idle_tables(settings, [series.key for series in every])
    for series in every:
        refuse_unfit(series, settings)
    return as_mined(every, settings)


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
