"""DataFrames and Series of pandas and polars, read through what the two have in common."""

import logging
from typing import Any

import msgspec
import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.convert import index_times, to_times, to_values
from copstream.base.ranges import checked
from copstream.base.records import Records
from copstream.base.series import Series, SeriesBuilder
from copstream.base.times import NO_TIME
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats.cells.numbers import NumberParser, state_of
from copstream.formats.cells.times import TimeParser, is_utc
from copstream.formats.columns import text_of
from copstream.formats.doubts import Doubts
from copstream.formats.fields import Fields, choose
from copstream.formats.indexes import doubt_index, flattened, written_times
from copstream.formats.means import means_of
from copstream.formats.options import ReadOptions
from copstream.formats.text_input import SAMPLE_ROWS
from copstream.formats.time_fields import TimeFields

log = logging.getLogger("copstream")


def is_frame(data: object) -> bool:
    return any(kind.__name__ in ("DataFrame", "LazyFrame") for kind in type(data).__mro__)


def library_of(data: object) -> str:
    return "polars" if type(data).__module__.startswith("polars") else "pandas"


def frame_records(frame: Any, options: ReadOptions) -> Records:
    """Its rows in time order, with their numbers in the frame as `places`.

    Columns are found as in a file. Besides, one called `key` is the key, and a DatetimeIndex is
    the times.
    """
    frame = frame.collect() if type(frame).__name__ == "LazyFrame" else frame
    count, has_time = len(frame), options.time is not None
    frame, options = flattened(frame, options)
    labels = {str(label): label for label in frame.columns}
    if len(labels) < len(frame.columns):
        raise DataError("two columns of the DataFrame have one name")
    times = index_times(frame) if options.time is None else None
    key = "key" if options.key is None and "key" in labels else options.key
    time = options.time if times is None else "none"
    options = msgspec.structs.replace(options, key=key, time=time)
    sample = {name: _cells(frame[label].head(SAMPLE_ROWS)) for name, label in labels.items()}
    numbers, parser = (
        NumberParser(options.na, "."),
        TimeParser(options.time_format, options.timezone),
    )
    fields = choose(sample, options, numbers, "table")
    read = {}
    for name in fields.numeric:
        column = frame[labels[name]]
        if name in fields.switches and any(state_of(cell) is not None for cell in sample[name]):
            column = list(map(numbers.state_as_number, _cells(column)))
        try:
            read[name] = to_values(column)
        except DataError as error:
            raise DataError(f"the column {name}, {error}") from None
    for name, own in fields.means.items():
        gaps = list(numbers.missing_numbers)
        read[name] = means_of([np.where(np.isin(read[n], gaps), np.nan, read[n]) for n in own])
    values = [read[name] for name in fields.values]
    records = Records(np.stack(values, 1), columns=fields.columns, origin="row")
    records.places = np.arange(len(frame))
    records.values[np.isin(records.values, list(numbers.missing_numbers))] = np.nan
    if fields.time:
        times = frame[labels[fields.time[0]]]
        if len(fields.time) > 1 or not str(times.dtype).lower().startswith("datetime"):
            parts = [_cells(frame[labels[name]]) for name in fields.time]
            cells = list(map(fields.times.join, zip(*parts, strict=True)))
            parser.learn(cells[:SAMPLE_ROWS], "+".join(fields.time), fields.zone)
            records.times, times = np.array(parser.parse_all(cells), np.int64), None
            records.zone = parser.local_zone
    if times is not None:
        records.times, records.zone = to_times(times, len(frame)), _zone_of(times)
    elif not fields.time and not has_time:
        try:
            records.times = written_times(frame, options)
        except CopstreamError as error:
            log.warning("the index is not read as times, so the rows keep their order: %s", error)
    if fields.key is not None:
        codes: dict[str | None, int] = {}
        texts_of = (map(text_of, _cells(frame[labels[name]])) for name in fields.keys)
        keys = ("/".join(row) or None for row in zip(*texts_of, strict=True))
        records.codes = np.array([codes.setdefault(name, len(codes)) for name in keys], np.int64)
        records.keys = list(codes)
    wanted = np.ones(len(frame), bool)
    for name, texts in fields.where.items():
        wanted &= [text_of(cell) in texts for cell in _cells(frame[labels[name]])]
    records = _in_time_order(records.rows(wanted))
    first = records.places[:SAMPLE_ROWS].copy()
    records.places %= max(count, 1)  # where columns were stacked
    if len(records):
        _doubt(frame, first, records, fields, numbers)
    return records


