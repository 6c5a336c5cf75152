"""Arrow's own format, as a file (Feather) or as a stream."""

import os
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.containers import refuse_swollen
from copstream.formats.options import ReadOptions
from copstream.formats.tables.arrow_sizes import unpacked_sizes
from copstream.formats.tables.columns import (
    Columns,
    damage_reported,
    flattened,
    read_columns,
)


def read_feather(
    file: IO[bytes], options: ReadOptions, builder: RecordsBuilder
) -> Iterator[Records]:
    def batches(rows: int, used: list[str] | None) -> Iterator[Columns]:
        for batch in _stored_batches(file):
            batch.validate(full=True)  # pyarrow trusts the offsets in a file, and would crash
            for start in range(0, len(batch), rows):
                yield flattened(batch.slice(start, rows))

    with damage_reported("Arrow file"):
        size, stored = sum(unpacked_sizes(file)), file.seek(0, os.SEEK_END)
        refuse_swollen("its columns", size, stored, "save it without compression")
        yield from read_columns(batches, options, builder)


def _stored_batches(file: IO[bytes]) -> Iterator[Any]:
    file.seek(0)
    is_stream = file.read(6) != b"ARROW1"
    file.seek(0)
    settings = pa.ipc.IpcReadOptions(use_threads=False)
    if is_stream:
        yield from pa.ipc.open_stream(file, options=settings)
        return
    reader = pa.ipc.open_file(file, options=settings)
    yield from map(reader.get_batch, range(reader.num_record_batches))
