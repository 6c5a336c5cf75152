"""JSON Lines, to standard output or a file."""

import contextlib
import logging
import os
import stat
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import msgspec

from copstream.connectors.files.chunks import is_regular
from copstream.connectors.registry import is_address
from copstream.errors import CopstreamError, SettingsError, StateError
from copstream.ports import Sink

log = logging.getLogger("copstream")

encode_lines = msgspec.json.Encoder().encode_lines


class StdoutSink(Sink):
    def write(self, events: Sequence[Any]) -> None:
        sys.stdout.buffer.write(encode_lines(events))
        sys.stdout.buffer.flush()


class FileSink(Sink):
    """Writes on from `length`. What the file held past that goes only once the run is under way."""

    def __init__(self, path: str, append: bool = False) -> None:
        self.path = os.path.abspath(path)
        self._file = open(path, "ab" if _identity(path) is None else "a+b", buffering=0)  # noqa: SIM115
        self._rewinds = is_regular(self._file)
        self.length = self._last_line_end() if append and self._rewinds else 0
        self._synced = -1
        self._cut = not self._rewinds

    def _last_line_end(self) -> int:
        end = os.fstat(self._file.fileno()).st_size
        while end:
            start = self._file.seek(max(end - 65536, 0))
            if found := self._file.read(end - start).rfind(b"\n") + 1:
                return start + found
            end = start
        return 0

    def write(self, events: Sequence[Any]) -> None:
        data = memoryview(encode_lines(events))
        try:
            if not self._cut:
                self._file.truncate(self.length)
                self._cut = True
            size = len(data)
            while data:
                data = data[self._file.write(data) :]
        except BrokenPipeError:
            raise
        except OSError as error:
            if self._rewinds:
                self._file.truncate(self.length)  # leave no half line
            raise CopstreamError(f"cannot write to {self.path}: {error.strerror}") from None
        self.length += size

    def flush(self) -> None:
        self.write(())
        if self._rewinds and self._synced != self.length:
            os.fsync(self._file.fileno())
            self._synced = self.length

    def mark(self) -> tuple[int, int]:
        """The length so far, and a checksum of the bytes just before it."""
        return self.length, self._checksum(self.length)

    def rewind(self, mark: tuple[int, int]) -> None:
        length, checksum = mark
        if length and not os.fstat(self._file.fileno()).st_size:
            log.warning("%s is new or emptied, so it lacks what earlier runs wrote", self.path)
        elif self._checksum(length) == checksum:
            self.length = length
        else:
            raise StateError(
                f"{self.path} is not the file that the saved run wrote to; "
                "put that one back, or move this one away"
            )

    def _checksum(self, length: int) -> int:
        self._file.seek(max(length - 256, 0))
        return zlib.crc32(self._file.read(min(length, 256)))

    def close(self) -> None:
        self._file.close()


def refuse_overwriting(inputs: Sequence[str], outputs: Sequence[str | None]) -> None:
    """No output may be an input, or another output."""
    taken = {_identity(0 if path == "-" else path) for path in inputs}
    for path in outputs:
        if path and path != "-" and not is_address(path) and (identity := _identity(path)):
            if identity in taken:
                raise SettingsError(f"{path} is already an input or an output of this run")
            taken.add(identity)


def _identity(path: str | int) -> object:
    """None for what is not a plain file, such as /dev/null."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(str(path))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole. `-` is standard output."""
    if path == "-" or _identity(path) is None:
        with open(sys.stdout.fileno() if path == "-" else path, "wb", closefd=path != "-") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise SettingsError(f"there is no folder {Path(path).parent} to write {target.name} into")
    partial = target.with_name(f".{target.name[:200]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        if error.filename not in (None, str(partial)):
            raise
        raise CopstreamError(f"cannot write to {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)
