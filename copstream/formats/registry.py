"""The table of formats. It loads none of them, so that `--help` can list them quickly."""

from typing import NamedTuple


class Format(NamedTuple):
    """`read` and `recognise` name a function in this package, as `module:function`.

    A format with `marks` is binary, and its files start with one of them. Its `read` takes a file
    that can seek, the `ReadOptions` and a `RecordsBuilder`. For any other format, both functions
    take a `TextInput`. Without `recognise`, a text format is read only when --format names it.
    `recognise` is not even loaded for text whose start lacks the bytes `needs`.
    """

    read: str
    recognise: str | None = None
    marks: tuple[bytes, ...] = ()
    needs: bytes = b""


# Text is tried against these from the top. What none recognises is read as csv.
FORMATS = {
    "csv": Format("tables.opening:read_csv"),
    "jsonl": Format("json.files:read_lines", "json.detect:is_lines"),
    "json": Format("json.files:read_document", "json.detect:is_document"),
    "parquet": Format("tables.parquet:read_parquet", marks=(b"PAR1\x15",)),
    "xlsx": Format("tables.xlsx:read_xlsx", marks=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    "feather": Format("tables.feather:read_feather", marks=(b"ARROW1\0", b"\xff\xff\xff\xff")),
    "npy": Format("tables.npy:read_npy", marks=(b"\x93NUMPY",)),
    "npz": Format("tables.npy:read_npz", marks=(b"PK\x03\x04",)),
    "sqlite": Format("tables.sqlite:read_sqlite", marks=(b"SQLite format 3\0",)),
    "hdf5": Format("tables.hdf5:read_hdf5", marks=(b"\x89HDF\r\n",)),
    "html": Format("tables.html:read_html", "markup:is_html", needs=b"<"),
    "influx": Format("logs.files:read_influx", "logs.detect:is_influx", needs=b"="),
    "logfmt": Format("logs.files:read_pairs", "logs.detect:is_pairs", needs=b"="),
    "numbers": Format("plain:read_numbers", "plain:is_numbers"),
    "rows": Format("plain:read_rows"),
}

# How the files start that are not read, as patterns, so that a refusal can say what they are.
UNREAD = {
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"%PDF-": "a PDF document",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a rar archive",
    rb"\x04\x22\x4d\x18": "LZ4 data",
    rb"\x1f\x9d": "a .Z file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x08\x0e-\x1f]|ORC\n[\x00-\x08\x0e-\x1f]": "an ORC file",
    rb"CDF[\x01\x02\x05]": "a netCDF-3 file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"FEA1\x00": "a Feather file of version 1",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"TDSm[\x00-\xff]\x00": "a TDMS file",
    rb"MDF {5}\d": "an MDF file",
    rb".{8}DUCK.\x00": "a DuckDB database",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]": "a data file of R",
    rb"<stata_dta>": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS file",
    rb"RIFF....WAVE": "a WAV file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
}
