"""Whole columns at once, through pyarrow.

Each function gives what the row-by-row path would, or None where it cannot be sure of that.
Arrays are read through their buffers, because pyarrow's own conversion imports pandas.
"""

import contextlib
import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from copstream.base.arrays import Floats, Ints
from copstream.base.records import Records
from copstream.base.times import LIMIT, UNITS
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import PADDING, NumberParser
from copstream.formats.cells.times import EPOCH_UNITS, TimeParser
from copstream.formats.columns import text_of
from copstream.formats.fields import Fields
from copstream.formats.means import means_of
from copstream.formats.tables.table import Table
from copstream.formats.text import Block
from copstream.formats.time_fields import TimeFields

_LABELS = pa.dictionary(pa.int32(), pa.string())
_NO_MARK = "\x01"


def read_block(block: Block, table: Table) -> Records | None:
    fields, layout, builder = table.fields, table.layout, table.builder
    roles = len(fields.numeric) + len(fields.time) + len(fields.where) + len(fields.keys)
    if (
        table.delimiter == " "
        or table.rejoins
        or roles > len(table.used)
        or layout.cells < table.width
        or _may_differ(block.data)
    ):
        return None
    types = dict.fromkeys(table.used, _LABELS) | {name: pa.float64() for name in fields.numeric}
    if len(fields.time) == 1:
        cells = block.data[: block.data.index(b"\n")].split(table.delimiter.encode())
        first = cells[min(table.used[fields.time[0]], len(cells) - 1)]
        types[fields.time[0]] = _time_type(first.strip(b'"'), builder.time_parser)
    numbered = {table.used[name]: kind for name, kind in types.items()}
    numbered |= {column: pa.null() for column in range(table.width, layout.cells)}
    parsed = _parse(block.data, layout.cells, numbered, table.delimiter, builder.numbers)
    if parsed is None or parsed.num_rows != block.lines:  # blank lines, or line ends in quotes
        return None
    columns = {name: parsed[str(column)].chunk(0) for name, column in table.used.items()}
    if not fields.time and all(columns[name].null_count for name in fields.numeric):
        return None  # an empty row would pass for a missing value
    return columns_to_records(columns, fields, builder, block.line)


def _may_differ(data: bytes) -> bool:
    """pyarrow knows no comments and no blank before a quote. The one-byte searches are quick."""
    return (b"#" in data and (data[:1] == b"#" or b"\n#" in data)) or (
        b'"' in data and b' "' in data
    )


