"""JSON Lines, to standard output or a file."""

import errno
import logging
import os
import sys
import zlib
from collections.abc import Callable, Sequence
from typing import IO, Any

import msgspec

from copstream.base.system.files import open_shared, sync, try_lock
from copstream.connectors.files.chunks import is_regular
from copstream.connectors.files.outputs import identity_of
from copstream.errors import CopstreamError, StateError
from copstream.ports import Sink
from copstream.runtime.delivery.transport import ClosedError

log = logging.getLogger("copstream")

encode_lines = msgspec.json.Encoder().encode_lines


class StdoutSink(Sink):
    _only_encodes = True

    def write(self, events: Sequence[Any]) -> None:
        try:
            if sys.stdout is None:
                raise BrokenPipeError
            sys.stdout.buffer.write(encode_lines(events))
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise ClosedError(errno.EPIPE, "Broken pipe", "standard output") from None


class FileSink(Sink):
    """Writes on from `length`. What the file held past that goes only once the run is under way.

    If the file is emptied or renamed meanwhile, it goes on in whatever then has its name.
    """

    _only_encodes = True

    def __init__(self, path: str, append: bool = False) -> None:
        self.path = os.path.abspath(path)
        self.on_rotation: Callable[[], None] | None = None
        self._file = self._open()
        self._rewinds = is_regular(self._file)
        self.length = self._last_line_end() if append and self._rewinds else 0
        self._synced = -1
        self._cut = not self._rewinds

    def _open(self) -> IO[bytes]:
        mode = "ab" if identity_of(self.path) is None else "a+b"
        file = open_shared(self.path, mode, buffering=0)
        if is_regular(file) and not try_lock(file):
            file.close()
            raise CopstreamError(
                f"{self.path} is in use by another run; stop that one, or give each its own file"
            )
        return file

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _last_line_end(self) -> int:
        end = self._size()
        while end:
            start = self._file.seek(max(end - 65536, 0))
            if found := self._file.read(end - start).rfind(b"\n") + 1:
                return start + found
            end = start
        return 0

    def _follow_rotation(self) -> None:
        status = os.fstat(self._file.fileno())
        if identity_of(self.path) != (status.st_dev, status.st_ino):
            sync(self._file.fileno())
            old, self._file = self._file, self._open()
            old.close()
        elif status.st_size >= self.length:
            self.length = status.st_size if self._cut else self.length
            return
        log.info("%s was rotated; writing on in the new file", self.path)
        self.length, self._synced, self._cut = self._size(), -1, True
        if self.on_rotation:
            self.on_rotation()

    def write(self, events: Sequence[Any]) -> None:
        data = memoryview(encode_lines(events))
        try:
            if self._rewinds:
                self._follow_rotation()
            if not self._cut:
                self._file.truncate(self.length)
                self._cut = True
            size = len(data)
            while data:
                data = data[self._file.write(data) :]
        except BrokenPipeError:
            raise ClosedError(errno.EPIPE, "Broken pipe", self.path) from None
        except OSError as error:
            if self._rewinds and self._size() > self.length:
                self._file.truncate(self.length)  # leave no half line
            raise CopstreamError(f"cannot write to {self.path}: {error.strerror}") from None
        self.length += size

    def flush(self) -> None:
        self.write(())
        if self._rewinds and self._synced != self.length:
            sync(self._file.fileno())
            self._synced = self.length

    def mark(self) -> tuple[int, int]:
        """The length so far, and a checksum of the bytes just before it."""
        return self.length, self._checksum(self.length)

    def rewind(self, mark: tuple[int, int] | None) -> None:
        """With None, the saved run did not write here."""
        size = self._size()
        if mark is None:
            if size:
                raise StateError(
                    f"{self.path} is not empty, and the saved run did not write to it; "
                    "move it away, or name a new file"
                )
        elif mark[0] and not size:
            log.warning("%s is new or emptied, so it lacks what earlier runs wrote", self.path)
        elif mark[0] < 0 or self._checksum(mark[0]) != mark[1]:
            raise StateError(
                f"{self.path} is not the file that the saved run wrote to; "
                "put that one back, or move this one away"
            )
        else:  # a mark past the end was taken from a file that had just been emptied
            self.length = mark[0] if mark[0] <= size else self._last_line_end()

    def _checksum(self, length: int) -> int:
        self._file.seek(min(max(length - 256, 0), self._size()))
        return zlib.crc32(self._file.read(min(length, 256)))

    def close(self) -> None:
        self._file.close()
