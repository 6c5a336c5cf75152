"""Writes batches of columns as one Parquet or CSV file."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from copstream.base.text import spreadsheet_text
from copstream.base.times import iso
from copstream.errors import SettingsError


def table_format(path: str) -> str:
    if path == "-" or path.lower().endswith(".csv"):
        return "csv"
    if path.lower().endswith((".parquet", ".pq")):
        return "parquet"
    raise SettingsError(f"the output must end in .parquet or .csv, or be - for CSV, not {path}")


class TableWriter:
    def __init__(self, file: IO[bytes], kind: str) -> None:
        self._file, self._kind = file, kind
        self._writer: Any = None

    def write(self, columns: Mapping[str, Any]) -> None:
        """Takes numpy arrays. NaN and NaT are written as missing."""
        table = pa.table({name: self._array(cells) for name, cells in columns.items()})
        if self._writer is None:
            make = csv.CSVWriter if self._kind == "csv" else parquet.ParquetWriter
            self._writer = make(self._file, table.schema)
        self._writer.write_table(table)

    def _array(self, cells: Any) -> Any:
        if cells.dtype.kind == "M" and self._kind == "csv":
            return pa.array(map(iso, cells.view(np.int64).tolist()), pa.string())
        if cells.dtype.kind == "M":
            return pa.array(cells, pa.timestamp("ns", "UTC"), mask=np.isnat(cells))
        if cells.dtype != object:
            return pa.array(cells, mask=np.isnan(cells) if cells.dtype.kind == "f" else None)
        if self._kind == "csv":
            safe = {text: text and spreadsheet_text(text) for text in set(cells)}
            cells = [safe[text] for text in cells]
        return pa.array(cells, pa.string())

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
