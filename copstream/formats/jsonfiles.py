"""Files of JSON: one document a line, or one large document."""

import codecs
import contextlib
import json
import logging
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from copstream.errors import DataError
from copstream.formats.documents import (
    TOO_DEEP,
    Documents,
    Messages,
    check_depth,
    holds_records,
    parse,
)
from copstream.formats.options import MAX_RECORD, TOO_LONG
from copstream.formats.records import Records
from copstream.formats.text import OR_WINDOWS, Chunks, Decoder, blocks
from copstream.times import NO_TIME

log = logging.getLogger("copstream")

_SAMPLE = 500
_BETWEEN = re.compile(r"[\s,]*")
# An object whose list of records follows a few plain fields, as in {"symbol": "X", "data": [{
_WRAPPER = re.compile(
    r'\{(?:\s*"[^"]*"\s*:\s*(?:"[^"]*"|[^][{},"]+|\{[^][{}]*\})\s*,)*+\s*"[^"]*"\s*:\s*\[(?=\s*\{)'
)


def is_wrapped(head: str) -> bool:
    return bool(_WRAPPER.match(head.lstrip()))


def read_lines(
    head: bytes, ended: bool, chunks: Chunks, documents: Documents, decode: Decoder
) -> Iterator[Records]:
    sample: list[Any] = []
    for line in head.split(b"\n", _SAMPLE)[:_SAMPLE]:
        with contextlib.suppress(DataError):
            document = parse(line if line.isascii() else decode(line).encode())
            sample += document if holds_records(document) else [document]
    documents.learn(sample, ended)
    for block in blocks(chunks):
        if block.too_long:
            documents.collector.reject(block.line, TOO_LONG, block.data)
        else:
            data = block.data if block.data.isascii() else decode(block.data).encode()
            lines = {
                n: line for n, line in enumerate(data.split(b"\n"), block.line) if line.strip()
            }
            count = len(lines)
            documents.add_all(
                Messages(list(lines), list(lines.values()), [None] * count, [NO_TIME] * count)
            )
        records = documents.collector.take()
        records.unfinished = block.unfinished
        yield records


def read_document(chunks: Chunks, documents: Documents) -> Iterator[Records]:
    """An array of records, an object that wraps one or holds columns, or objects in a row."""
    items = _items(chunks)
    batch = list(islice(items, _SAMPLE))
    documents.learn([item for _, item, _ in batch], len(batch) < _SAMPLE)
    while batch:
        for line, item, text in batch:
            documents.add(line, item, text)
        yield documents.collector.take()
        batch = list(islice(items, 10 * _SAMPLE))


def _items(chunks: Chunks) -> Iterator[tuple[int, Any, str]]:
    text = _Text(chunks)
    while text.skip():
        wrapper = _WRAPPER.match(text.buffer, text.at)
        if wrapper or text.buffer[text.at] == "[":
            text.move(wrapper.end() if wrapper else text.at + 1)
            while text.skip() and text.buffer[text.at] != "]":
                yield text.value()
            if not text.skip():
                raise DataError(f"line {text.line}: the JSON ends inside an array")
            text.move(text.at + 1)
            if wrapper:
                if re.search(r"\[\s*\{", text.buffer[text.at :]):
                    log.warning(
                        "only the JSON's first list of records is read, to line %d", text.line
                    )
                return
            continue
        line, item, source = text.value()
        columns = (
            {n: v for n, v in item.items() if isinstance(v, list)} if isinstance(item, dict) else {}
        )
        if len({len(column) for column in columns.values()}) == 1 and not text.skip():
            for cells in zip(*columns.values(), strict=True):
                record = dict(zip(columns, cells, strict=True))
                yield line, record, json.dumps(record)
        else:
            yield line, item, source


class _Text:
    """A view of the input that always reaches a whole record ahead."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks: Chunks | None = chunks
        self._decoder = codecs.getincrementaldecoder("utf-8")(OR_WINDOWS)
        self._json = json.JSONDecoder()
        self.buffer, self.at, self.line = "", 0, 1

    def move(self, to: int) -> None:
        self.line += self.buffer.count("\n", self.at, to)
        self.at = to

    def skip(self) -> bool:
        """Move to the next token, and say whether there is one."""
        while True:
            between = _BETWEEN.match(self.buffer, self.at)
            self.move(between.end() if between else self.at)
            if self._chunks is None or len(self.buffer) - self.at > MAX_RECORD:
                return self.at < len(self.buffer)
            chunk = next(self._chunks, None)
            if chunk is None:
                self._chunks = None
            self.buffer = self.buffer[self.at :] + self._decoder.decode(chunk or b"", chunk is None)
            self.at = 0

    def value(self) -> tuple[int, Any, str]:
        line = self.line
        try:
            item, end = self._json.raw_decode(self.buffer, self.at)
            source = self.buffer[self.at : end]
            if len(source) > MAX_RECORD:
                raise DataError(TOO_LONG)
            check_depth(source.encode())
        except json.JSONDecodeError as error:
            cut = error.pos - self.at > MAX_RECORD - 20 or error.msg.startswith("Unterminated")
            if cut and self._chunks is not None:
                raise DataError(f"line {line}: {TOO_LONG}") from None
            line += self.buffer.count("\n", self.at, error.pos)
            raise DataError(f"line {line}: this is not JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            reason = TOO_DEEP if isinstance(error, RecursionError) else error
            raise DataError(f"line {line}: {reason}") from None
        self.move(end)
        return line, item, source
