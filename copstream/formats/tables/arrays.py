"""Named arrays, of NumPy or HDF5, as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.containers import refuse_swollen
from copstream.formats.options import ReadOptions
from copstream.formats.tables.columns import (
    Columns,
    pick_table,
    read_columns,
)

_MAX_COLUMNS = 10_000
_BATCH_BYTES = 1 << 24


def read_arrays(
    arrays: Mapping[str, Any], options: ReadOptions, builder: RecordsBuilder, stored: int = 0
) -> Iterator[Records]:
    """The arrays go by their paths, and are read only a slice at a time.

    `stored` is the size of a file whose arrays may claim more values than it holds.
    """
    tables = _tables(arrays)
    if options.table is not None:
        wanted = options.table.strip("/") or "/"
        options = msgspec.structs.replace(options, table=wanted)
        if wanted in arrays:
            tables[wanted] = {wanted.rpartition("/")[2]: arrays[wanted]}
    table = tables[pick_table(tables, options)]
    for label, array in table.items():
        name = label or "the array"
        if not array.shape or sum(size > 1 for size in array.shape[1:]) > 1:
            raise DataError(f"{name} has the shape {array.shape}; a table has 1 or 2 dimensions")
        if stored:
            refuse_swollen(name, array.nbytes, stored, "save it without compression")
        if max(array.shape[1:], default=1) > _MAX_COLUMNS:
            raise DataError(f"{name} has the shape {array.shape}; save it with a row for each time")

    if len(table) == 1 and ((only := next(iter(table.values()))).dtype.names or only.ndim > 1):
        table = {"": only}  # its columns need no prefix

    def batches(rows: int, used: list[str] | None) -> Iterator[Columns]:
        width = sum(each.dtype.itemsize * max(each.shape[1:], default=1) for each in table.values())
        rows = max(1, min(rows, _BATCH_BYTES // max(width, 1)))
        for start in range(0, max(map(len, table.values())), rows):
            yield {
                name: _column(cells)
                for label, array in table.items()
                for name, cells in _split(label, array[start : start + rows])
                if used is None or name in used
            }

    yield from read_columns(batches, options, builder)


def _tables(arrays: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arrays of one length in one group make a table. It goes by the group's name if it is
    the only one there, and else by the name of its first array.
    """
    groups: dict[str, dict[int, list[str]]] = {}
    for path, array in arrays.items():
        if array.shape and array.size:
            lengths = groups.setdefault(path.rpartition("/")[0] or "/", {})
            lengths.setdefault(len(array), []).append(path)
    return {
        group if len(lengths) == 1 else paths[0]: {
            path.rpartition("/")[2]: arrays[path] for path in paths
        }
        for group, lengths in groups.items()
        for paths in lengths.values()
    }


def _split(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    """The columns of an array. With no name of its own, it lends none to them."""
    prefix = f"{name}." if name else ""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _split(prefix + field, array[field])
    elif array.size == len(array):
        yield name or "value", array.reshape(-1)
    else:
        for number, column in enumerate(array.reshape(len(array), -1).T, 1):
            yield f"{prefix}{number}", column


def _column(cells: Any) -> Any:
    if cells.dtype.kind == "M":
        return tuple(np.datetime_as_string(cells, "ns").tolist())
    if cells.dtype.kind in "iuf":
        plain = np.ascontiguousarray(cells, {"i": "i8", "u": "u8", "f": "f8"}[cells.dtype.kind])
        kind = pa.from_numpy_dtype(plain.dtype)
        return pa.Array.from_buffers(kind, len(plain), [None, pa.py_buffer(plain)])
    return tuple(
        cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
        for cell in cells.tolist()
    )
