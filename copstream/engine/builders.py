"""How an engine makes the large parts of its events: as objects, or straight as JSON."""

from typing import Any, Final, final

from librt.vecs import vec
from mypy_extensions import i64

from copstream.engine.forecast.bands import make_bands
from copstream.engine.spelling import spelt_bands, spelt_cops
from copstream.events import CopSupport
from copstream.mining.stream.node import Node


class EventBuilder:
    """Makes the objects that the events document."""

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


@final
class JsonBuilder(EventBuilder):
    """For runs whose sinks only encode events. What it makes encodes as the objects would."""

    def cops(self, nodes: list[Node], prefix_support: i64) -> Any:
        return spelt_cops(nodes, prefix_support)

    def bands(self, edges: vec[float], probabilities: vec[float], node: Node | None) -> Any:
        if node is None:
            return make_bands(edges, probabilities, node)
        return spelt_bands(edges, probabilities, node)


OBJECTS: Final = EventBuilder()
JSON: Final = JsonBuilder()
