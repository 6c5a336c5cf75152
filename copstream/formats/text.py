"""Chunks of bytes to lines of UTF-8.

All through this package an empty chunk means that a live input has nothing new, and is passed on.
"""

import codecs
import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

from copstream.errors import DataError
from copstream.formats.options import MAX_RECORD

log = logging.getLogger("copstream")

Chunks = Iterator[bytes]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Skipped(bytes):
    """An empty chunk in place of whole lines that are not read."""

    lines = 0


def to_utf8(chunks: Chunks, encoding: str | None) -> Chunks:
    """The text in UTF-8 with plain line ends, in chunks of `MAX_RECORD` at most.

    Bytes in no declared or marked encoding pass as they are; `Decoder` deals with them.
    """
    decoder, started, after_return = None, False, False
    for chunk in chunks:
        if isinstance(chunk, Skipped):
            yield chunk
            continue
        if chunk and not started:
            started = True
            if name := _marked_encoding(chunk) or encoding:
                decoder = _Transcoder(name)
        if chunk and decoder:
            chunk = decoder(chunk)
        if chunk:
            split_pair = after_return and chunk.startswith(b"\n")
            after_return = chunk.endswith(b"\r")
            chunk = chunk[split_pair:].removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        for start in range(0, len(chunk) or 1, MAX_RECORD):
            yield chunk[start : start + MAX_RECORD]


class _Transcoder:
    """From a known encoding to UTF-8. It notices when the encoding cannot be the right one."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        self._started = self._warned = False

    def __call__(self, chunk: bytes) -> bytes:
        wrong = DataError(f"the text is not in {self._encoding}; see --encoding")
        try:
            text = self._decoder.decode(chunk)
        except UnicodeError:
            raise wrong from None
        has_lines = not self._started and 0 not in chunk and re.search(rb"[ -~]{3}\r?\n", chunk)
        if has_lines and "\n" not in text:
            raise wrong
        self._started = True
        if not self._warned and "\ufffd" in text:
            self._warned = True
            log.warning("some of the text is not in %s; see --encoding", self._encoding)
        return text.encode(errors="replace")


def _marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:400:2], head[1:400:2]
    for name, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if 2 * high.count(0) > len(high) > 1 and 0 not in low:
            return name
    return None


def refuse_binary(head: bytes) -> None:
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x1a\x1c-\x1e]", head[:2048]))
    if controls > len(head[:2048]) // 25:
        raise DataError(
            "this is binary data in no known format, or text in another --encoding; "
            "--help lists the formats under --format"
        )


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


OR_WINDOWS = "copstream.windows-1252"
codecs.register_error(OR_WINDOWS, _as_windows)


class Decoder:
    """UTF-8, or else the code page that Western spreadsheets save in, with one notice."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._told = False

    def __call__(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            pass
        if not self._told:
            self._told = True
            log.warning(
                "%s is not UTF-8, so it is read as Windows-1252; see --encoding", self._name
            )
        return data.decode("utf-8", OR_WINDOWS)


class Block(NamedTuple):
    """Whole lines, each with its line end, the first of them numbered `line`."""

    data: bytes
    line: int
    lines: int
    too_long: bool = False  # `data` is the start of one line that is over the limit
    unfinished: bool = False  # the input ended before this line did


def blocks(chunks: Chunks) -> Iterator[Block]:
    """A line over the limit is reported as soon as it is, and never held."""
    rest, line, skipping = b"", 1, False
    for chunk in chunks:
        line += getattr(chunk, "lines", 0)
        first_end = chunk.find(b"\n")
        if not skipping and len(rest) + (len(chunk) if first_end < 0 else first_end) > MAX_RECORD:
            yield Block(rest[:200], line, 1, too_long=True)
            rest, line, skipping = b"", line + 1, True
        if skipping:
            skipping = first_end < 0
            chunk = b"" if skipping else chunk[first_end + 1 :]
        end = chunk.rfind(b"\n") + 1
        data, rest = (
            (b"".join([rest, memoryview(chunk)[:end]]), chunk[end:]) if end else (b"", rest + chunk)
        )
        count = data.count(b"\n")  # numpy is faster, but would have to win the GIL back
        yield Block(data, line, count)
        line += count
    if rest:
        yield Block(rest + b"\n", line, 1, unfinished=True)
