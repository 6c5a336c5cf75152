"""Protobuf, from the descriptors that a registry gives."""

import base64
import decimal
from collections.abc import Callable
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from copstream.connectors.kafka.schemas.known_types import DECIMAL, known_file


def reader(parts: dict[str, str]) -> Callable[[bytes], Any]:
    """Build a decoder from schemas by name.

    The last is the messages' schema, and the others are its references.
    """
    pool, files = descriptor_pool.DescriptorPool(), {}
    for name, text in parts.items():
        if ";" in text or "{" in text:
            raise ValueError("this registry gives it only as text, and not with format=serialized")
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
        file.name = name or "the message"
        files[file.name] = file
    added: set[str] = set()
    _add(pool, file.name, files, added)
    has_decimals = "confluent/type/decimal.proto" in added

    def read(data: bytes) -> Any:
        path, start = _path(data)
        kind = file.message_type[path[0]]
        names = [file.package, kind.name]
        for number in path[1:]:
            kind = kind.nested_type[number]
            names.append(kind.name)
        found = pool.FindMessageTypeByName(".".join(filter(None, names)))
        message = message_factory.GetMessageClass(found).FromString(data[start:])
        # A zero is not sent, and must not be taken for a missing value.
        content = json_format.MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )
        if has_decimals:
            content = _with_decimals(found, content)
        if isinstance(content, dict):  # the zeros come last, which would reorder a key's parts
            numbers = {field.name: field.number for field in found.fields}
            return {
                name: content[name] for name in sorted(content, key=lambda n: numbers.get(n, 0))
            }
        return content

    return read


def _add(pool: Any, name: str, files: dict[str, Any], added: set[str]) -> None:
    """Add a file to the pool once, after its imports. The registry's copy goes before our own."""
    if name not in added:
        added.add(name)
        file = files[name] if name in files else known_file(name)
        for each in file.dependency:
            _add(pool, each, files, added)
        pool.Add(file)


def _with_decimals(kind: Any, content: Any) -> Any:
    """Turn each of Confluent's decimals, which is bytes and a scale, into a number."""
    if kind is None or kind.full_name.startswith("google."):
        return content
    if isinstance(content, list):
        return [_with_decimals(kind, each) for each in content]
    if kind.full_name == DECIMAL:
        digits = int.from_bytes(base64.b64decode(content["value"]), "big", signed=True)
        return decimal.Decimal(f"{digits}e{-content['scale']}")
    fields, is_map = kind.fields_by_name, kind.GetOptions().map_entry
    return {
        name: _with_decimals(field.message_type, each)
        if (field := fields.get("value" if is_map else name))
        else each
        for name, each in content.items()
    }


def _path(data: bytes) -> tuple[list[int], int]:
    """Return the indexes of a message's type within its schema, and where its content starts.

    That is a count and as many places, each a zigzag varint. A count of 0 means the first type.
    """
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(data, 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return numbers[1:] or [0], end
    raise ValueError("it is cut short")
