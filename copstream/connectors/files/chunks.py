"""Files and pipes as chunks of bytes."""

import os
import queue
import select
import stat
import threading
from collections.abc import Callable
from functools import partial
from typing import IO

from copstream.base.system import files
from copstream.formats.options import MAX_RECORD
from copstream.formats.text import Chunks

IDLE = 0.1  # seconds that a source waits before it says that nothing has come


def is_regular(file: IO[bytes]) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def read_chunks(file: IO[bytes]) -> Chunks:
    """All that a pipe holds is handed over at once, with an empty chunk when it has run dry."""
    descriptor = file.fileno()
    read = partial(os.read, descriptor)
    if is_regular(file):
        yield from iter(partial(read, MAX_RECORD), b"")
    elif files.PLATFORM != "win32":
        yield from _gathered(lambda wait: bool(select.select([descriptor], [], [], wait)[0]), read)
    else:
        pipe = _ThreadedPipe(descriptor)
        try:
            yield from _gathered(pipe.is_ready, pipe.read)
        finally:
            pipe.close()


def _gathered(is_ready: Callable[[float], bool], read: Callable[[int], bytes]) -> Chunks:
    pieces: list[bytes] = []
    size, patience = 0, 0.0
    while True:
        if not is_ready(patience):
            if pieces:
                yield b"".join(pieces)
            yield b""
            pieces, size, patience = [], 0, IDLE
            continue
        piece = read(MAX_RECORD - size)
        pieces.append(piece)
        size, patience = size + len(piece), 0.0
        if size and (not piece or size == MAX_RECORD):
            yield b"".join(pieces)
            pieces, size = [], 0
        if not piece:
            return


class _ThreadedPipe:
    """Reads a pipe in a thread, for Windows, where `select` takes only sockets."""

    def __init__(self, descriptor: int) -> None:
        self._pieces: queue.Queue[bytes | OSError] = queue.Queue(16)
        self._next: bytes | OSError | None = None
        self._is_closed = False
        # The thread has its own descriptor, because closing one waits for whoever reads it.
        threading.Thread(target=self._fill, args=(os.dup(descriptor),), daemon=True).start()

    def _fill(self, descriptor: int) -> None:
        try:
            while not self._is_closed:
                self._pieces.put(piece := os.read(descriptor, 65536))
                if not piece:
                    return
        except OSError as error:
            self._pieces.put(error)
        finally:
            os.close(descriptor)

    def is_ready(self, wait: float) -> bool:
        if self._next is None:
            try:  # the thread needs a moment to get at what the pipe already holds
                self._next = self._pieces.get(timeout=max(wait, 0.005))
            except queue.Empty:
                return False
        return True

    def read(self, size: int) -> bytes:
        piece = self._next
        if isinstance(piece, OSError):
            raise piece
        assert piece is not None
        self._next = piece[size:] or None
        return piece[:size]

    def close(self) -> None:
        self._is_closed = True
        while not self._pieces.empty():  # so that the thread is not left waiting for room
            self._pieces.get()
