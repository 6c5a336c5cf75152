"""How an engine makes its most frequent events: as objects, or in part or whole as JSON."""

from typing import Any, Final, final

import msgspec
from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.patterns import Pattern
from copstream.engine.forecast.bands import make_bands
from copstream.engine.spelling import (
    RecentNumbers,
    labels_of,
    text_of,
    write_bands,
    write_cops,
    write_digits,
)
from copstream.events import CopsEvent, CopSupport, Event, ForecastEvent, Interval, Wait
from copstream.mining.stream.node import Node
from copstream.mining.stream.window import Window

_Raw: Final = msgspec.Raw
_COMMON: Final = labels_of(Event)
_OF_COPS: Final = labels_of(CopsEvent)[len(_COMMON) :]
_OF_FORECAST: Final = labels_of(ForecastEvent)[len(_COMMON) :]


class EventBuilder:
    """Makes the objects that the events document."""

    def __init__(self) -> None:
        self.is_for_people = True  # who may ask a miner for more than its events say

    def with_objects(self) -> "EventBuilder":
        """A builder whose events have fields that can be read and set."""
        return self

    def cops(self, nodes: list[Node], prefix_support: i64) -> Any:
        """A `prefix_support` of -1 means that there is no prefix."""
        if prefix_support < 0:
            return [CopSupport(node.pattern(), node.support, None) for node in nodes]
        return [
            CopSupport(node.pattern(), node.support, float(node.support) / float(prefix_support))
            for node in nodes
        ]

    def bands(self, edges: vec[float], probabilities: vec[float], node: Node | None) -> Any:
        return make_bands(edges, probabilities, node)

    def cops_event(
        self,
        key: str | None,
        seq: i64,
        index: i64,
        time: str | None,
        prefix: Pattern | None,
        support: i64,
        nodes: list[Node],
        removed: list[Pattern],
        full: bool,
        truncated: bool,
        shape: str | None,
    ) -> CopsEvent:
        cops, known = self.cops(nodes, support), None if support < 0 else int(support)
        return CopsEvent(
            key, seq, index, time, prefix, known, cops, removed, full, truncated, shape
        )

    def forecast_event(
        self,
        key: str | None,
        seq: i64,
        index: i64,
        time: str | None,
        node: Node | None,
        window: Window,
        first: i64,
        last: float,
        direction: str,
        edges: vec[float],
        probabilities: vec[float],
        interval: Interval | None,
        shape: str | None,
        wait: Wait | None,
        period: i64,
    ) -> ForecastEvent:
        """Its keypoints are the window's, from `first` on. A `period` of 0 is none."""
        return ForecastEvent(
            key,
            seq,
            index,
            time,
            None if node is None else node.pattern(),
            [window.value(position) for position in range(first, window.end)],
            last,
            direction,
            self.bands(edges, probabilities, node),
            interval,
            shape,
            wait,
            int(period) if period > 0 else None,
        )


class JsonBuilder(EventBuilder):
    """For one run whose sinks only encode events. What it makes encodes as the objects would."""

    def __init__(self) -> None:
        self.is_for_people = False
        self.recent = RecentNumbers()

    def cops(self, nodes: list[Node], prefix_support: i64) -> Any:
        out = BytesWriter()
        write_cops(out, nodes, prefix_support)
        return _Raw(out.getvalue())

    def bands(self, edges: vec[float], probabilities: vec[float], node: Node | None) -> Any:
        if node is None:
            return make_bands(edges, probabilities, node)
        out = BytesWriter()
        write_bands(out, edges, probabilities, node, self.recent)
        return _Raw(out.getvalue())


@final
class LineBuilder(JsonBuilder):
    """For one run in which nothing reads a field of an event, not even its type.

    In place of an event it makes the event's whole JSON, which encodes as itself.
    """

    def __init__(self) -> None:
        super().__init__()
        self._out = BytesWriter()  # used again, so that it need not grow for each line
        self._key: str | None = None
        self._key_text = b"null"

    def with_objects(self) -> EventBuilder:
        return JsonBuilder()

    def _begin(
        self, opening: bytes, key: str | None, seq: i64, index: i64, time: str | None
    ) -> BytesWriter:
        of_key, of_seq, of_index, of_time = _COMMON
        if key is not self._key:
            self._key_text, self._key = text_of(key), key
        out = self._out
        out.truncate(0)
        out.write(opening)
        out.write(of_key)
        out.write(self._key_text)
        out.write(of_seq)
        write_digits(out, seq)
        out.write(of_index)
        write_digits(out, index)
        _write_field(out, of_time, time)
        return out

    def cops_event(
        self,
        key: str | None,
        seq: i64,
        index: i64,
        time: str | None,
        prefix: Pattern | None,
        support: i64,
        nodes: list[Node],
        removed: list[Pattern],
        full: bool,
        truncated: bool,
        shape: str | None,
    ) -> CopsEvent:
        of_prefix, of_support, of_cops, of_removed, of_full, of_truncated, of_shape = _OF_COPS
        out = self._begin(b'{"type":"cops"', key, seq, index, time)
        _write_field(out, of_prefix, prefix)
        _write_field(out, of_support, None if support < 0 else int(support))
        out.write(of_cops)
        write_cops(out, nodes, support)
        out.write(of_removed)
        out.write(text_of(removed) if len(removed) > 0 else b"[]")
        out.write(of_full)
        out.write(b"true" if full else b"false")
        out.write(of_truncated)
        out.write(b"true" if truncated else b"false")
        if shape is not None:
            _write_field(out, of_shape, shape)
        line: CopsEvent = _ended(out)
        return line

    def forecast_event(
        self,
        key: str | None,
        seq: i64,
        index: i64,
        time: str | None,
        node: Node | None,
        window: Window,
        first: i64,
        last: float,
        direction: str,
        edges: vec[float],
        probabilities: vec[float],
        interval: Interval | None,
        shape: str | None,
        wait: Wait | None,
        period: i64,
    ) -> ForecastEvent:
        of_pattern, of_keypoints, of_last, of_direction, of_bands = _OF_FORECAST[:5]
        of_interval, of_shape, of_wait, of_period = _OF_FORECAST[5:]
        out = self._begin(b'{"type":"forecast"', key, seq, index, time)
        _write_field(out, of_pattern, None if node is None else node.pattern())
        out.write(of_keypoints)
        for position in range(first, window.end):
            out.write(b"[" if position == first else b",")
            out.write(self.recent.text(window.value(position)))
        out.write(b"]")
        out.write(of_last)
        out.write(self.recent.text(last))
        _write_field(out, of_direction, direction)
        out.write(of_bands)
        if node is None:
            out.write(text_of(make_bands(edges, probabilities, node)))
        else:
            write_bands(out, edges, probabilities, node, self.recent)
        _write_field(out, of_interval, interval)
        if shape is not None:
            _write_field(out, of_shape, shape)
        _write_field(out, of_wait, wait)
        _write_field(out, of_period, int(period) if period > 0 else None)
        line: ForecastEvent = _ended(out)
        return line


def _write_field(out: BytesWriter, label: bytes, value: object) -> None:
    out.write(label)
    out.write(b"null" if value is None else text_of(value))


def _ended(out: BytesWriter) -> Any:
    out.write(b"}")
    return _Raw(out.getvalue())


OBJECTS: Final = EventBuilder()