def _doubt(
    frame: Any, first: Ints, records: Records, fields: Fields, numbers: NumberParser
) -> None:
    """`first` are the earliest rows, in which series that follow one another meet."""
    head = frame.iloc[first] if hasattr(frame, "iloc") else frame[first]
    sample = {str(label): _cells(head[label]) for label in head.columns}
    if records.times is not None and not fields.time:
        sample["the index"] = records.times[: len(first)].tolist()
        fields = fields._replace(times=TimeFields(("the index",)))
    doubts = Doubts(of_frame=True)
    for doubt in (
        *doubts.of_input("the DataFrame", sample, fields, numbers, fields.key is not None),
        *doubts.of_batch(records),
    ):
        log.warning("%s", doubt)


def _zone_of(times: Any) -> str | None:
    """The zone of a column of pandas or polars, unless it is UTC."""
    kind = getattr(times, "dtype", None)
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    return None if zone is None or is_utc(str(zone)) else str(zone)


def _cells(column: Any) -> list[Any]:
    cells = column.to_list()
    return [None if type(c).__name__ in ("NAType", "NaTType") or c != c else c for c in cells]


def _in_time_order(records: Records) -> Records:
    """Rows of one time keep their order, and a row without a time stays after the row before it."""
    if records.times is None:
        return records
    timed = np.where(records.times == NO_TIME, 0, np.arange(len(records)))
    return records.rows(records.times[np.maximum.accumulate(timed)].argsort(kind="stable"))


def to_records(data: Any, times: Any, options: ReadOptions) -> Records:
    """From a DataFrame, or from the values of one series."""
    if is_frame(data):
        if times is not None:
            raise SettingsError("name a DataFrame's column of times with time=, and not times=")
        records = frame_records(data, options)
        if (ranges := records.ranges()) is not None:
            ranges[:] = checked(records.values[:, 0], ranges, records.origin, records.places)
        return records
    if options != ReadOptions():
        raise SettingsError(
            "key, time, value, high, low and exclude name columns, so they need a DataFrame"
        )
    values = to_values(data)
    records = Records(values[:, None], places=np.arange(0))
    if times is None:
        times = index_times(data)
        doubt_index(data)
    if times is not None:
        records.times, records.zone = to_times(times, len(values)), _zone_of(times)
    return records


def to_series(data: Any, times: Any, options: ReadOptions) -> list[Series]:
    return series_in(to_records(data, times, options))


def series_in(records: Records) -> list[Series]:
    """Where there is just one with no key, the values are not copied."""
    if records.codes is None and not records.columns:
        return [Series(None, records.values[:, 0], records.times)]
    builder = SeriesBuilder()
    builder.add(records)
    return builder.series()


def one_series(frame: Any, times: Any, options: ReadOptions) -> tuple[Floats, Any, Floats | None]:
    """The values, times and ranges of a DataFrame that must hold one series."""
    every = to_series(frame, times, options)
    if len(every) > 1:
        raise DataError(f"a Miner takes one series, and the DataFrame has {len(every)}; see run")
    series = every[0] if every else Series(None, np.empty(0), None)
    stamps = None if series.times is None else series.times.view("datetime64[ns]")
    return series.values, stamps, series.ranges
