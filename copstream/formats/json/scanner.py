"""Walks through a JSON document that is too large to hold."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from copstream.errors import DataError
from copstream.formats.json.documents import MAX_DEPTH, TOO_DEEP, check_depth
from copstream.formats.options import MAX_RECORD, TOO_LONG
from copstream.formats.text import OR_WINDOWS, Chunks

Item = tuple[int, Any, str]  # its line, its value and its text

_BETWEEN = re.compile(r"[\s,]*")


class TooLongError(DataError):
    """The value is no record, but it may wrap some."""


class JsonText:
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

    def value(self) -> Item:
        line = self.line
        try:
            item, end = self._json.raw_decode(self.buffer, self.at)
            source = self.buffer[self.at : end]
            if len(source) <= MAX_RECORD:
                check_depth(source.encode())
        except json.JSONDecodeError as error:
            cut = error.pos - self.at > MAX_RECORD - 20 or error.msg.startswith("Unterminated")
            if cut and self._chunks is not None:
                raise TooLongError(f"line {line}: {TOO_LONG}") from None
            line += self.buffer.count("\n", self.at, error.pos)
            raise DataError(f"line {line}: this is not JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            reason = TOO_DEEP if isinstance(error, RecursionError) else error
            raise DataError(f"line {line}: {reason}") from None
        if len(source) > MAX_RECORD:
            raise TooLongError(f"line {line}: {TOO_LONG}")
        self.move(end)
        return line, item, source

    def next_character(self) -> str:
        return self.buffer[self.at]

    def is_longer_than(self, size: int) -> bool:
        """Of the next value."""
        at, line = self.at, self.line
        try:
            return len(self.value()[2]) > size
        except TooLongError:
            return True
        finally:
            self.at, self.line = at, line

    def pass_value(self, depth: int) -> None:
        try:
            self.value()
        except TooLongError:
            if self.next_character() not in "[{" or depth > MAX_DEPTH:
                raise
            for _ in self.members():
                self.pass_value(depth + 1)

    def members(self) -> Iterator[str]:
        """Enter an array or an object, and stop before each member's value, with its name."""
        closing, count = "]" if self.next_character() == "[" else "}", 0
        self.move(self.at + 1)
        while self._skip_inside() != closing:
            count += 1
            name = count
            if closing == "}":
                name = self.value()[1]
                if self._skip_inside() != ":" or not isinstance(name, str):
                    raise DataError(f"line {self.line}: this is not JSON: expecting a name and ':'")
                self.move(self.at + 1)
                self._skip_inside()
            yield str(name)
        self.move(self.at + 1)

    def _skip_inside(self) -> str:
        if not self.skip():
            raise DataError(f"line {self.line}: the JSON ends inside an array or an object")
        return self.next_character()
