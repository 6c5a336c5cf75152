"""JSON documents to records: the lines of a file, and the messages of a live source.

Where a record lacks a field that --key, --time or --where names, the nearest object around it
supplies its own. Ids that are whole numbers order the records of one message.
"""

import contextlib
import json
import logging
import re
from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec

from copstream.base.records import Guess
from copstream.base.times import NO_TIME
from copstream.errors import DataError, SettingsError
from copstream.formats.builder import RecordsBuilder, key_of
from copstream.formats.cells.numbers import is_number
from copstream.formats.columns import Sample, text_of
from copstream.formats.fields import Fields, Origin, choose, is_pattern, listed
from copstream.formats.json.nested import records_of
from copstream.formats.json.paths import ABSENT, flatten, lookup, reach
from copstream.formats.options import MAX_RECORD, TOO_LONG, ReadOptions

log = logging.getLogger("copstream")

MAX_DEPTH = 64
TOO_DEEP = "the JSON is nested deeper than the limit of 64"
_WORTH_COLUMNS = 8
_decode = msgspec.json.Decoder().decode


class Messages(NamedTuple):
    """Each message's key and time stand in where its record has none."""

    places: Sequence[int]
    data: Sequence[bytes]
    keys: Sequence[str | None]
    times: Sequence[int]


class Plan(NamedTuple):
    """How to read documents of one shape."""

    fields: Fields
    used: list[str]
    guess: Guess | None = None


def parse(data: bytes) -> Any:
    """JSON, and the NaN and Infinity that many writers let into it. Raises `DataError`."""
    if len(data) > MAX_RECORD:
        raise DataError(TOO_LONG)
    if len(data) > 2 * MAX_DEPTH:
        check_depth(data)
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError):
        try:
            return json.loads(data.decode("utf-8-sig"))
        except ValueError as error:
            raise DataError(
                f"this is not JSON or a number: {getattr(error, 'msg', error)}"
            ) from None


def check_depth(data: bytes) -> None:
    if data.count(b"[") + data.count(b"{") > MAX_DEPTH:
        depth = 0
        for token in re.findall(rb'"(?:[^"\\]++|\\.)*+"?|[][{}]', data):
            depth += (token in b"[{") - (token in b"]}")
            if depth > MAX_DEPTH:
                raise DataError(TOO_DEEP)


def holds_records(document: Any) -> bool:
    return isinstance(document, list) and bool(document) and isinstance(document[0], dict)


def _in_order(records: list[Any], id_field: str) -> list[Any]:
    """By their ids, if those are whole numbers. Records with none stay in front."""
    ids = [lookup(record, id_field) for record in records]
    texts = ["0" if cell is ABSENT else text_of(cell) for cell in ids]
    if not all(text.isdecimal() and len(text) < 100 for text in texts):
        return records
    return [records[row] for row in sorted(range(len(records)), key=lambda row: int(texts[row]))]


