"""Tells an input's format, and hands it to that format's module."""

import contextlib
import os
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

from copstream.base.records import Records
from copstream.base.system.lazy import load
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats import containers
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.naming import named_after
from copstream.formats.options import MAX_RECORD, ReadOptions
from copstream.formats.registry import FORMATS, UNREAD
from copstream.formats.text import Chunks, Decoder, to_utf8
from copstream.formats.text_input import Carried, TextInput, UndecidedError

_MAX_NESTING = 3  # of archives in archives


class Reader:
    """Reads the inputs of one run. They share the order of dates, the last header and units."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.time_parser = TimeParser(options.time_format, options.timezone)
        self.carried = Carried()
        self._in_archive = False  # --member is for the outermost one

    def read(
        self, name: str, chunks: Chunks, file: IO[bytes] | None = None, series: str = ""
    ) -> Iterator[Records]:
        """The records in `chunks`. `file` holds the same bytes and can seek, if it is given.

        `series` is what --key-from-file calls them, unless they are an archive.
        """
        try:
            yield from self._unpack(name, chunks, file, series, 0, containers.Meter())
        except CopstreamError as error:
            message = str(error)
            if message.startswith(name):
                raise
            raise type(error)(
                name + (", " if message.startswith("line ") else ": ") + message
            ) from None

    def _named(self, series: str, batches: Iterator[Records]) -> Iterator[Records]:
        return named_after(series, batches) if self.options.key_from_file else batches

    def _builder(self, origin: str) -> RecordsBuilder:
        numbers = NumberParser(self.options.na, self.options.decimal)
        self.carried.builder = RecordsBuilder(origin, numbers, self.time_parser)
        if not self.options.key_from_file:
            self.carried.builder.units = self.carried.units
        return self.carried.builder

    def _unpack(
        self,
        name: str,
        chunks: Chunks,
        file: IO[bytes] | None,
        series: str,
        depth: int,
        meter: containers.Meter,
    ) -> Iterator[Records]:
        first = b""
        for chunk in chunks:
            first += chunk
            if len(first) >= 8 or first[-1:].isspace():
                break
            yield Records()
        chunks = chain([first], chunks)
        if depth > _MAX_NESTING:
            raise DataError(f"archives are nested deeper than the limit of {_MAX_NESTING}")
        codec, binary = containers.codec_of(first), self._binary_format(first)
        if self.carried.following and (codec or binary):
            raise SettingsError("--follow is for plain text, not for a compressed or binary file")
        if (codec or binary) and not depth:
            chunks = meter.reading(chunks)
        if codec:
            unpacked = meter.unpacking(containers.decompressed(chunks, codec))
            yield from self._unpack(name, unpacked, None, series, depth + 1, meter)
        elif binary:
            with contextlib.nullcontext(file) if file else containers.spooled(chunks) as seekable:
                if file:
                    meter.packed = file.seek(0, os.SEEK_END)
                    file.seek(0)
                yield from self._read_binary(name, binary, seekable, series, depth, meter)
        else:
            if not self.options.encoding:
                _refuse_unread(first)
            yield from self._named(
                series, self._read_text(name, to_utf8(chunks, self.options.encoding))
            )

    def _binary_format(self, first: bytes) -> str | None:
        """The archive or format, by its mark or else as --format says."""
        if first[257:263] in (b"ustar\0", b"ustar ") and b"\0" in first[:257]:
            return "tar"
        if first.startswith(b"PK\x03\x04"):
            return "zip"
        marked = (kind for kind, each in FORMATS.items() if first.startswith(each.marks))
        named = self.options.format
        return next(marked, named if first and named and FORMATS[named].marks else None)

    def _read_binary(
        self,
        name: str,
        kind: str,
        file: IO[bytes],
        series: str,
        depth: int,
        meter: containers.Meter,
    ) -> Iterator[Records]:
        if kind in ("tar", "zip"):
            from copstream.formats import archives

            found = (archives.open_tar if kind == "tar" else archives.open_zip)(file, meter)
            if not isinstance(found, str):
                patterns = () if self._in_archive else self.options.member
                outer, self._in_archive = self._in_archive, True
                try:
                    for member, own, chunks in archives.data_in(found, patterns, meter):
                        yield from self._unpack(
                            f"{name}/{member}", chunks, None, own, depth + 1, meter
                        )
                finally:
                    self._in_archive = outer
                return
            kind = found
        file.seek(0)
        self.carried.format = kind
        read = load(__package__, FORMATS[kind].read)
        yield from self._named(series, read(file, self.options, self._builder(f"{name}, row")))

    def _read_text(self, name: str, chunks: Chunks) -> Iterator[Records]:
        """Waits for no more of a live input than it takes to tell the format."""
        pieces: list[bytes] = []
        decode, size, tried = Decoder(name), 0, 0
        for chunk in chunks:
            pieces.append(chunk)
            size += len(chunk)
            if size > MAX_RECORD or (not chunk and size > tried):
                tried = size
                if records := self._start(
                    name, b"".join(pieces), False, chain(pieces, chunks), decode
                ):
                    yield from records
                    return
            if not chunk:
                pieces.pop()
                yield Records()
        yield from self._start(name, b"".join(pieces), True, iter(pieces), decode) or ()

    def _start(
        self, name: str, head: bytes, ended: bool, chunks: Chunks, decode: Decoder
    ) -> Iterator[Records] | None:
        """The reader for text that starts with `head`, or None if that takes more to tell."""
        builder = self._builder(f"{name}, line")
        try:
            text = TextInput(name, head, ended, chunks, decode, self.options, builder, self.carried)
            recognised = (
                kind
                for kind, each in FORMATS.items()
                if each.recognise and each.needs in head and load(__package__, each.recognise)(text)
            )
            kind = self.options.format or next(recognised, "csv")
            self.carried.format = kind
            records: Iterator[Records] = load(__package__, FORMATS[kind].read)(text)
        except UndecidedError:
            return None
        return records


def _refuse_unread(head: bytes) -> None:
    for mark, name in UNREAD.items():
        if re.match(mark, head, re.DOTALL):
            raise DataError(f"this is {name}, which is not read; save its data as CSV or Parquet")
