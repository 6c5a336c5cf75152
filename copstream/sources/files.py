"""Files and standard input."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from copstream.errors import DataError
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader
from copstream.formats.records import Records
from copstream.ports import Source
from copstream.sources.streams import read_chunks


class FileSource(Source):
    def __init__(self, paths: Sequence[str], options: ReadOptions) -> None:
        self.paths = paths
        self.reader = Reader(options)
        self.name = ", ".join("standard input" if path == "-" else path for path in paths)
        self.size = 0 if "-" in paths else sum(Path(path).stat().st_size for path in paths)
        self.done = 0

    def share(self) -> float | None:
        return self.done / self.size if self.size else None

    def read(self, position: Any) -> Iterator[Records]:
        seen = False
        for path in self.paths:
            with sys.stdin.buffer if path == "-" else open(path, "rb") as file:
                for records in self.reader.read(self.name, read_chunks(file)):
                    seen = seen or bool(len(records) or records.rejects)
                    self.done = file.tell() if self.size else 0
                    yield records
        if not seen:
            raise DataError(f"{self.name} is empty: it holds no values")
