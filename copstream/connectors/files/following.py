"""Waits for a file to grow, and tells a rotation from a copy."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Generator
from typing import IO

from copstream.base.system.files import open_shared
from copstream.connectors.files.anchors import Visit, checksum_of
from copstream.connectors.files.chunks import IDLE
from copstream.formats.options import MAX_RECORD
from copstream.formats.text import Chunks

log = logging.getLogger("copstream")

_HEAD, _TAIL = 4096, 64  # bytes
_COPYING = 2.0  # seconds that a file which starts like the old one may stand still


class CutLineError(Exception):
    """The file was emptied within a line, so that line's start must not be read as all of it."""


class Follower:
    """Reads from where `file` stands. `has_successor` tells whether a later file has begun."""

    def __init__(self, file: IO[bytes], visit: Visit, has_successor: Callable[[], bool]) -> None:
        self._file, self._visit, self._has_successor = file, visit, has_successor
        self._head = self._tail = b""

    @property
    def last_line(self) -> str:
        return self._tail.rpartition(b"\n")[2].decode(errors="replace")

    def chunks(self) -> Chunks:
        """They end when the file has given way to another, and has been read to its end."""
        path, is_last, has_successor = self._visit.path, False, False
        offset = os.lseek(self._file.fileno(), 0, os.SEEK_CUR)
        self._head = _read_at(self._file, 0, min(offset, _HEAD))
        self._tail = _read_at(self._file, max(offset - _TAIL, 0), min(offset, _TAIL))
        while True:
            data = _read_at(self._file, offset - len(self._tail), len(self._tail) + MAX_RECORD)
            is_intact = data.startswith(self._tail)
            if is_intact and (new := data[len(self._tail) :]):
                self._head += new[: _HEAD - len(self._head)]
                self._tail, offset = data[-_TAIL:], offset + len(new)
                yield new
                continue
            yield b""
            if is_intact and not is_last:
                time.sleep(IDLE)
                has_successor = self._has_successor()
                is_last = has_successor or self._is_replaced()
            elif has_successor:
                return
            elif (yield from self._goes_on_in_a_copy(offset)):
                log.info("%s was replaced by a longer copy; reading on in that", path)
                is_last = False
            elif not is_intact and self._tail[-1:].strip():
                raise CutLineError
            else:
                return

    def _is_replaced(self) -> bool:
        """A logger goes on writing to the renamed file until it has opened the new one."""
        with contextlib.suppress(FileNotFoundError):
            new = os.stat(self._visit.path)
            return new.st_size > 0 and not os.path.samestat(new, os.fstat(self._file.fileno()))
        return False

    def _goes_on_in_a_copy(self, offset: int) -> Generator[bytes, None, bool]:
        """Whether the file that now has the name starts with all that has been read."""
        size, grown_at, path = 0, time.monotonic(), self._visit.path
        while not size or time.monotonic() - grown_at < _COPYING:
            with contextlib.suppress(FileNotFoundError), open_shared(path) as new:
                if (now := os.fstat(new.fileno()).st_size) != size:
                    size, grown_at = now, time.monotonic()
                if not self._head.startswith(_read_at(new, 0, len(self._head))):
                    return False
                if size >= offset:
                    if checksum_of(new, offset) != self._visit.end.checksum:
                        break
                    os.dup2(new.fileno(), self._file.fileno(), inheritable=False)
                    return True
            yield b""
            time.sleep(IDLE)
        if min(size, offset) >= _HEAD:
            log.warning(
                "%s starts as it did before, but is no copy of all that was read; it is taken as a "
                "new file, so some records may count twice",
                path,
            )
        return False


def _read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    os.lseek(file.fileno(), offset, os.SEEK_SET)
    return os.read(file.fileno(), size)


def from_a_line_start(chunks: Chunks, was_cut: bool) -> Chunks:
    """Of a file that was emptied: without the rest of a cut line, and any hole before it.

    A writer that does not append leaves a hole of NULs up to where it was.
    """
    has_hole = False
    for chunk in chunks:
        if has_hole := chunk.startswith(b"\0" * 4) or has_hole:
            chunk = chunk.lstrip(b"\0")
        if chunk and was_cut:
            _, line_end, chunk = chunk.partition(b"\n")
            was_cut = not line_end
        yield chunk
        if chunk:
            break
    yield from chunks
