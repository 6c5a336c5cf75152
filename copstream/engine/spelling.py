"""Writes the list of a `cops` event straight as JSON, for sinks that would only encode it.

Most of the cost of that event is otherwise to make an object for each COP, encode it and free it.
"""

from typing import Any, Final

import msgspec
from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from copstream.mining.stream.node import Node

_encode: Final = msgspec.json.Encoder().encode
_Raw: Final = msgspec.Raw


def spelt(cops: list[Node], prefix_support: i64) -> Any:
    """What encodes as their `CopSupport`s would. A `prefix_support` of -1 is no prefix."""
    out = BytesWriter()
    out.write(b"[")
    for node in cops:
        opening = node.opening
        if opening is None:
            opening = node.opening = b'{"pattern":' + _encode(node.pattern()) + b',"support":'
        if len(out) > 1:
            out.append(44)  # a comma
        out.write(opening)
        _write_digits(out, node.support)
        if prefix_support < 0:
            out.write(b',"confidence":null}')
        else:
            out.write(b',"confidence":')
            out.write(_encode(float(node.support) / float(prefix_support)))
            out.write(b"}")
    out.write(b"]")
    return _Raw(out.getvalue())


def _write_digits(out: BytesWriter, number: i64) -> None:
    if number >= 10:
        _write_digits(out, number // 10)
    out.append(u8(48 + number % 10))
