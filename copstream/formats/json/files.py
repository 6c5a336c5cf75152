"""Files of JSON: one document a line, or one large document.

A document of up to 1 MiB is read whole, and its longest list holds the records. In a larger one the
first large list does. It is read in the file's order, with no `*` in --records and no fields from
around the records. An item that holds series may have 16 MiB.
"""

import contextlib
import json
import logging
import shlex
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.errors import DataError, SettingsError
from copstream.formats.fields import is_pattern, listed
from copstream.formats.json.documents import (
    MAX_DEPTH,
    TOO_DEEP,
    Documents,
    Messages,
    holds_records,
    parse,
)
from copstream.formats.json.nested import longest, tables_in
from copstream.formats.json.paths import ABSENT, flatten, lookup
from copstream.formats.json.scanner import Item, JsonText, TooLongError
from copstream.formats.json.series import Series, is_answer, keyed, series_in
from copstream.formats.options import MAX_RECORD, TOO_LONG, ReadOptions
from copstream.formats.text import blocks
from copstream.formats.text_input import TextInput

log = logging.getLogger("copstream")

_SAMPLE = 500
_SERIES_SAMPLE = 20
_LARGE = MAX_RECORD // 4  # in a document over the limit, a member of this size holds the records
_LARGEST_SERIES = 16 * MAX_RECORD


def read_lines(text: TextInput) -> Iterator[Records]:
    documents, decode = Documents(text.options, text.builder), text.decode
    sample: list[Any] = []
    for line in text.head.split(b"\n", _SAMPLE)[:_SAMPLE]:
        with contextlib.suppress(DataError):
            document = parse(line if line.isascii() else decode(line).encode())
            sample += documents.unwrap(document)
    documents.learn(sample, text.ended)
    for block in blocks(text.chunks):
        if block.too_long:
            documents.builder.reject(block.line, TOO_LONG, block.data)
        else:
            data = block.data if block.data.isascii() else decode(block.data).encode()
            lines = {
                n: line for n, line in enumerate(data.split(b"\n"), block.line) if line.strip()
            }
            count = len(lines)
            documents.add_all(
                Messages(list(lines), list(lines.values()), [None] * count, [NO_TIME] * count)
            )
        records = documents.builder.take()
        records.unfinished = block.unfinished
        yield records


def read_document(text: TextInput) -> Iterator[Records]:
    """An array of records, an object that wraps them, or objects in a row."""
    if text.carried.following:
        raise SettingsError("--follow cannot read one JSON document as it grows; write JSON Lines")
    documents = Documents(text.options, text.builder)
    around: dict[str, Any] = {}
    items = _opened(_items(JsonText(text.chunks), documents, around), text.options)
    batch = list(islice(items, _SAMPLE))
    if not batch and documents.options.records:
        raise SettingsError(f"--records: there are none at {documents.options.records!r}")
    documents.learn([item for _, item, _, _ in batch], len(batch) < _SAMPLE, around)
    while batch:
        for line, item, source, key in batch:
            documents.add(line, item, source, key)
        yield documents.builder.take()
        batch = list(islice(items, 10 * _SAMPLE))


def _opened(
    items: Iterator[Item], options: ReadOptions
) -> Iterator[tuple[int, Any, str, str | None]]:
    """The items with their keys. If they are series and not records, their points instead."""
    first = list(islice(items, _SERIES_SAMPLE))
    if any(isinstance(item, dict) and series_in(item, options) for _, item, _ in first):
        for line, point, key in keyed(
            _with_values(_series(chain(first, items), options), options), options
        ):
            yield line, point, json.dumps(point), key
    else:
        yield from ((*item, None) for item in chain(first, items))


def _series(items: Iterator[Item], options: ReadOptions) -> Iterator[tuple[int, Series]]:
    for line, item, source in items:
        found = series_in(item, options)
        if not found:
            log.warning("line %d: a series with no timed points is left out: %.80r", line, source)
        yield from ((line, series) for series in found)


def _with_values(
    found: Iterator[tuple[int, Series]], options: ReadOptions
) -> Iterator[tuple[int, Series]]:
    """Without the series that have none of the fields of --value."""
    names = options.value_fields
    if not names or options.exclude or any(map(is_pattern, names)):
        yield from found
        return
    others: dict[str, None] = {}
    count, passed, example = 0, 0, ""
    for line, series in found:
        if any(lookup(point, name) is not ABSENT for point in series.points for name in names):
            count += 1
            yield line, series
        else:
            passed += 1
            others |= dict.fromkeys(flatten(series.points[0]))
            example = example or f"on line {line} with the fields {listed(list(others))}"
    if passed and not count:
        raise SettingsError(f"there is no field {names[0]!r}; there are {listed(list(others))}")
    if passed:
        log.warning(
            "%d series without %r left out, the first %s; see --value", passed, names[0], example
        )


