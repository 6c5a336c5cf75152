"""The wrapper of everything that is stored: a mark, a checksum and a format version.

Its layout never changes, so any release can tell damaged state from newer state.
"""

import zlib
from typing import TypeVar

import msgspec

from copstream.errors import StateError

T = TypeVar("T")


class NewerStateError(StateError):
    pass


def seal(mark: bytes, version: int, content: msgspec.Struct) -> bytes:
    """Encode `content` for storage.

    The layout is `mark` (4 bytes), CRC-32 of the rest (4), `version` (2), then MessagePack.
    """
    number, body = version.to_bytes(2, "big"), msgspec.msgpack.encode(content)
    checksum = zlib.crc32(body, zlib.crc32(number))
    return mark + checksum.to_bytes(4, "big") + number + body  # a large body is copied only once


def unseal(data: bytes, mark: bytes, version: int, kind: type[T], name: str) -> T:
    """Check and decode sealed `data`. `name` describes it in errors."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"{name} must be bytes, not {type(data).__name__}")
    view = memoryview(data)
    if view[:4] != mark:
        raise StateError(f"{name} is damaged, or is not copstream's: it lacks the opening mark")
    if len(view) < 10 or zlib.crc32(view[8:]) != int.from_bytes(view[4:8], "big"):
        raise StateError(f"{name} is damaged: its checksum does not match; use an earlier copy")
    found = int.from_bytes(view[8:10], "big")
    if found > version:
        raise NewerStateError(
            f"{name} has format {found}, which is newer than this release's {version}; "
            "upgrade copstream"
        )
    try:
        return msgspec.msgpack.decode(view[10:], type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise StateError(f"{name} is damaged: {error}") from None
