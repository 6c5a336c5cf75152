"""The one path from named columns to records, for the formats that need no search for a header."""

import contextlib
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from copstream.base.records import Records
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.fields import Fields, listed
from copstream.formats.options import ReadOptions
from copstream.formats.tables.arrow import columns_to_records
from copstream.formats.text_input import SAMPLE_ROWS

log = logging.getLogger("copstream")

Columns = Mapping[str, Any]  # each an array of pyarrow, or a tuple of cells of any types
# Given the most rows that a batch should have, and the columns that are needed (None: all).
Batches = Callable[[int, list[str] | None], Iterable[Columns]]


def read_columns(
    batches: Batches, options: ReadOptions, builder: RecordsBuilder
) -> Iterator[Records]:
    sample: dict[str, list[Any]] = {}
    for columns in filter(_length, batches(SAMPLE_ROWS, None)):
        for name, column in columns.items():
            sample.setdefault(name, []).extend(_cells(column[:SAMPLE_ROWS]))
        if _length(sample) >= SAMPLE_ROWS:
            break
    if not sample:
        return
    fields = builder.learn(sample, options, "table")
    row = 1
    for batch in filter(_length, batches(1 << 17, fields.used)):
        columns = {name: batch[name] for name in fields.used}
        typed = all(isinstance(column, pa.Array) for column in columns.values())
        records = columns_to_records(columns, fields, builder, row) if typed else None
        if records is None:
            records = row_by_row(columns, fields, builder, row)
        row += _length(columns)
        yield records


def row_by_row(columns: Columns, fields: Fields, builder: RecordsBuilder, first: int) -> Records:
    for row, cells in enumerate(zip(*map(_cells, columns.values()), strict=True), first):
        record = dict(zip(columns, cells, strict=True))
        builder.add(row, record, fields, ",".join(map(str, cells)))
    return builder.take()


def flattened(batch: Any) -> Columns:
    """The columns of one of pyarrow's batches. Structs are opened into dotted names."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return {
        name: column.chunk(0)
        for name, column in zip(table.column_names, table.columns, strict=True)
    }


def pick_table(tables: Mapping[str, Collection[str]], options: ReadOptions) -> str:
    """The one that --table names, or else the only one that has the columns of --value."""
    names = list(tables)
    if not names:
        raise DataError("it holds no table of values")
    if options.table is not None:
        if options.table not in tables:
            raise SettingsError(f"--table: there is no {options.table!r}, only {listed(names)}")
        return options.table
    fitting = [name for name in names if options.finds_values_in(tables[name])] or names
    if len(fitting) > 1:
        raise SettingsError(f"say which table holds the values with --table: {listed(fitting)}")
    if len(names) > 1:
        log.info("reading the table %r of %s; see --table", fitting[0], listed(names))
    return fitting[0]


@contextlib.contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Libraries answer damaged bytes with errors of nearly every type."""
    try:
        yield
    except CopstreamError:
        raise
    except Exception as error:
        raise DataError(f"the {what} is damaged: {error}") from error


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def _cells(column: Any) -> list[Any]:
    if not isinstance(column, pa.Array):
        return list(column)
    if pa.types.is_temporal(column.type) and not pa.types.is_duration(column.type):
        column = column.cast(pa.string())  # Python's own types would drop nanoseconds
    cells: list[Any] = column.to_pylist()
    return cells
