"""The messages of a live source: JSON, a bare number, SenML or line protocol.

A record with none of the --value fields is filtered and not rejected on MQTT and WebSockets,
because some feeds send only the fields that changed. That starts with the first usable record, so
that a mistyped flag is still reported.
"""

import logging
from typing import Any

import msgspec

from copstream.base.times import NO_TIME
from copstream.errors import DataError, SettingsError
from copstream.formats.builder import RecordsBuilder, key_of
from copstream.formats.cells.numbers import NumberParser, state_of
from copstream.formats.cells.times import TimeParser
from copstream.formats.fields import is_pattern, listed
from copstream.formats.json import debezium, senml
from copstream.formats.json.documents import Documents, Messages
from copstream.formats.json.paths import ABSENT, lookup
from copstream.formats.logs.influx import is_point, parse_line
from copstream.formats.options import MAX_RECORD, ReadOptions

log = logging.getLogger("copstream")

_KEPT = 200  # records


class MessageReader(Documents):
    """Each message is read on its own, so that it reads the same when it is read again.

    With `mixed`, a source may send messages of other kinds among the readings. Flags can call a
    message's own key `key_name`.
    """

    def __init__(
        self, origin: str, options: ReadOptions, mixed: bool = False, key_name: str | None = None
    ) -> None:
        if options.format not in (None, "json", "jsonl", "numbers", "influx"):
            raise SettingsError(
                f"a message is JSON, a bare number or line protocol, not --format {options.format}"
            )
        self._own_times = options.time not in ("arrival", "none")
        if options.time == "arrival":
            options = msgspec.structs.replace(options, time="none")
        time_parser = TimeParser(options.time_format, options.timezone, remembers=False)
        numbers = NumberParser(options.na, options.decimal or ".")
        super().__init__(options, RecordsBuilder(origin, numbers, time_parser))
        self.seen: list[Any] | None = None  # set it to a list to be given the first records
        named = [
            *options.value_fields,
            *options.range_fields,
            *options.label_fields,
            options.time,
            options.records,
        ]
        self._follows_changes = not any("before" in (name or "").split(".") for name in named)
        self._mixed, self._told = mixed, False
        self._key_name = key_name if key_name in options.label_fields else None
        self._message_key: str | None = None
        self._senml = Documents(
            msgspec.structs.replace(options, value=options.value or ("v",), time="none"),
            self.builder,
        )

    def add_all(self, messages: Messages) -> None:
        if self.seen is None and self.options.format != "influx":
            super().add_all(messages)
        else:
            for message in zip(*messages, strict=True):
                self.add_bytes(*message)

    def add_bytes(
        self, place: int, data: bytes, key: str | None = None, time: int = NO_TIME
    ) -> None:
        self._message_key = key
        if len(data) <= MAX_RECORD and self._is_line_protocol(data):
            self._add_lines(place, data, time)
        elif len(data) < 8 and state_of(word := data.decode(errors="replace").strip()) is not None:
            self.add_document(place, word, data, key, time)  # ON is no JSON
        else:
            super().add_bytes(place, data, key, time)

    def _is_line_protocol(self, data: bytes) -> bool:
        if self.options.format is not None or not data[:1].isalpha():
            return self.options.format == "influx"
        return is_point(data.partition(b"\n")[0].decode(errors="replace"))

    def _add_lines(self, place: int, data: bytes, time: int) -> None:
        lines = [line for line in map(bytes.strip, data.split(b"\n")) if line[:1] not in b"#"]
        self.builder.filtered += not lines
        for line in lines:
            try:
                point = parse_line(line.decode())
            except (DataError, UnicodeDecodeError) as error:
                reason = str(error) if isinstance(error, DataError) else "this is not UTF-8 text"
                self.builder.reject(place, reason, line)
            else:
                self.add(place, point.document(self.options.label_fields), line, point.key, time)

    def add_document(
        self, place: int, document: Any, data: bytes, key: str | None, time: int
    ) -> None:
        if self.options.records or not senml.is_pack(document):
            super().add_document(place, document, data, key, time)
            return
        try:
            readings = list(senml.readings(document, key, time))
            for reading in readings:
                key_of(reading.key, "name")
        except DataError as error:
            self.builder.reject(place, str(error), data)
            return
        for fields, name, stated in readings:
            if self.options.value or "v" in fields:
                at = stated if self._own_times else time
                self._senml.add(place, self._noted(fields), data, name, at)
            else:  # a text, a switch, or base fields alone
                self.builder.filtered += 1

    def add(
        self,
        place: int,
        document: Any,
        record: str | bytes,
        key: str | None = None,
        time: int = NO_TIME,
    ) -> None:
        if self._follows_changes and (change := debezium.change_in(document)):
            if change["after"] is None:
                self.builder.filtered += 1
                return
            change["before"] = None
        super().add(place, self._noted(document), record, key, time)

    def _noted(self, document: Any) -> Any:
        """With the message's own key, if a flag names that and the record has no such field."""
        if self._key_name and lookup(document, self._key_name) is ABSENT:
            document = self._with(document, {self._key_name: self._message_key})
        if self.seen is not None and len(self.seen) < _KEPT and self._is_wanted(document):
            self.seen.append(document)
        return document

    def passes_over(self, document: Any) -> bool:
        """A delta or another device's message is no error, once the flags are known to fit."""
        options, builder = self.options, self.builder
        if not self._mixed or not options.values or not (builder.has_given or builder.places):
            return False
        named = [options.key, options.time if self._own_times else None]
        has_named = [lookup(document, name) is not ABSENT for name in named if name]
        for_many = len(options.values) > 1 or is_pattern(options.values[0])
        if not (for_many or (has_named and all(has_named))):
            return False
        if not self._told:
            self._told = True
            log.info("records with no %s count as filtered", listed(options.values))
        builder.filtered += 1
        return True