class Documents:
    """A file's fields are found once, by `learn`. A live source's are found for each new shape of
    message, and `runtime.choices` then holds each series to one field.
    """

    def __init__(self, options: ReadOptions, builder: RecordsBuilder) -> None:
        self.options = options
        self.builder = builder
        self._conditions = options.conditions
        self._fixed: Plan | None = None
        self._by_shape: dict[tuple[object, ...], Plan] = {}
        self._by_pattern = bool(options.exclude) or any(map(is_pattern, options.value))
        self._bare_name = options.value[0] if options.value and not self._by_pattern else "value"
        self._key_parts = options.key.split("+") if options.key and "+" in options.key else []
        outer = [*self._conditions, options.key, *self._key_parts, *(options.time or "").split("+")]
        self._may_lie_outside = [name for name in outer if name]
        is_plain = not self._by_pattern and options.value_fields == options.value
        self._all_named = bool(options.value and options.time) and is_plain

    def learn(self, documents: Iterable[Any], whole: bool, around: Any = None) -> None:
        """Settle the fields from a file's first documents. `whole` says that there are no more.

        `around` is the document that holds them, which may state the zone of their times of day.
        """
        kept = [self._keyed(document) for document in documents if self._is_wanted(document)]
        if not kept:
            return
        sample: dict[str, list[Any]] = {}
        for document in kept:
            for name, cell in flatten(document).items():
                sample.setdefault(name, []).append(cell)
        has_clock = any(":" in str(cells[0]) for cells in sample.values())
        notes = flatten(around).items() if has_clock and isinstance(around, dict) else ()
        above = [[name, cell] for name, cell in notes if isinstance(cell, str)]
        fields = self.builder.learn(sample, self.options, "documents", above)._replace(where={})
        lacking = [
            name
            for name in (fields.used if whole or len(kept) > 20 else ())
            if name not in sample and all(lookup(each, name) is ABSENT for each in kept)
        ]
        is_needed = any(name in lacking for parts in fields.means.values() for name in parts)
        if is_needed or (lacking and not set(lacking) < set(fields.values)):
            raise SettingsError(
                f"there is no field {lacking[0]!r}; there are {listed(list(sample))}"
            )
        for name in lacking:
            log.warning("the first records have no field %r, only %s", name, listed(list(sample)))
        if self._by_pattern:  # later documents may bring more fields
            self.options = msgspec.structs.replace(
                self.options, time="+".join(fields.time) or "none"
            )
        else:
            self._fixed = Plan(fields, fields.used)

    def add_all(self, messages: Messages) -> None:
        """As `add_bytes` on each. Small flat records of one shape are taken a column at a time."""
        if len(messages.data) < _WORTH_COLUMNS or not self._add_columns(messages):
            for message in zip(*messages, strict=True):
                self.add_bytes(*message)

    def _add_columns(self, messages: Messages) -> bool:
        if self._conditions or self.options.records or max(map(len, messages.data)) > 2 * MAX_DEPTH:
            return False
        try:
            documents = list(map(_decode, messages.data))
            kinds = set(map(type, documents))
            if kinds <= {int, float}:
                documents = [{self._bare_name: number} for number in documents]
            elif kinds != {dict} or len(set(map(tuple, documents))) > 1:
                return False
            fields, used, guess = self._fixed or self._plan_for(documents[0])
            guesses = zip(repeat(guess), documents) if guess and kinds == {dict} else None
            columns = {name: list(map(itemgetter(name), documents)) for name in used}
            return self.builder.add_columns(
                columns,
                fields,
                messages.places,
                messages.keys,
                messages.times,
                guesses or repeat(None, len(documents)),
            )
        except (ValueError, KeyError, msgspec.DecodeError):  # some record needs a closer look
            return False

    def add_bytes(
        self, place: int, data: bytes, key: str | None = None, time: int = NO_TIME
    ) -> None:
        """One line or message: a record, a bare number, or an array of records."""
        try:
            document = parse(data)
        except DataError as error:
            self.builder.reject(place, str(error), data[: 200 if len(data) > MAX_RECORD else None])
            return
        self.add_document(place, document, data, key, time)

    def add_document(
        self, place: int, document: Any, data: bytes, key: str | None, time: int
    ) -> None:
        records = self.unwrap(document)
        self.builder.filtered += not records  # a heartbeat, or the answer to a subscription
        for record in records:
            self.add(place, record, data, key, time)

    def unwrap(self, document: Any) -> list[Any]:
        """The records of one line or message."""
        if self.options.records:
            records = [
                self._completed(record, around)
                for node, *around in reach(document, self.options.records)
                for record in records_of(node)
            ]
        else:
            records = document if holds_records(document) else [document]
        return records if self.options.id is None else _in_order(records, self.options.id)

    def _completed(self, record: Any, around: list[Any]) -> Any:
        """With the named fields that it lacks, from the nearest object around it that has them."""
        outside = {}
        for name in self._may_lie_outside:
            if lookup(record, name) is ABSENT:
                cells = (lookup(node, name) for node in around if isinstance(node, dict))
                if (cell := next((c for c in cells if c is not ABSENT), ABSENT)) is not ABSENT:
                    outside[name] = cell
        return self._with(record, outside) if outside else record

    def _keyed(self, document: Any) -> Any:
        """With a field for `--key a+b`, which holds "a/b"."""
        name = self.options.key
        if not self._key_parts or name is None or lookup(document, name) is not ABSENT:
            return document
        cells = [lookup(document, part) for part in self._key_parts]
        with contextlib.suppress(DataError):
            if ABSENT not in cells:
                return self._with(document, {name: "/".join(map(key_of, cells))})
        return document

    def _with(self, record: Any, more: dict[str, Any]) -> dict[str, Any]:
        if isinstance(record, list):
            return {str(number): item for number, item in enumerate(record, 1)} | more
        return (record if isinstance(record, dict) else {self._bare_name: record}) | more

    def add(
        self,
        place: int,
        document: Any,
        record: str | bytes,
        key: str | None = None,
        time: int = NO_TIME,
    ) -> None:
        builder = self.builder
        if self._conditions and not self._is_wanted(document):
            builder.filtered += 1
            return
        if is_bare := type(document) is not dict and not isinstance(document, list):
            document = {self._bare_name: document}
        if self._key_parts:
            document = self._keyed(document)
        try:
            fields, used, guess = self._fixed or self._plan_for(document)
        except SettingsError as error:
            if not self.passes_over(document):
                builder.reject(place, str(error), record)
            return
        cells = document
        if type(document) is not dict or not all([name in document for name in used]):  # noqa: C419
            found = [(name, lookup(document, name)) for name in used]
            cells = {name: cell for name, cell in found if cell is not ABSENT}
            if (
                fields.values
                and cells.keys().isdisjoint(fields.numeric)
                and self.passes_over(document)
            ):
                return
        found_in = None if is_bare or guess is None else (guess, document)
        builder.add(place, cells, fields, record, key, time, found_in)

    def passes_over(self, document: Any) -> bool:
        """A hook, for a document with none of the values. If true, it has been accounted for."""
        return False

    def _is_wanted(self, document: Any) -> bool:
        return all(text_of(lookup(document, f)) in wanted for f, wanted in self._conditions.items())

    def _choose(self, sample: Sample, origin: Origin) -> Fields:
        """With no conditions left for the builder, which gets only what `_is_wanted`."""
        return choose(sample, self.options, self.builder.numbers, origin)._replace(where={})

    def _plan_for(self, document: Any) -> Plan:
        flat = document
        if not self._all_named and (type(flat) is not dict or dict in map(type, flat.values())):
            flat = flatten(document)
        names = () if self._all_named else tuple(flat)
        shape: tuple[object, ...] = names
        if self._by_pattern:  # what matches depends on which fields hold numbers
            is_missing = self.builder.numbers.is_missing
            shape += tuple(is_number(cell) or is_missing(cell) for cell in flat.values())
        known = self._by_shape.get(shape)
        if known is None:
            sample = {name: [flat[name]] for name in names}
            fields = self._choose(sample, "message")
            if len(self._by_shape) > 1000:
                self._by_shape.clear()
            known = Plan(fields, fields.used, self._guess(fields))
            if not fields.doubt:  # which quotes this very message
                self._by_shape[shape] = known
        return known

    def _guess(self, fields: Fields) -> Guess | None:
        value = "" if self.options.values or fields.doubt else fields.values[0]
        time = "" if self.options.time else "+".join(fields.time)
        return (
            Guess(value, time, fields.doubt, self._read) if value or time or fields.doubt else None
        )

    def _read(self, document: Any, role: str, name: str) -> float | int | None:
        with contextlib.suppress(DataError):
            if (cell := lookup(document, name)) is not ABSENT:
                parser = self.builder.numbers if role == "value" else self.builder.time_parser
                return parser.parse(cell)
        return None
