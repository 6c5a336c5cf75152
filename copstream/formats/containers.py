"""Compression and archives, told by their first bytes."""

import io
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any

from copstream.errors import DataError
from copstream.formats.naming import series_names
from copstream.formats.options import MAX_RECORD
from copstream.formats.text import Chunks

_CODECS = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ\x00": "xz",
    **{b"BZh%d1AY" % level: "bz2" for level in range(1, 10)},
}


def codec_of(head: bytes) -> str | None:
    return next((name for mark, name in _CODECS.items() if head.startswith(mark)), None)


def decompressed(chunks: Chunks, codec: str) -> Chunks:
    file = io.BufferedReader(_ChunkFile(chunks))
    if codec == "zstd":
        import pyarrow as pa

        return chunks_of(pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd"), codec)
    import bz2
    import gzip
    import lzma

    openers: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    return chunks_of(openers[codec](file), codec)


def chunks_of(file: Any, codec: str) -> Chunks:
    """Never more than a chunk is unpacked at a time, however far the data expands."""
    import lzma
    import zipfile

    try:
        while chunk := file.read(MAX_RECORD):
            yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"the {codec} data is damaged or cut short: {error}") from None


def spooled(chunks: Chunks) -> IO[bytes]:
    """A file that can seek, for the formats that keep their index at the end."""
    import tempfile

    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.writelines(chunks)
    file.seek(0)
    return file


def natural_order(name: str) -> str:
    """A key that sorts part2 before part10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _is_data(name: str) -> bool:
    base = name.rpartition("/")[2].lower()
    return bool(base) and not base.startswith((".", "readme", "license", "thumbs.db"))


def zip_members(file: IO[bytes]) -> Iterator[tuple[str, str, Chunks]] | None:
    """The name, series and bytes of each data file in an archive, or None for a workbook."""
    import zipfile

    def members(archive: zipfile.ZipFile) -> Iterator[tuple[str, str, Chunks]]:
        names = sorted(filter(_is_data, archive.namelist()), key=natural_order)
        for name, series in series_names(names).items():
            try:
                member = archive.open(name)
            except (RuntimeError, zipfile.BadZipFile, OSError, ValueError) as error:
                raise DataError(f"cannot unpack {name}: {error}") from None
            with member:
                yield name, series, chunks_of(member, "zip")

    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise DataError(f"the zip archive is damaged: {error}") from None
    names = archive.namelist()
    return None if "[Content_Types].xml" in names or "mimetype" in names else members(archive)


class _ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count
