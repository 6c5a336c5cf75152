"""Compression, told by its first bytes, and the limit on how far an input may unpack."""

import io
import re
import zlib
from typing import IO, Any

from copstream.errors import DataError
from copstream.formats.options import MAX_RECORD
from copstream.formats.text import Chunks

DAMAGE = (OSError, EOFError, zlib.error)

_MAX_RATIO = 250  # measured data packs some 3 to 30 times
_ALWAYS_ALLOWED = 64 << 20
_ALWAYS_READ = 256 << 20  # of a binary file, in which a constant column packs to nothing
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
    import tarfile
    import zipfile

    try:
        while chunk := file.read(MAX_RECORD):
            yield chunk
    except (*DAMAGE, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile) as error:
        raise DataError(f"the {codec} data is damaged or cut short: {error}") from None


def spooled(chunks: Chunks) -> IO[bytes]:
    """A file that can seek, for the formats that keep their index at the end."""
    import tempfile

    file = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        file.writelines(chunks)
    except BaseException:
        file.close()
        raise
    file.seek(0)
    return file


def natural_order(name: str) -> str:
    """A key that sorts part2 before part10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def refuse_swollen(what: str, size: int, packed: int, advice: str) -> None:
    """Refuse a part of a binary file that takes far more memory than the file has bytes."""
    if size > max(_ALWAYS_READ, _MAX_RATIO * packed):
        raise DataError(
            f"{what} would take {size / 1e6:,.0f} MB, which is over the limit of {_MAX_RATIO} "
            f"times the {packed / 1e6:,.1f} MB that are stored; if that is right, {advice}"
        )


class Meter:
    """Compares what one input unpacks to, at all depths together, with its own size."""

    def __init__(self) -> None:
        self.packed = 0
        self._unpacked = 0

    def reading(self, chunks: Chunks) -> Chunks:
        """In small pieces, so that what has been counted has been unpacked."""
        for chunk in chunks:
            for start in range(0, len(chunk), 1 << 16):
                piece = chunk[start : start + (1 << 16)]
                self.packed += len(piece)
                yield piece

    def unpacking(self, chunks: Chunks) -> Chunks:
        blanks = 0
        for chunk in chunks:
            self.add(len(chunk))
            blanks = blanks + len(chunk) if chunk.isspace() else 0
            if blanks > 2 * MAX_RECORD:
                raise DataError("it unpacks to more than 2 MiB of blanks in a row")
            yield chunk

    def add(self, size: int) -> None:
        self.check(size)
        self._unpacked += size

    def check(self, more: int) -> None:
        if self._unpacked + more > max(_ALWAYS_ALLOWED, _MAX_RATIO * self.packed):
            raise DataError(
                f"it unpacks to more than {_MAX_RATIO} times its size, which is the limit; "
                "if that is right, unpack it first"
            )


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
