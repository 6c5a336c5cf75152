"""Avro, by fastavro."""

import io
import json
from collections.abc import Callable
from typing import Any

import fastavro


def reader(parts: dict[str, str]) -> Callable[[bytes], Any]:
    """Build a decoder from schemas by name.

    The last is the messages' schema, and the others are its references.
    """
    named: dict[str, Any] = {}
    schema = [fastavro.parse_schema(json.loads(text), named) for text in parts.values()][-1]

    def read(data: bytes) -> Any:
        stream = io.BytesIO(data)
        record = fastavro.schemaless_reader(stream, schema, None)
        if stream.tell() < len(data):
            raise ValueError("bytes are left over")
        return record

    return read
