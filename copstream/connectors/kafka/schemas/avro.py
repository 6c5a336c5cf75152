"""Avro, by fastavro."""

import decimal
import io
import json
from collections.abc import Callable
from typing import Any

import fastavro
import msgspec


def reader(parts: dict[str, str]) -> Callable[[bytes], Any]:
    """Build a decoder from schemas by name.

    The last is the messages' schema, and the others are its references.
    """
    named: dict[str, Any] = {}
    given = [json.loads(text, object_hook=_without_default) for text in parts.values()]
    schema = [fastavro.parse_schema(each, named) for each in given][-1]
    top = given[-1] if isinstance(given[-1], dict) else {"type": given[-1]}
    if top["type"] == "bytes":  # which Confluent's serializers write without a length
        if top.get("logicalType") != "decimal":
            return msgspec.Raw
        exponent = -top.get("scale", 0)
        return lambda data: decimal.Decimal(
            f"{int.from_bytes(data, 'big', signed=True)}e{exponent}"
        )

    def read(data: bytes) -> Any:
        stream = io.BytesIO(data)
        record = fastavro.schemaless_reader(stream, schema, None)
        if stream.tell() < len(data):
            raise ValueError("bytes are left over")
        return record

    return read


def _without_default(part: dict[str, Any]) -> dict[str, Any]:
    """A registry may hold invalid defaults, and reading by the writer's schema needs none."""
    return {name: each for name, each in part.items() if name != "default"}
