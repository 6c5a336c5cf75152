"""The datasets of an HDF5 file.

Attributes, such as units, are not applied.
"""

import os
from collections.abc import Iterator
from typing import IO, Any

from copstream.base.records import Records
from copstream.base.system.extras import require
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.options import ReadOptions
from copstream.formats.tables.arrays import read_arrays
from copstream.formats.tables.columns import (
    damage_reported,
)

# These keep their names, times or scales in attributes, so their bare datasets would mislead.
_DIALECTS = {
    "pandas_type": "a pandas HDFStore",
    "_NCProperties": "a netCDF-4 file",
    "scale_factor": "a netCDF-4 file",
    "_FillValue": "a netCDF-4 file",
}


def read_hdf5(file: IO[bytes], options: ReadOptions, builder: RecordsBuilder) -> Iterator[Records]:
    h5py = require("h5py", "hdf5")
    datasets: dict[str, Any] = {}

    def visit(path: str, node: Any) -> None:
        for attribute, dialect in _DIALECTS.items():
            if attribute in node.attrs:
                raise DataError(f"this is {dialect}, which is not read; save it as Parquet or CSV")
        # A dataset may point into other files, or claim any size and store nothing.
        if isinstance(node, h5py.Dataset) and not node.external and node.id.get_storage_size():
            datasets[path] = node

    with damage_reported("HDF5 file"), h5py.File(file, "r") as root:
        visit("/", root)
        root.visititems(visit)
        yield from read_arrays(datasets, options, builder, file.seek(0, os.SEEK_END))