def parse_numbers(data: bytes, numbers: NumberParser) -> Floats | None:
    """Whole lines of one number each."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 10)
    if numbers.mark == ".":
        # A cast takes half the time of the CSV parser, but knows no blanks and no missing values.
        offsets = np.zeros(len(ends) + 1, np.int32)
        np.subtract(ends, np.arange(len(ends)), out=offsets[1:], casting="unsafe")
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data.translate(None, b"\n"))]
        with contextlib.suppress(pa.ArrowInvalid):
            texts = pa.Array.from_buffers(pa.binary(), len(ends), buffers)
            return _values(texts.cast(pa.float64()), numbers)
    parsed = _parse(data, 1, {0: pa.float64()}, "\t", numbers)
    if parsed is None or parsed.num_rows != len(ends):
        return None
    return _values(parsed[0].chunk(0), numbers)


def _parse(
    data: bytes, cells: int, types: dict[int, Any], delimiter: str, numbers: NumberParser
) -> Any:
    names = [str(column) for column in range(cells)]
    try:
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types={str(column): kind for column, kind in types.items()},
                include_columns=[str(column) for column in types],
                null_values=list(numbers.spellings),
                decimal_point=numbers.mark or _NO_MARK,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _time_type(first: bytes, time_parser: TimeParser) -> Any:
    if first.isdigit():
        return pa.int64()
    if time_parser.format is None and first[4:5] == first[7:8] == b"-":
        if first.endswith(b"Z") or any(sign in first[10:] for sign in (b"+", b"-")):
            return pa.timestamp("ns", "UTC")
        if time_parser.zone is dt.UTC:
            return pa.timestamp("ns")
    return pa.string()


def columns_to_records(
    columns: Mapping[str, Any], fields: Fields, builder: RecordsBuilder, first_place: int
) -> Records | None:
    if fields.key_parts:
        return None
    read: dict[str, Any] = {
        name: _values(columns[name], builder.numbers) for name in fields.numeric
    }
    if any(column is None for column in read.values()):
        return None
    read |= {name: means_of([read[part] for part in own]) for name, own in fields.means.items()}
    values = [read[name] for name in fields.values]
    count = len(values[0])
    records = Records(
        np.stack(values, 1) if len(values) > 1 else values[0][:, None],
        columns=fields.columns,
        origin=builder.origin,
        places=np.arange(first_place, first_place + count),
        zone=builder.time_parser.local_zone,
    )
    if fields.key is not None:
        labelled = _labels(columns[fields.key])
        if labelled is None or "" in labelled[1]:
            return None
        records.codes, records.keys = labelled[0], list(labelled[1])
    keep = np.ones(count, bool)
    for name, wanted in fields.where.items():
        if (labelled := _labels(columns[name])) is None:
            return None
        keep &= np.array([label in wanted for label in labelled[1]])[labelled[0]]
    if fields.time:
        records.times = _times(columns, fields.times, builder.time_parser, records)
        if records.times is None:
            return None
    if fields.where:
        records = records.rows(keep)
        records.filtered = count - len(records)
    return records


def _raw(column: Any, kind: Any) -> Any:
    return np.frombuffer(column.buffers()[1], kind, column.offset + len(column))[column.offset :]


def _values(column: Any, numbers: NumberParser) -> Floats | None:
    if column.type != pa.float64():
        if not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
            return None
        column = column.cast(pa.float64(), safe=False)
    values: Floats = _raw(column, np.float64)
    if column.null_count:
        bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
        values = np.where(bits[column.offset : column.offset + len(column)], values, np.nan)
    if numbers.missing_numbers:
        values = np.where(np.isin(values, list(numbers.missing_numbers)), np.nan, values)
    return values


def _labels(column: Any) -> tuple[Ints, list[str]] | None:
    """Each cell's code, and the distinct texts that the codes stand for."""
    if column.null_count or pa.types.is_nested(column.type):
        return None
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    cells = column.dictionary.to_pylist()
    labels = [cell.strip(PADDING) if type(cell) is str else text_of(cell) for cell in cells]
    if len(set(labels)) < len(labels):
        return None
    return _raw(column.indices, str(column.type.index_type)).astype(np.int64), labels


def _times(
    columns: Mapping[str, Any], fields: TimeFields, time_parser: TimeParser, records: Records
) -> Ints | None:
    parts = [columns[name] for name in fields.names]
    column = parts[0]
    if any(part.null_count for part in parts):
        return None
    if len(parts) == 1 and (unit := _unit(column, time_parser)):
        counts: Ints = _raw(column, np.int64)
        if int(counts.min()) * unit >= -LIMIT and int(counts.max()) * unit < LIMIT:
            return counts if unit == 1 else counts * unit
        return None
    try:
        cells = zip(*(part.to_pylist() for part in parts), strict=True)
        keys = map(records.keys.__getitem__, records.key_codes().tolist())
        return np.array(list(map(time_parser.parse, map(fields.join, cells), keys)), np.int64)
    except (DataError, ValueError, OverflowError):
        return None


def _unit(column: Any, time_parser: TimeParser) -> int | None:
    """The nanoseconds in one count of a column of timestamps or epochs."""
    if pa.types.is_timestamp(column.type):
        return UNITS[column.type.unit] if column.type.tz or time_parser.zone is dt.UTC else None
    if column.type != pa.int64():
        return None
    if time_parser.format:
        return UNITS[time_parser.format] if time_parser.format in EPOCH_UNITS else None
    counts = _raw(column, np.int64)
    least, most = int(counts.min()), int(counts.max())
    for unit, low, high in _PLAIN_EPOCHS:
        if low <= least and most < high:
            return UNITS[unit]
    return None


# Ranges of integers in one unit that cannot be dates such as 20240131 or 202401311200.
_PLAIN_EPOCHS = (
    ("s", 0, 19 * 10**6),
    ("s", 21 * 10**6, 10**10),
    ("ms", 21 * 10**10, 10**13),
    ("us", 21 * 10**12, 10**16),
    ("ns", 10**16, LIMIT),
)
