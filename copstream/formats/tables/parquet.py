"""Parquet, a batch of the used columns at a time."""

from collections.abc import Iterator
from typing import IO

from pyarrow import parquet

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.options import ReadOptions
from copstream.formats.tables.columns import (
    Columns,
    damage_reported,
    flattened,
    read_columns,
)


def read_parquet(
    file: IO[bytes], options: ReadOptions, builder: RecordsBuilder
) -> Iterator[Records]:
    def batches(rows: int, used: list[str] | None) -> Iterator[Columns]:
        return map(flattened, table.iter_batches(rows, columns=used, use_threads=False))

    with damage_reported("Parquet file"):
        table = parquet.ParquetFile(file)
        yield from read_columns(batches, options, builder)
