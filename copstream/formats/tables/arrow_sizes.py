"""Tells how far each batch of an Arrow file unpacks, which pyarrow says only by unpacking it."""

import struct
from collections.abc import Iterator
from typing import IO

_CONTINUES = b"\xff\xff\xff\xff"
_DICTIONARY, _RECORDS = 2, 3  # kinds of message


def unpacked_sizes(file: IO[bytes]) -> Iterator[int]:
    """Read only the messages' headers, which are FlatBuffers, and each buffer's first bytes."""
    file.seek(0)
    if file.read(8)[:6] != b"ARROW1":
        file.seek(0)
    while len(word := file.read(4)) == 4:
        [length] = struct.unpack("<i", file.read(4) if word == _CONTINUES else word)
        if length <= 0:
            return
        header, body = file.read(length), file.tell()
        message = _follow(header, 0)
        kind, content, stored = (_field(header, message, number) for number in (1, 2, 3))
        if kind and content and header[kind] in (_DICTIONARY, _RECORDS):
            batch = _follow(header, content)
            if header[kind] == _DICTIONARY:
                batch = _follow(header, _field(header, batch, 1))
            if _field(header, batch, 3) and (buffers := _field(header, batch, 2)):  # compressed
                yield sum(_buffer_sizes(file, body, header, _follow(header, buffers)))
        file.seek(body + (max(struct.unpack_from("<q", header, stored)[0], 0) if stored else 0))


def _buffer_sizes(file: IO[bytes], body: int, header: bytes, vector: int) -> Iterator[int]:
    for number in range(struct.unpack_from("<I", header, vector)[0]):
        offset, length = struct.unpack_from("<qq", header, vector + 4 + 16 * number)
        if length >= 8:
            file.seek(body + offset)
            yield max(struct.unpack("<q", file.read(8))[0], length)


def _follow(data: bytes, place: int) -> int:
    return place + int(struct.unpack_from("<I", data, place)[0])


def _field(data: bytes, table: int, number: int) -> int:
    """Return the place of a table's field, or 0 if it is absent."""
    index = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, index)[0]:
        return 0
    [offset] = struct.unpack_from("<H", data, index + 4 + 2 * number)
    return table + int(offset) if offset else 0
