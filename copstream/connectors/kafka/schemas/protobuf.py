"""Protobuf, from the descriptors that a registry gives."""

import base64
import importlib
import re
from collections.abc import Callable
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory


def reader(parts: dict[str, str]) -> Callable[[bytes], Any]:
    """Build a decoder from schemas by name.

    The last is the messages' schema, and the others are its references.
    """
    pool = descriptor_pool.DescriptorPool()
    for name, text in parts.items():
        if ";" in text or "{" in text:
            raise ValueError("this registry gives it only as text, and not with format=serialized")
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
        file.name = name or "the message"
        _add(pool, file)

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
        return json_format.MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    return read


def _add(pool: Any, file: Any) -> None:
    """Add a file to the pool with the well-known types that it imports, which a registry omits."""
    for name in file.dependency:
        if known := re.fullmatch(r"google/protobuf/(\w+)\.proto", name):
            own = importlib.import_module(f"google.protobuf.{known[1]}_pb2").DESCRIPTOR
            _add(pool, descriptor_pb2.FileDescriptorProto.FromString(own.serialized_pb))
    pool.Add(file)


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
