"""Asks a schema registry for each schema once, and turns framed messages into JSON."""

import contextlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import msgspec

from copstream.base.system.extras import require
from copstream.base.system.lazy import load
from copstream.connectors.kafka.web import Service
from copstream.errors import CopstreamError

Read = Callable[[bytes], Any]

_MOST_SCHEMAS = 10_000
_READERS = {"AVRO": "avro:reader", "PROTOBUF": "protobuf:reader"}
_encode = msgspec.json.Encoder(decimal_format="number").encode


class Unreadable(bytes):
    reason = ""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Schema(msgspec.Struct):
    schema: str
    kind: str | None = msgspec.field(default=None, name="schemaType")
    references: list[_Reference] | None = None


class _UnknownError(Exception):
    pass


def is_framed(data: bytes) -> bool:
    return len(data) >= 5 and data[0] == 0


class Registry:
    def __init__(self, address: str) -> None:
        require("fastavro", "schema-registry")
        require("google.protobuf", "schema-registry")
        self._service = Service(address, "REGISTRY")
        self._reader = lru_cache(_MOST_SCHEMAS)(self._new_reader)

    def check(self) -> None:
        """Raise an error if the registry is down or refuses the login."""
        with contextlib.suppress(_UnknownError):
            self._fetch("/schemas/ids/1")

    def value(self, data: bytes) -> bytes:
        """Convert a framed message to JSON, or to an `Unreadable`. Return any other unchanged."""
        if not is_framed(data):
            return data
        read = self._reader(data[1:5])
        if not isinstance(read, str):
            try:
                content = read(data[5:])
                return _encode(content)
            except Exception as error:  # the libraries raise whatever bad bytes lead them to
                read = f"it does not fit its schema ({type(error).__name__})"
        unreadable = Unreadable(data)
        unreadable.reason = read
        return unreadable

    def key(self, data: bytes) -> bytes:
        """Decode a framed key, joining a record's fields with "/".

        A key that only looks framed, as a long can, is unchanged.
        """
        if (content := self.value(data)) is data or isinstance(content, Unreadable):
            return data
        try:
            found = msgspec.json.decode(content)
        except msgspec.DecodeError:
            return data
        parts = found.values() if isinstance(found, dict) else [found]
        return b"/".join(p.encode() if isinstance(p, str) else _encode(p) for p in parts)

    def _new_reader(self, name: bytes) -> Read | str:
        """Return the decoder for a schema id, or the reason why there is none."""
        number = int.from_bytes(name, "big")
        try:
            return self._build(f"/schemas/ids/{number}", number)
        except _UnknownError:
            return f"the registry has no schema {number}; see --schema-registry"

    def _build(self, path: str, number: int) -> Read:
        kind = (schema := self._fetch(path)).kind or "AVRO"
        if kind == "JSON":
            return msgspec.Raw
        query = "?format=serialized" * (kind == "PROTOBUF")
        parts = self._with_references("", self._fetch(path + query) if query else schema, query, {})
        try:
            read: Read = load(__package__, _READERS[kind])(parts)
        except Exception as error:
            # Rejecting its messages would skip data that a later run could read.
            raise CopstreamError(f"cannot use the {kind} schema {number}: {error}") from None
        return read

    def _with_references(
        self, name: str, schema: _Schema, query: str, found: dict[str, str]
    ) -> dict[str, str]:
        """Return each schema's text by name, with references before the schemas that use them."""
        found[name] = ""
        for each in schema.references or ():
            if each.name not in found:
                path = f"/subjects/{quote(each.subject, '')}/versions/{each.version}{query}"
                self._with_references(each.name, self._fetch(path), query, found)
        del found[name]
        found[name] = schema.schema
        return found

    def _fetch(self, path: str) -> _Schema:
        status, body = self._service.get(path)
        if status == 404 and b"404" in body and b"error_code" in body:
            raise _UnknownError
        if status in (401, 403):
            login = self._service.endpoint.variable("USERNAME")
            raise CopstreamError(f"{self._service} refused the login; see {login} and _PASSWORD")
        try:
            return msgspec.json.decode(body, type=_Schema)
        except msgspec.DecodeError:
            raise CopstreamError(
                f"{self._service} gave no schema, and the status {status}; is it a schema registry?"
            ) from None
