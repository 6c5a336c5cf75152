"""The bands that the last keypoints cut the number line into, and the paper's model of them."""

from librt.vecs import append, vec
from mypy_extensions import i64

from copstream.base.vectors import zeros
from copstream.events import Band
from copstream.mining.stream.node import Node
from copstream.mining.stream.window import Window


def edges_of(window: Window, first: i64, end: i64) -> vec[float]:
    """Return the sorted distinct values of the keypoints from `first` up to `end`."""
    edges = vec[float](capacity=end - first)
    for position in range(first, end):
        value = window.value(position)
        band = band_of(edges, value)
        if band == 0 or edges[band - 1] != value:
            edges = append(edges, value)
            for place in range(len(edges) - 1, band, -1):
                edges[place] = edges[place - 1]
            edges[band] = value
    return edges


def band_of(edges: vec[float], value: float) -> i64:
    """Return the number of the band that holds `value`. A band includes its lower edge."""
    band: i64 = 0
    for edge in edges:
        band += i64(edge <= value)
    return band


def supports_of(node: Node | None, bands: i64) -> vec[float]:
    """Count the occurrences of a pattern that continued into each band."""
    supports = zeros(bands)
    if node is not None:
        for slot in range(len(node.children)):
            supports[(slot + 1) >> 1] += float(node.child_support(slot))
    return supports


def shares_of(supports: vec[float]) -> vec[float]:
    """Return each band's share of the supports, which is the paper's model.

    With no supports the shares are equal.
    """
    total = 0.0
    for support in supports:
        total += support
    shares = zeros(len(supports))
    for band in range(len(supports)):
        shares[band] = supports[band] / total if total > 0.0 else 1.0 / float(len(supports))
    return shares


def make_bands(edges: vec[float], probabilities: vec[float], node: Node | None) -> list[Band]:
    """Build an event's bands.

    `node` is the keypoints' pattern, or None if a tie leaves them none.
    """
    bands: list[Band] = []
    low: float | None = None
    for band in range(len(probabilities)):
        high: float | None = edges[band] if band < len(edges) else None
        if node is None:
            bands.append(Band(low, high, probabilities[band], None, 0))
        else:
            support = node.child_support(2 * band)
            pattern = node.successor_patterns()[band]
            bands.append(Band(low, high, probabilities[band], pattern, support))
        low = high
    return bands
