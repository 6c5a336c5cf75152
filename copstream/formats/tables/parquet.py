"""Parquet, a batch of the used columns at a time."""

from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.options import ReadOptions
from copstream.formats.tables.arrow import columns_to_records


def read_parquet(
    file: IO[bytes], options: ReadOptions, builder: RecordsBuilder
) -> Iterator[Records]:
    try:
        yield from _read(parquet.ParquetFile(file), options, builder)
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        raise DataError(f"the Parquet file is damaged: {error}") from None


def _read(file: Any, options: ReadOptions, builder: RecordsBuilder) -> Iterator[Records]:
    first = next(file.iter_batches(200), None)
    if first is None:
        return
    sample = {name: _cells(column) for name, column in _columns(first).items()}
    fields = builder.learn(sample, options, "table")
    row = 1
    for batch in file.iter_batches(1 << 17, columns=fields.used, use_threads=False):
        columns = _columns(batch)
        records = columns_to_records(columns, fields, builder, row)
        if records is None:
            for offset, cells in enumerate(zip(*map(_cells, columns.values()), strict=True)):
                record = dict(zip(columns, cells, strict=True))
                builder.add(row + offset, record, fields, ",".join(map(str, cells)))
            records = builder.take()
        row += len(batch)
        yield records


def _columns(batch: Any) -> dict[str, Any]:
    """Struct columns are opened into dotted names."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return {
        name: column.chunk(0)
        for name, column in zip(table.column_names, table.columns, strict=True)
    }


def _cells(column: Any) -> list[Any]:
    if pa.types.is_temporal(column.type) and not pa.types.is_duration(column.type):
        column = column.cast(pa.string())  # Python's own types would drop nanoseconds
    cells: list[Any] = column.to_pylist()
    return cells
