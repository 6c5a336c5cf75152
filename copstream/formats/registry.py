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