def _items(text: JsonText, documents: Documents, around: dict[str, Any]) -> Iterator[Item]:
    """Where the records lie inside the file's one document, `around` gets its members."""
    options, alone = documents.options, True
    while text.skip():
        if text.next_character() == "[" and not options.records:
            yield from _array(text, options, 1, "")
            continue
        try:
            line, document, source = text.value()
        except TooLongError:
            try:
                yield from _inside(text, options, 1)
            except _UnreadRestError as error:
                log.warning("%s, so what follows the records is left out", error)
                return
            alone = False
            continue
        alone = alone and not text.skip()
        if alone and isinstance(document, dict):
            around |= document
        if options.records:
            yield from _spelt(line, documents.unwrap(document))
        elif alone and is_answer(document, options):
            yield line, document, source
        elif alone and (tables := tables_in(document, options)):
            yield from _spelt(line, longest(tables))
        else:
            yield line, document, source


def _spelt(line: int, records: list[Any]) -> Iterator[Item]:
    return ((line, record, json.dumps(record)) for record in records)


def _array(text: JsonText, options: ReadOptions, depth: int, way: str) -> Iterator[Item]:
    """An item that is a list of records counts as those."""
    if depth > MAX_DEPTH:
        raise DataError(f"line {text.line}: {TOO_DEEP}")
    for number in text.members():
        try:
            line, item, source = text.value()
        except TooLongError:
            member, line = f"{way}.{number}" if way else number, text.line
            if text.next_character() == "[":
                yield from _only_records(_array(text, options, depth + 1, member))
                continue
            item = _LargeItem(text).read(depth, member)
            if not series_in(item, options):
                raise
            yield line, item, member
        else:
            yield from _spelt(line, item) if holds_records(item) else [(line, item, source)]


class _LargeItem:
    """Reads an item that is too long for a record, but may hold series."""

    def __init__(self, text: JsonText) -> None:
        self.text, self.size, self.outermost_list = text, 0, ""

    def read(self, depth: int, way: str) -> Any:
        text = self.text
        try:
            _, item, source = text.value()
        except TooLongError:
            if (opening := text.next_character()) not in "[{" or depth > MAX_DEPTH:
                raise
            if opening == "[":
                self.outermost_list = self.outermost_list or way
            members = {name: self.read(depth + 1, f"{way}.{name}") for name in text.members()}
            return list(members.values()) if opening == "[" else members
        self.size += max(len(source), 16)
        if self.size > _LARGEST_SERIES:
            hint = f"; give --records {shlex.quote(self.outermost_list)}" * bool(
                self.outermost_list
            )
            raise DataError(f"line {text.line}: {TOO_LONG}, and that of 16 MiB for series{hint}")
        return item


class _UnreadRestError(Exception):
    """The records were read, but not the text after them."""


def _only_records(items: Iterator[Item]) -> Iterator[Item]:
    """A long list of bare values may be one column of several, or the padding of one record."""
    for item in items:
        if not isinstance(item[1], dict | list):
            raise DataError(f"line {item[0]}: {TOO_LONG}; --records can name a list inside it")
        yield item


def _inside(text: JsonText, options: ReadOptions, depth: int, way: str = "") -> Iterator[Item]:
    """The list at `path` in a document over the limit, or with no path its first large list."""
    path = options.records
    refusal = DataError(f"line {text.line}: {TOO_DEEP if depth > MAX_DEPTH else TOO_LONG}")
    if text.next_character() == "[" and path in (None, way):
        if path is None:
            log.info("reading the records at %s; see --records", way)
        items = _array(text, options, depth, way)
        yield from items if path else _only_records(items)
        return
    if text.next_character() not in "[{" or depth > MAX_DEPTH:
        raise refusal
    for name in (members := text.members()):
        member = f"{way}.{name}" if way else name
        if f"{path}.".startswith(f"{member}.") if path else text.is_longer_than(_LARGE):
            yield from _inside(text, options, depth + 1, member)
            _pass_rest(text, members, depth, way, is_chosen=path is not None)
            return
        text.pass_value(depth)
    if path is None:
        raise refusal


def _pass_rest(
    text: JsonText, members: Iterator[str], depth: int, way: str, is_chosen: bool
) -> None:
    try:
        for name in members:
            if not is_chosen and text.next_character() in "[{" and text.is_longer_than(_LARGE):
                is_chosen, member = True, f"{way}.{name}" if way else name
                log.warning("%.80r is large too, and is left out; see --records", member)
            text.pass_value(depth)
    except DataError as error:
        raise _UnreadRestError(error) from None
