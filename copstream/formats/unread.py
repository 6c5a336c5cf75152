"""Names the formats that are not read, so that a refusal says what the file is."""

import re

from copstream.errors import DataError

_MARKS = {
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


def refuse_unread(head: bytes) -> None:
    if head[:1].isdigit() and not head.startswith(b"7z"):
        return
    for mark, name in _MARKS.items():
        if re.match(mark, head, re.DOTALL):
            raise DataError(f"this is {name}, which is not read; save its data as CSV or Parquet")
