"""Writes the COPs and the bands of events straight as JSON, for sinks that would only encode them.

Most of the cost of those events is otherwise to make an object for each, encode it and free it.
"""

from functools import lru_cache
from typing import Any, Final

import msgspec
from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from copstream.base.patterns import Pattern
from copstream.mining.stream.node import Node, successors

_encode: Final = msgspec.json.Encoder().encode
_Raw: Final = msgspec.Raw


def spelt_cops(cops: list[Node], prefix_support: i64) -> Any:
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


def spelt_bands(edges: vec[float], probabilities: vec[float], node: Node) -> Any:
    """What encodes as the result of `make_bands` would."""
    out, patterns = BytesWriter(), _after_probabilities(node.pattern())
    out.write(b'[{"low":null')
    count: i64 = len(edges)
    for band in range(count + 1):
        edge: bytes = _encode(edges[band]) if band < count else b"null"
        out.write(b',"high":')
        out.write(edge)
        out.write(b',"probability":')
        out.write(_encode(probabilities[band]))
        out.write(patterns[band])
        _write_digits(out, node.child_support(2 * band))
        if band < count:
            out.write(b'},{"low":')
            out.write(edge)
    out.write(b"}]")
    return _Raw(out.getvalue())


def _write_digits(out: BytesWriter, number: i64) -> None:
    if number >= 10:
        _write_digits(out, number // 10)
    out.append(u8(48 + number % 10))


@lru_cache(maxsize=1000)
def _after_probabilities(pattern: Pattern) -> list[bytes]:
    """Return, for each band, the JSON text between its probability and its support."""
    return [b',"pattern":' + _encode(each) + b',"support":' for each in successors(pattern)]
