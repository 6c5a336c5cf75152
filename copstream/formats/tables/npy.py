"""NumPy's npy and npz files. An array of objects is a pickle, and is never loaded."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.containers import chunks_of, spooled
from copstream.formats.options import ReadOptions
from copstream.formats.tables.arrays import read_arrays
from copstream.formats.tables.columns import (
    damage_reported,
)


def read_npy(file: IO[bytes], options: ReadOptions, builder: RecordsBuilder) -> Iterator[Records]:
    with damage_reported("npy file"):
        yield from read_arrays({"": _mapped(file)}, options, builder)


def read_npz(file: IO[bytes], options: ReadOptions, builder: RecordsBuilder) -> Iterator[Records]:
    with damage_reported("npz file"), zipfile.ZipFile(file) as archive:
        arrays = {}
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if options.table in (name, None) or f"{options.table}.npy" not in archive.namelist():
                with archive.open(member) as packed, spooled(chunks_of(packed, "npz")) as unpacked:
                    arrays[name] = _mapped(unpacked)
        yield from read_arrays(arrays, options, builder)


def _mapped(file: IO[bytes]) -> Any:
    """The array, left on disk. The mapping outlives the file."""
    version = npy.read_magic(file)
    if version > (2, 0):
        raise DataError("version 3 of npy is not read; give the fields names in Latin-1")
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(file)
    if dtype.hasobject:
        raise DataError("an array of Python objects is a pickle, which copstream never loads")
    if 0 in shape or not dtype.itemsize:
        return np.empty(0)
    mapped = np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_column else "C")
    return np.asarray(mapped)
