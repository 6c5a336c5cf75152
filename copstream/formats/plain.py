"""The formats `numbers` and `rows`: values between blanks, on lines of any length."""

import logging
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.errors import DataError, SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import AmbiguousError, is_number, read_as
from copstream.formats.options import MAX_RECORD, TOO_LONG
from copstream.formats.tables.across import LineNames, add_word, find_date_header, read_across
from copstream.formats.tables.csv import WORTH_ARROW
from copstream.formats.text import Chunks, Decoder
from copstream.formats.text_input import SAMPLE_ROWS, TextInput, UndecidedError

log = logging.getLogger("copstream")


def is_numbers(text: TextInput) -> bool:
    """Whether it is one series of bare numbers, and not a table."""
    options, numbers = text.options, text.builder.numbers
    shown = text.filled or [text.start.rstrip("-+.eE")]
    lines = [line for line in shown if not line.startswith("#")][:SAMPLE_ROWS]
    if not lines or _table_is_expected(text):
        return False
    between = r"\s*;\s*|\s+" if options.decimal == "," else r"\s*[;,]\s*|\s+"
    rows = [re.split(between, line[:20_000].rstrip(",;")) for line in lines]

    def is_value(word: str) -> bool:
        return is_number(word) or numbers.is_missing(word)

    if not all(map(is_value, rows[0][:100])):
        return False
    if len(lines) == 1:
        if len(rows[0]) > 1 and not text.final and re.search("[,;\t]", lines[0]):
            raise UndecidedError  # it may be the first row of a table
        return True
    commas = [line for line in lines if "," in line and options.decimal is None]
    _refuse_pairs(commas)
    return _is_one_series(lines[0], [len(row) for row in rows if is_value(row[0])], bool(commas))


def _table_is_expected(text: TextInput) -> bool:
    """By a flag that only a table has a use for, or because it continues one."""
    options = text.options
    flagged = options.separator or options.names_fields or options.header_line
    return bool(flagged) or len(text.carried.header) > 1


def _refuse_pairs(commas: list[str]) -> None:
    if commas and all(re.fullmatch(r"[-+]?\d+,\d+", line) for line in commas):
        raise AmbiguousError(
            f"{commas[0]!r} may be one number or two columns; "
            "give --decimal , for a number, or pick a column with --value"
        )


def _is_one_series(first: str, widths: list[int], has_commas: bool) -> bool:
    """Lines of one number each are, and so are lines of uneven length between blanks."""
    usual = max(set(widths), key=widths.count)
    if usual == 1 or not (has_commas or ";" in first or len(set(widths)) == 1):
        return True
    if "," in first or ";" in first:
        return False
    raise AmbiguousError(
        f"its lines hold {usual} numbers each; pick a column with --value, or give "
        "--format numbers for one series or --format rows for a named series a line"
    )


def read_numbers(text: TextInput) -> Iterator[Records]:
    return _read(text, "numbers")


def read_rows(text: TextInput) -> Iterator[Records]:
    return _read(text, "rows")


def _read(text: TextInput, kind: str) -> Iterator[Records]:
    options = text.options
    wanted = options.conditions.get("key") if kind == "rows" else None
    if (
        options.values
        or options.key
        or options.time not in (None, "none")
        or len(options.conditions) > bool(wanted)
    ):
        hint = "; pick a series with --where key=NAME" if kind == "rows" else ""
        raise SettingsError(f"the format {kind} has no columns to name{hint}")
    if kind == "rows" and (header := find_date_header(text)):
        batches = read_across(text, header)
    elif options.header_line:
        raise SettingsError(f"--header-line: the format {kind} finds no header on that line")
    else:
        marks = ";," if _commas_separate(text, kind == "rows") else ";"
        batches = PlainReader(text.builder, text.decode, kind == "rows", marks).read(text.chunks)
    for records in batches:
        yield records.only_keys(wanted) if wanted else records


