"""Files of line protocol, and of key=value pairs."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from copstream.base.records import Records
from copstream.errors import DataError
from copstream.formats.fields import is_pattern
from copstream.formats.json.documents import Documents
from copstream.formats.logs.influx import parse_line
from copstream.formats.logs.pairs import parse_pairs
from copstream.formats.options import TOO_LONG
from copstream.formats.text import blocks
from copstream.formats.text_input import TextInput

Parsed = tuple[dict[str, Any], str | None]  # a line's fields, and its key


def read_influx(text: TextInput) -> Iterator[Records]:
    named = text.options.label_fields

    def parse(line: str) -> Parsed:
        point = parse_line(line)
        return point.document(named), point.key

    return _read(text, parse)


def read_pairs(text: TextInput) -> Iterator[Records]:
    return _read(text, lambda line: (parse_pairs(line), None))


def _read(text: TextInput, parse: Callable[[str], Parsed]) -> Iterator[Records]:
    """A line that has none of the fields of --value is about something else, and is filtered."""
    documents, builder = Documents(text.options, text.builder), text.builder
    wanted = () if any(map(is_pattern, text.options.value)) else text.options.value_fields
    sample = []
    for line in filter(_is_record, text.filled):
        with contextlib.suppress(DataError):
            sample.append(parse(line)[0])
    relevant = [fields for fields in sample if not fields.keys().isdisjoint(wanted)]
    documents.learn(relevant or sample, text.ended)
    for block in blocks(text.chunks):
        if block.too_long:
            builder.reject(block.line, TOO_LONG, block.data)
        lines = [] if block.too_long else text.decode(block.data).split("\n")
        for number, line in enumerate(map(str.strip, lines), block.line):
            if not _is_record(line):
                continue
            try:
                fields, key = parse(line)
            except DataError as error:
                builder.reject(number, str(error), line)
                continue
            if wanted and fields.keys().isdisjoint(wanted):
                builder.filtered += 1
            else:
                documents.add(number, fields, line, key)
        records = builder.take()
        records.unfinished = block.unfinished
        yield records


def _is_record(line: str) -> bool:
    return bool(line) and not line.startswith("#")
