"""Asks a schema registry for each schema once, and turns framed messages into JSON."""

import contextlib
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec

from copstream.base.system.extras import require
from copstream.base.system.lazy import load
from copstream.connectors.kafka.web import Service
from copstream.errors import CopstreamError

Read = Callable[[bytes], Any]

_MOST_SCHEMAS = 10_000
_ASK_AGAIN = 30.0  # seconds, about a schema that the registry did not know
_FRAMES = {b"\0": 5, b"\1": 17}  # their lengths by the first byte: with an id, or with a GUID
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


class _Known(NamedTuple):
    read: Read
    layout: Any = None  # a JSON Schema, whose messages have their fields in any order


class _Missing(NamedTuple):
    reason: str
    until: float


class _UnknownError(Exception):
    pass


def is_framed(data: bytes) -> bool:
    return len(data) >= 5 and data[0] < 2 and len(data) >= _FRAMES[data[:1]]


def _in_order(content: Any, schema: Any) -> Any:
    """Order objects' fields as the JSON Schema lists them, and any others by name."""
    if not isinstance(content, dict):
        return content
    listed = schema.get("properties") if isinstance(schema, dict) else None
    listed = listed if isinstance(listed, dict) else {}
    names = dict.fromkeys([*listed, *sorted(content)])
    return {name: _in_order(content[name], listed.get(name)) for name in names if name in content}


class Registry:
    def __init__(self, address: str) -> None:
        require("fastavro", "schema-registry")
        require("google.protobuf", "schema-registry")
        self._service = Service(address, "REGISTRY")
        self._schemas: dict[bytes, _Known | _Missing] = {}

    def check(self) -> None:
        """Raise an error if the registry is down or refuses the login."""
        with contextlib.suppress(_UnknownError):
            self._fetch("/schemas/ids/1")

    def value(self, data: bytes) -> bytes:
        """Convert a framed message to JSON, or to an `Unreadable`. Return any other unchanged."""
        if not is_framed(data):
            return data
        schema = self._schema_of(data)
        if isinstance(schema, _Missing):
            reason = schema.reason
        else:
            try:
                return _encode(schema.read(data[_FRAMES[data[:1]] :]))
            except Exception as error:  # the libraries raise whatever bad bytes lead them to
                reason = f"it does not fit its schema ({type(error).__name__})"
        unreadable = Unreadable(data)
        unreadable.reason = reason
        return unreadable

    def key(self, data: bytes) -> bytes:
        """Decode a framed key, joining a record's fields with "/".

        A key that only looks framed, as a long can, is unchanged.
        """
        if (content := self.value(data)) is data or isinstance(content, Unreadable):
            return data
        schema = self._schema_of(data)
        assert isinstance(schema, _Known)
        if schema.layout is None and schema.read is msgspec.Raw:  # Avro's plain bytes
            return content
        try:
            found = msgspec.json.decode(content)
        except msgspec.DecodeError:
            return data
        if schema.layout is not None:
            found = _in_order(found, schema.layout)
        parts = found.values() if isinstance(found, dict) else [found]
        return b"/".join(p.encode() if isinstance(p, str) else _encode(p) for p in parts)

    def _schema_of(self, data: bytes) -> _Known | _Missing:
        name = data[1 : _FRAMES[data[:1]]]
        schema = self._schemas.get(name)
        if schema is None or (isinstance(schema, _Missing) and time.monotonic() >= schema.until):
            if len(self._schemas) >= _MOST_SCHEMAS:
                del self._schemas[next(iter(self._schemas))]
            schema = self._schemas[name] = self._look_up(name)
        return schema

    def _look_up(self, name: bytes) -> _Known | _Missing:
        is_guid = len(name) == 16
        number = str(uuid.UUID(bytes=name) if is_guid else int.from_bytes(name, "big"))
        path = f"/schemas/{'guids' if is_guid else 'ids'}/{number}"
        try:
            return self._build(path, number)
        except _UnknownError as error:
            what = f"schema {number}"
            if str(error).startswith("/subjects/"):
                what = f"{error}, which {what} refers to"
            reason = f"the registry has no {what}; see --schema-registry"
            return _Missing(reason, time.monotonic() + _ASK_AGAIN)

    def _build(self, path: str, number: str) -> _Known:
        kind = (schema := self._fetch(path)).kind or "AVRO"
        if kind == "JSON":
            with contextlib.suppress(msgspec.DecodeError):
                return _Known(msgspec.Raw, msgspec.json.decode(schema.schema) or {})
            return _Known(msgspec.Raw, {})
        query = "?format=serialized" * (kind == "PROTOBUF")
        parts = self._with_references("", self._fetch(path + query) if query else schema, query, {})
        try:
            read: Read = load(__package__, _READERS[kind])(parts)
        except Exception as error:
            # Rejecting its messages would skip data that a later run could read.
            raise CopstreamError(f"cannot use the {kind} schema {number}: {error}") from None
        return _Known(read)

    def _with_references(
        self, name: str, schema: _Schema, query: str, found: dict[str, str]
    ) -> dict[str, str]:
        """Return each schema's text by name, with references before the schemas that use them."""
        found[name] = ""
        for each in schema.references or ():
            if each.name not in found:
                path = f"/subjects/{quote(each.subject, '')}/versions/{each.version}"
                # A version that was soft-deleted still serves the schemas that refer to it.
                path += f"{query}&deleted=true" if query else "?deleted=true"
                self._with_references(each.name, self._fetch(path), query, found)
        del found[name]
        found[name] = schema.schema
        return found

    def _fetch(self, path: str) -> _Schema:
        status, body = self._service.get(path)
        # A registry that has no GUIDs may answer in any words.
        if status == 404 and ("/guids/" in path or (b"404" in body and b"error_code" in body)):
            raise _UnknownError(path.partition("?")[0])
        if status in (401, 403):
            login = self._service.endpoint.variable("USERNAME")
            raise CopstreamError(f"{self._service} refused the login; see {login} and _PASSWORD")
        try:
            return msgspec.json.decode(body, type=_Schema)
        except msgspec.DecodeError:
            raise CopstreamError(
                f"{self._service} gave no schema, and the status {status}; is it a schema registry?"
            ) from None
