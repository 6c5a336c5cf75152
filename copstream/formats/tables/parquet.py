"""Parquet, a batch of the used columns at a time."""

import os
from collections.abc import Iterator
from typing import IO

from pyarrow import parquet

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.containers import refuse_swollen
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
        if used:
            size = 8 * table.metadata.num_rows * len(used)
            refuse_swollen("its values", size, stored, "split the file, or save it as CSV")
        return map(flattened, table.iter_batches(rows, columns=used, use_threads=False))

    with damage_reported("Parquet file"):
        stored = file.seek(0, os.SEEK_END)
        table = parquet.ParquetFile(file)
        yield from read_columns(batches, options, builder)
