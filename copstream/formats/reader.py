"""Tells an input's format, and hands it to that format's module."""

import contextlib
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

from copstream.base.records import Records
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats import containers
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.detect import json_kind, plain_kind
from copstream.formats.json.documents import Documents
from copstream.formats.json.files import read_document, read_lines
from copstream.formats.options import MAX_RECORD, TOO_LONG, ReadOptions
from copstream.formats.plain import read_plain
from copstream.formats.tables.csv import read_delimited
from copstream.formats.tables.header import SAMPLE_ROWS, Layout, find_delimiter, find_layout, split
from copstream.formats.tables.table import Table
from copstream.formats.text import Chunks, Decoder, refuse_binary, to_utf8

_ONE_COLUMN = "\x1f"  # a delimiter that no text holds
_INDEXED = (b"PAR1\x15", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # Parquet, zip and xlsx, xls
_MAX_NESTING = 3  # of archives in archives


class NoValuesError(DataError):
    """The input is a header at most."""


class Reader:
    """Reads the inputs of one run. They share the order of dates, and one may lend its header."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.time_parser = TimeParser(options.time_format, options.timezone)
        self.header: list[str] = []  # the last table's
        self.following = False  # whether the input is a file that is read as it grows

    def read(self, name: str, chunks: Chunks, file: IO[bytes] | None = None) -> Iterator[Records]:
        """The records in `chunks`. `file` holds the same bytes and can seek, if it is given."""
        try:
            yield from self._unpack(name, chunks, file, 0)
        except CopstreamError as error:
            message = str(error)
            if message.startswith(name):
                raise
            raise type(error)(
                name + (", " if message.startswith("line ") else ": ") + message
            ) from None

    def _collector(self, origin: str) -> RecordsBuilder:
        return RecordsBuilder(
            origin, NumberParser(self.options.na, self.options.decimal), self.time_parser
        )

    def _unpack(
        self, name: str, chunks: Chunks, file: IO[bytes] | None, depth: int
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
        codec, indexed = containers.codec_of(first), first.startswith(_INDEXED)
        if self.following and (codec or indexed):
            raise SettingsError("--follow is for plain text, not for a compressed or binary file")
        if codec:
            yield from self._unpack(name, containers.decompressed(chunks, codec), None, depth + 1)
        elif indexed or (first and self.options.format in ("parquet", "xlsx")):
            with contextlib.nullcontext(file) if file else containers.spooled(chunks) as seekable:
                yield from self._read_indexed(name, first, seekable, depth)
        else:
            yield from self._read_text(name, to_utf8(chunks, self.options.encoding))

    def _read_indexed(
        self, name: str, first: bytes, file: IO[bytes], depth: int
    ) -> Iterator[Records]:
        builder = self._collector(f"{name}, row")
        if first.startswith(b"PK") and (members := containers.zip_members(file)):
            for member, chunks in members:
                yield from self._unpack(f"{name}/{member}", chunks, None, depth + 1)
        elif first.startswith(b"PAR1") or self.options.format == "parquet":
            from copstream.formats.tables.parquet import read_parquet

            yield from read_parquet(file, self.options, builder)
        else:
            from copstream.formats.tables.xlsx import read_xlsx

            file.seek(0)
            yield from read_xlsx(file, self.options, builder)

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
        refuse_binary(head)
        options, builder = self.options, self._collector(f"{name}, line")
        final = ended or len(head) > MAX_RECORD
        *whole, rest = head.split(b"\n", 5 * SAMPLE_ROWS)
        lines = [
            decode(line) for line in (*whole, *([rest] if ended and b"\n" not in rest else []))
        ]
        filled = [line.strip() for line in lines if line.strip()]
        start = filled[0] if filled else rest[:100_000].decode(errors="replace").strip()
        if not start and len(head) > MAX_RECORD:
            raise DataError(
                f"line {len(whole) + 1}: {TOO_LONG}"
                if len(rest) > MAX_RECORD
                else "it starts with 1 MiB of blanks"
            )
        if not start or not (filled or final or (start[-1].isdigit() and rest[-1:] == b" ")):
            return None
        kind = options.format or json_kind(name, start, filled, final, options)
        if kind == "json" and self.following:
            raise SettingsError(
                "--follow cannot read one JSON document as it grows; write JSON Lines"
            )
        if kind == "json":
            return read_document(chunks, Documents(options, builder))
        if kind == "jsonl":
            return read_lines(head, ended, chunks, Documents(options, builder), decode)
        if kind is None and not options.names_fields and len(self.header) < 2:
            kind = plain_kind(filled or [start.rstrip("-+.eE")], builder.numbers, final, options)
        if kind == "undecided":
            return None
        if kind in ("numbers", "rows"):
            return read_plain(chunks, kind, options, builder, decode)
        if not filled:
            raise DataError(f"line {len(whole) + 1}: {TOO_LONG}")
        table = self._table(lines, builder, final and bool(filled[1:]))
        if table is not None:
            return read_delimited(chunks, table, decode)
        if final:
            line = next(number for number, text in enumerate(lines, 1) if text.strip())
            raise NoValuesError(
                f"line {line}: {start!r:.60} is not a number, and no values follow it"
            )
        return None

    def _table(self, lines: list[str], builder: RecordsBuilder, final: bool) -> Table | None:
        options = self.options
        declared = re.fullmatch(r'"?sep=([ -~\t])"?', lines[0])  # a hint that Excel understands
        delimiter = options.separator or (declared and declared[1])
        delimiter = delimiter or find_delimiter(lines, options.decimal) or _ONE_COLUMN
        rows = list(split([line + "\n" for line in lines], delimiter))
        if declared:
            rows[0] = []
        builder.numbers.wary = delimiter == ";"
        wanted = [*options.value, *filter(None, [options.time, options.key])]
        layout = find_layout(rows, builder.numbers, wanted)
        if layout is None:
            if not final:
                return None
            # No row holds a number. Read on, so that the first of them is named in the error.
            header = next(n for n, row in enumerate([*rows, ["1"]]) if row)
            names = (
                list(dict.fromkeys(cell.strip() for cell in rows[header]))
                if header < len(rows)
                else ["1"]
            )
            layout = Layout(names, names, header + 1, 0, len(names))
        if not layout.header and len(self.header) in (len(layout.names), layout.cells):
            layout = layout._replace(names=self.header, header=self.header)
        self.header = layout.names if layout.header else []
        return Table(layout, rows, options, builder, delimiter)
