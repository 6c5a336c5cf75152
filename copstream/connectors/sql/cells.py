"""A driver's cells as arrays of pyarrow, which are read a column at once.

They are made from buffers, because pyarrow's own conversion imports pandas.
"""

import contextlib
import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.times import TimeParser
from copstream.formats.fields import Fields
from copstream.formats.tables.arrow import columns_to_records
from copstream.formats.tables.columns import row_by_row


def to_records(
    cells: Sequence[list[Any]], fields: Fields, builder: RecordsBuilder, first_place: int
) -> Records:
    """`cells` has a list for each of `fields.used`."""
    columns = dict(zip(fields.used, cells, strict=True))
    arrays = {name: _array(name, each, fields, builder) for name, each in columns.items()}
    records = None
    if all(array is not None for array in arrays.values()):
        records = columns_to_records(arrays, fields, builder, first_place)
    return row_by_row(columns, fields, builder, first_place) if records is None else records


def _array(name: str, cells: list[Any], fields: Fields, builder: RecordsBuilder) -> Any:
    """None if the cells must be read one by one."""
    kinds, is_label = set(map(type, cells)), name in fields.keys or name in fields.where
    if kinds == {str}:
        if name in fields.time and not is_label:
            return _timestamps(_texts(cells), builder.time_parser)
        return _texts(cells)
    if kinds == {int}:
        with contextlib.suppress(OverflowError):
            return _numbers(np.array(cells, np.int64))
    elif not is_label and kinds <= (
        {float} if name in fields.time else {float, int, Decimal, NoneType}
    ):
        return _numbers(np.array(cells, np.float64))
    return None


def _numbers(cells: Any) -> Any:
    kind = pa.from_numpy_dtype(cells.dtype)
    return pa.Array.from_buffers(kind, len(cells), [None, pa.py_buffer(cells)])


def _texts(cells: list[str]) -> Any:
    joined = "".join(cells)
    sizes = map(len, cells) if joined.isascii() else map(len, map(str.encode, cells))
    ends = np.zeros(len(cells) + 1, np.int64)
    np.cumsum(np.fromiter(sizes, np.int64, len(cells)), out=ends[1:])
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.large_string(), len(cells), buffers)


def _timestamps(texts: Any, parser: TimeParser) -> Any:
    """The texts as they are, unless all of them are ISO 8601 of a known zone."""
    kinds = [pa.timestamp("ns", "UTC")] + [pa.timestamp("ns")] * (parser.zone is dt.UTC)
    for kind in kinds if parser.format is None else ():
        with contextlib.suppress(pa.ArrowInvalid):
            texts[:1].cast(kind)  # because a failure is slow for every cell
            return texts.cast(kind)
    return texts
