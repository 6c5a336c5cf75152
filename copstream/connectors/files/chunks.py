"""Files and pipes as chunks of bytes."""

import os
import select
import stat
from typing import IO

from copstream.formats.options import MAX_RECORD
from copstream.formats.text import Chunks

IDLE = 0.1  # seconds that a source waits before it says that nothing has come


def is_regular(file: IO[bytes]) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def read_chunks(file: IO[bytes]) -> Chunks:
    """All that a pipe holds is handed over at once, with an empty chunk when it has run dry."""
    descriptor = file.fileno()
    waits = not is_regular(file) and os.name == "posix"
    pieces: list[bytes] = []
    size, patience = 0, 0.0
    while True:
        if waits and not select.select([descriptor], [], [], patience)[0]:
            if pieces:
                yield b"".join(pieces)
            yield b""
            pieces, size, patience = [], 0, IDLE
            continue
        piece = os.read(descriptor, MAX_RECORD - size)
        pieces.append(piece)
        size, patience = size + len(piece), 0.0
        if size and (not piece or not waits or size == MAX_RECORD):
            yield b"".join(pieces)
            pieces, size = [], 0
        if not piece:
            return
