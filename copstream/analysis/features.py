"""Computes features for each input row, from what was known at that row."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from copstream.analysis.inputs import FolderLike, batches_of, columns_named, refuse_unfit
from copstream.base.records import Records
from copstream.base.series import Series, groups_of
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import NAMED, parse_shapes
from copstream.base.system.jobs import Jobs, check_jobs
from copstream.base.tables import make_frame
from copstream.engine.arguments import (
    BarsLike,
    PeriodLike,
    Prefixes,
    RateLike,
    ShapesLike,
    TablesLike,
    WindowLike,
    make_settings,
)
from copstream.engine.engine import Engine
from copstream.engine.features import FeatureReader
from copstream.engine.selection import all_within_hours, for_each_size
from copstream.engine.settings import Settings
from copstream.engine.unmatched import warn_of_idle_tables
from copstream.errors import SettingsError
from copstream.formats.frames import library_of
from copstream.formats.time_range import TimeLike, parse_range
from copstream.results import DataFrameLike


def features(
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    prefix: Prefixes = None,
    *,
    shape: ShapesLike = None,
    tolerance: float | str | None = None,
    window: WindowLike = DEFAULTS["window"],
    context: int = DEFAULTS["context"],
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    missing: str = DEFAULTS["missing"],
    bars: BarsLike = None,
    rate: RateLike = None,
    local: str | None = None,
    hours: str | None = None,
    series: TablesLike = (),
    period: PeriodLike = None,
    times: Iterable[object] | None = None,
    key: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    high: str | None = None,
    low: str | None = None,
    jobs: int = 1,
    query: str | None = None,
    step: str | None = None,
    table: str | None = None,
    since: TimeLike = None,
    until: TimeLike = None,
) -> Any:
    """Describe each row by what was known then: the pattern, the shapes, the swing and the odds.

    No row depends on a later one, so a model can be trained on them. `docs/history.md` lists the
    columns.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        prefix: Patterns that each get a column, true while the newest keypoints make them.
        shape: Chart shapes that do. With no prefix either, every named shape does.
        window: The keypoints that the forecasts learn from.
        context: How many keypoints the column `pattern` and the odds are about.
        period: The length of the cycle that forecasts use: a number of values, a duration such as
            `"1d"`, or `"none"`. By default it is searched for.
        tolerance: How near two keypoints of a shape must be to count as level.
        min_swing: The move back that confirms a turn: `2.5`, `"0.5%"` or `"auto"`.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`.
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        missing: What a missing value does: `skip`, `break` or `error`.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`).
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars and hours follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
        series: Settings for the series whose keys match: dictionaries of `match`, `labels`, `unit`
            and settings such as `min_swing`. Later ones win.
        times: A time for each value. By default they are a pandas Series' DatetimeIndex.
        key: The DataFrame's column that names each row's series. By default one called `key`.
        time: Its column of times. By default its DatetimeIndex, or a column with a usual name.
        value: Its column of values, several of them, or a pattern such as `"T_*"`.
        exclude: Columns that a pattern should leave out.
        high: Its column of highs. With `low`, swings run between the two.
        low: Its column of lows. `value` is then `close` by default.
        query: What to ask a database, in PromQL, InfluxQL or SQL.
        step: The time between the values of a PromQL query. By default a minute.
        table: A table of an SQL database, in place of a query.
        since: Only the records from this time, or from that long ago, as in `"6h"`. A time without
            a zone is in UTC.
        until: Only the records before this time, or before that long ago.
        jobs: How many processes share the series. The result is the same.

    Returns:
        A DataFrame in the order of the input's rows: of polars if the input is, and otherwise of
        pandas, with the input's index. With several columns of values, a row has one for each.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number.

    Examples:
        >>> table = features([1, 5, 2, 5, 1], shape="double-top", context=3)
        >>> table.pattern[4], table["double-top"].tolist()
        ('2,1,2', [False, False, False, False, True])
    """
    settings = make_settings(
        *(prefix, DEFAULTS["minsup"], window, keypoints, min_swing, ties),
        missing=missing,
        context=context,
        shape=shape,
        tolerance=tolerance,
        bars=bars,
        rate=rate,
        local=local,
        hours=hours,
        series=series,
        period=period,
    ).for_command("features")
    named = columns_named(key, time, value, exclude, high, low, query=query, step=step, table=table)
    batches = batches_of(values, times, named, parse_range(since, until), settings)
    batches = [for_each_size(each, settings) for each in all_within_hours(batches, settings)]
    warn_of_idle_tables(settings, [key for each in batches if len(each) for key in each.keys])
    parts: list[dict[str, Any]] = []
    with Jobs(check_jobs(jobs)) as processes:
        add = tables_of(feature_table(settings, processes), parts.append)
        for records in batches:
            values_read, stamps = (
                records.values[:, 0],
                Series(None, records.values[:, 0], records.times).stamps(),
            )
            for name, rows in groups_of(records) if settings.series else [(None, slice(None))]:
                refuse_unfit(Series(name, values_read[rows], stamps[rows]), settings)
            add(records)
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    places = np.concatenate([records.places for records in batches])
    order = places.argsort(kind="stable")
    columns = {name: cells[order] for name, cells in joined.items()}
    library = library_of(values)
    frame = make_frame(
        {n: c.tolist() if c.dtype == object else c for n, c in columns.items()}, library
    )
    if type(values).__module__.startswith("pandas") and hasattr(values, "iloc"):
        frame.index = values.index[places[order]]  # type: ignore[union-attr, index]
    return frame


def feature_settings(settings: Settings) -> tuple[FeatureReader, Settings]:
    """Return a reader for the targets, or for every named shape, and its engines' settings."""
    if not settings.targets:
        shapes = parse_shapes(list(NAMED), settings.tolerance)
        settings = msgspec.structs.replace(settings, shapes=shapes)
    reader = FeatureReader(settings)
    if taken := {"key", "index", "time", "value", "pattern", *reader.numbers} & set(reader.flags):
        raise SettingsError(f"{min(taken)} is the name of a feature; give the shape another")
    return reader, msgspec.structs.replace(settings.only(None), emit=("forecast",))


