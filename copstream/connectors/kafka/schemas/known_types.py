"""The Protobuf files that Confluent's serializers import without registering them."""

import importlib
import re
from typing import Any

from google.protobuf import descriptor_pb2

DECIMAL = "confluent.type.Decimal"
_MESSAGES = {
    "confluent/type/decimal.proto": (
        "Decimal",
        {"value": "TYPE_BYTES", "precision": "TYPE_UINT32", "scale": "TYPE_INT32"},
    ),
    "confluent/type/variant.proto": ("Variant", {"metadata": "TYPE_BYTES", "value": "TYPE_BYTES"}),
}


def known_file(name: str) -> Any:
    """Return the descriptor of the file that is imported as `name`."""
    if known := re.fullmatch(r"google/(protobuf|type)/(\w+)\.proto", name):
        own = importlib.import_module(f"google.{known[1]}.{known[2]}_pb2").DESCRIPTOR
        return descriptor_pb2.FileDescriptorProto.FromString(own.serialized_pb)
    file = descriptor_pb2.FileDescriptorProto(name=name, package="confluent.type", syntax="proto3")
    if name in _MESSAGES:
        title, fields = _MESSAGES[name]
        message = file.message_type.add(name=title)
        for number, (field, kind) in enumerate(fields.items(), 1):
            message.field.add(name=field, number=number, type=kind, label="LABEL_OPTIONAL")
    elif name == "confluent/types/decimal.proto":  # its former path
        file.dependency.append("confluent/type/decimal.proto")
        file.public_dependency.append(0)
    elif name != "confluent/meta.proto":  # which has only options, and reading needs none
        raise ValueError(f"it imports {name}, which is not among its references")
    return file