def _commas_separate(text: TextInput, named: bool) -> bool:
    """Whether commas stand between values. Refuses or warns if each may be a decimal mark."""
    if text.options.decimal == ",":
        return False
    shown = [line[:20_000] for line in text.filled[:SAMPLE_ROWS] or [text.start]]
    lines = [line for line in shown if "," in line and not line.startswith("#")]
    words = [word for line in lines for word in re.split(r"[;\s]+", line)[named:] if "," in word]
    has_semicolons = any(";" in line for line in lines)
    if has_semicolons and words and all("." in w and read_as(w, ".") is not None for w in words):
        return False  # they group thousands, as in 3,136.46;950.10
    may_be_marks = words and all(read_as(w, ",") is not None and w[-1] != "," for w in words)
    if may_be_marks and not text.options.decimal:
        doubt = (
            f"{words[0]!r:.40} may be one number or two; "
            "give --decimal , for one number, or --decimal . for two"
        )
        if has_semicolons:
            raise AmbiguousError(doubt)
        log.warning("%s: %s. It is read as two", text.name, doubt)
    return True


class PlainReader:
    """With `named`, the first word of each line is the key of the values after it."""

    def __init__(self, builder: RecordsBuilder, decode: Decoder, named: bool, marks: str) -> None:
        self.builder = builder
        self.decode = decode
        self.named = named
        self.marks = marks  # that separate values, besides blanks
        self.between = re.compile(rf"\s*[{self.marks}]\s*|\s+")
        builder.numbers.mark = builder.numbers.mark or "."
        self.line = 1
        self.names = LineNames(builder.origin)
        self.key: str | None = None
        self.in_comment = False
        self.rest = b""

    def read(self, chunks: Chunks) -> Iterator[Records]:
        for data, values in self._parsed_ahead(self._pieces(chunks)):
            self.line += getattr(data, "lines", 0)
            if values is None or self.in_comment:
                yield self._read_words(data)
            else:
                self.line += len(values)
                places = np.arange(self.line - len(values), self.line)
                yield Records(values[:, None], origin=self.builder.origin, places=places)
        if len(self.rest) > MAX_RECORD:
            raise DataError(f"line {self.line}: {TOO_LONG}")
        if self.rest:
            records = self._read_words(self.rest)
            records.unfinished = True
            yield records

    def _pieces(self, chunks: Chunks) -> Chunks:
        """Whole words. It ends early at one that is over the limit, and leaves it in `rest`."""
        for chunk in chunks:
            data = self.rest + chunk
            end = data.rfind(b"\n") + 1 or self._last_break(data)
            self.rest = data[end:]
            yield data[:end] if chunk or self.rest else chunk  # an empty one may stand for lines
            if len(self.rest) > MAX_RECORD:
                return

    def _last_break(self, data: bytes) -> int:
        """Where a line can be cut: after the whole separator before its last word."""
        if not self.named and data[-1:] == b" " and data[-2:-1].isdigit():
            return len(data)  # a value from a slow pipe is not kept waiting for the next
        separators = f" \t{self.marks}".encode()
        return max(map(data.rstrip(separators).rfind, separators)) + 1

    def _parsed_ahead(self, pieces: Chunks) -> Iterator[tuple[bytes, Floats | None]]:
        """Each piece, with its values if pyarrow has read it. Large ones are read two at a time."""
        waiting: deque[tuple[bytes, Future[Floats | None]]] = deque()

        def finished(leaving: int) -> Iterator[tuple[bytes, Floats | None]]:
            while len(waiting) > leaving:
                data, values = waiting.popleft()
                yield data, values.result()

        with ThreadPoolExecutor(2, "copstream-parser") as pool:
            try:
                for data in pieces:
                    if len(data) > WORTH_ARROW and data.endswith(b"\n") and not self.named:
                        from copstream.formats.tables.arrow import parse_numbers

                        waiting.append(
                            (data, pool.submit(parse_numbers, data, self.builder.numbers))
                        )
                        yield from finished(2)
                    else:
                        yield from finished(0)
                        yield data, None
            except DataError:  # as from a damaged archive: what came before it still counts
                yield from finished(0)
                raise
            yield from finished(0)

    def _read_words(self, data: bytes) -> Records:
        for number, text in enumerate(self.decode(data).split("\n")):
            if number:
                self.line, self.key, self.in_comment = self.line + 1, None, False
            text = text.strip().removesuffix(self.marks[-1]).removesuffix(";")
            self.in_comment = self.in_comment or text.startswith("# ") or text == "#"
            if text and not self.in_comment:
                self._read_line(self.between.split(text.rstrip()))
        return self.builder.take()

    def _read_line(self, words: list[str]) -> None:
        if self.named and self.key is None:
            self.key = words.pop(0).strip('"')
            self.names.add(self.key, self.line)
        for word in words:
            add_word(self.builder, self.line, word.strip('"'), self.key, NO_TIME)