class FeatureTable:
    """Turns batches of records into columns. It never finishes a series, which would look ahead."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._parts = functools.cache(feature_settings)
        # Series may differ in their targets and their context. The table has the columns of all.
        readers = [self._parts(each)[0] for each in settings.variants()]
        self._names = list(dict.fromkeys(name for each in readers for name in each.names))
        self._flags = list(dict.fromkeys(name for each in readers for name in each.flags))
        self._engines: dict[str | None, tuple[Engine, FeatureReader, list[int]]] = {}
        self._has_bars = any(each.bars for each in settings.variants())
        self._counts = Counter[str | None]()

    def add(self, records: Records) -> dict[str, Any]:
        """Return the features of a batch as numpy arrays, with a row for each value."""
        records = records.one_value_each()
        series = Series(None, records.values[:, 0], records.times)
        numbers = np.full((len(records), len(self._names)), np.nan)
        indexes, patterns = np.empty(len(records), np.int64), np.empty(len(records), object)
        known_at = np.empty(len(records), np.int64)
        for key, rows in groups_of(records):
            if key not in self._engines:
                reader, own = self._parts(self._settings.for_key(key))
                engine = Engine(own, key)
                engine.emits_forecasts = False  # the model is wanted, and no events
                self._engines[key] = engine, reader, list(map(self._names.index, reader.names))
            engine, reader, places = self._engines[key]
            values = np.ascontiguousarray(series.values[rows])
            stamps = np.ascontiguousarray(series.stamps()[rows])
            ranges = records.values[rows, 1:] if records.has_ranges else None
            found, patterns[rows], known_at[rows] = reader.record(engine, values, stamps, ranges)
            numbers[rows if isinstance(rows, slice) else rows[:, None], places] = found
            indexes[rows] = self._counts[key] + np.arange(len(values))
            self._counts[key] += len(values)
        columns = dict(zip(self._names, numbers.T, strict=True))
        return {
            "key": np.array(records.keys, object)[records.key_codes()],
            "index": indexes,
            "time": series.stamps().view("datetime64[ns]"),
            **({"known_at": known_at.view("datetime64[ns]")} if self._has_bars else {}),
            "value": np.where(np.isfinite(series.values), series.values, np.nan),
            "pattern": patterns,
            **columns,
            **{name: columns[name] > 0 for name in ("confirms", *self._flags)},
        }


class _SpreadTable(FeatureTable):
    """A feature table that shares the series among jobs, and restores the order of the rows."""

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings)
        self._jobs = jobs
        self._homes: dict[str | None, int] = {}
        jobs.keep(FeatureTable, settings)

    def add(self, records: Records) -> dict[str, Any]:
        records, jobs, homes = records.one_value_each(), self._jobs, self._homes
        if not len(records):
            return super().add(records)
        by_code = [homes.setdefault(key, len(homes) % jobs.count) for key in records.keys]
        numbers = np.array(by_code)[records.key_codes()]
        shares = {job: np.flatnonzero(numbers == job) for job in np.unique(numbers).tolist()}
        for job, rows in shares.items():
            jobs.call(job, "add", records.rows(rows).bare())
        parts = [jobs.receive(job, (k for k in homes if homes[k] == job)) for job in shares]
        order = np.concatenate(list(shares.values())).argsort()
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def feature_table(settings: Settings, jobs: Jobs) -> FeatureTable:
    return FeatureTable(settings) if jobs.count == 1 else _SpreadTable(settings, jobs)


def tables_of(
    table: FeatureTable, use: Callable[[dict[str, Any]], None]
) -> Callable[[Records], None]:
    """Return a function that hands the features of a batch to `use`, with a run's own indexes."""
    firsts: dict[str | None, int] = {}

    def add(records: Records) -> None:
        if records.first_indexes is not None:
            firsts.update(records.first_indexes)
            return
        columns = table.add(records)
        if firsts:
            columns["index"] += np.array([firsts.get(key, 0) for key in columns["key"]], np.int64)
        use(columns)

    return add
