"""Writes the parts of events straight as JSON, for sinks that would only encode them.

Most of the cost of those events is otherwise to make an object for each part, encode it and free
it. Whatever goes to `write` is typed `bytes`, because other types take a slow, generic call.
"""

from functools import lru_cache
from typing import Any, Final, final

import msgspec
from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from copstream.base.patterns import Pattern
from copstream.events import Band, CopSupport
from copstream.mining.stream.node import Node, successors

_encode: Final = msgspec.json.Encoder().encode
_REMEMBERED: Final[i64] = 8
_COMMA: Final[u8] = 44


def text_of(part: object) -> bytes:
    text: bytes = _encode(part)
    return text


def labels_of(kind: Any, first: bytes = b",") -> list[bytes]:
    """What stands before the value of each field, so that the class alone names the fields.

    >>> labels_of(CopSupport, b"{")
    [b'{"pattern":', b',"support":', b',"confidence":']
    """
    names = [text_of(name) + b":" for name in kind.__struct_fields__ if name != "known_at"]
    return [first + names[0]] + [b"," + name for name in names[1:]]


_OF_COP: Final = labels_of(CopSupport, b"{")
_OF_BAND: Final = labels_of(Band, b"{")


@final
class RecentNumbers:
    """The text of the last few floats, as each keypoint recurs in the next few forecasts."""

    def __init__(self) -> None:
        self.numbers = vec[float]([1.0] * _REMEMBERED)
        self.texts = [text_of(1.0)] * _REMEMBERED
        self.oldest: i64 = 0

    def text(self, number: float) -> bytes:
        if number == 0.0:  # which equals -0.0, but is written differently
            return text_of(number)
        for place in range(_REMEMBERED):
            if self.numbers[place] == number:
                return self.texts[place]
        place = self.oldest
        self.oldest = (place + 1) % _REMEMBERED
        self.numbers[place] = number
        text = self.texts[place] = text_of(number)
        return text


def write_cops(out: BytesWriter, cops: list[Node], prefix_support: i64) -> None:
    """As a list of their `CopSupport`s encodes. A `prefix_support` of -1 is no prefix."""
    pattern, support, confidence = _OF_COP
    out.write(b"[")
    for place in range(i64(len(cops))):
        node = cops[place]
        opening = node.opening
        if opening is None:
            opening = node.opening = pattern + text_of(node.pattern()) + support
        if place > 0:
            out.append(_COMMA)
        out.write(opening)
        write_digits(out, node.support)
        out.write(confidence)
        if prefix_support < 0:
            out.write(b"null}")
        else:
            out.write(text_of(float(node.support) / float(prefix_support)))
            out.write(b"}")
    out.write(b"]")


def write_bands(
    out: BytesWriter, edges: vec[float], shares: vec[float], node: Node, recent: RecentNumbers
) -> None:
    """As the result of `make_bands` encodes."""
    low, high, probability, _, _ = _OF_BAND
    patterns, edge = _after_probabilities(node.pattern()), b"null"
    count: i64 = len(edges)
    out.write(b"[")
    for band in range(count + 1):
        out.write(low)
        out.write(edge)
        edge = recent.text(edges[band]) if band < count else b"null"
        out.write(high)
        out.write(edge)
        out.write(probability)
        out.write(text_of(shares[band]))
        out.write(patterns[band])
        write_digits(out, node.child_support(2 * band))
        out.write(b"}," if band < count else b"}]")


def write_digits(out: BytesWriter, number: i64) -> None:
    if number < 0:
        out.write(text_of(number))
        return
    if number >= 10:
        write_digits(out, number // 10)
    out.append(u8(48 + number % 10))


@lru_cache(maxsize=1000)
def _after_probabilities(pattern: Pattern) -> list[bytes]:
    """Return, for each band, the JSON text between its probability and its support."""
    return [_OF_BAND[3] + text_of(each) + _OF_BAND[4] for each in successors(pattern)]
