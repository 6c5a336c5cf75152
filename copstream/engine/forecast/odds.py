"""The odds of each band, worked out as the chance of passing one edge after another."""

from typing import final

from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from copstream.base.vectors import zeros
from copstream.engine.forecast.bands import band_of


@final
@mypyc_attr(acyclic=True)
class BandOdds:
    """The next keypoint starts in the band `home`, and passes each edge ahead of it or stops.

    Bands behind `home` are out of reach. Where any value may come next, as when every value is a
    keypoint, `home` is the lowest band and the way leads up.
    """

    def __init__(self, edges: vec[float], origin: float, trend: i64, every_value: bool) -> None:
        self.edges = edges
        self.origin = origin
        self.trend: i64 = 1 if every_value else trend
        self.home: i64 = 0 if every_value else band_of(edges, origin)
        self.steps: i64 = (
            0 if self.trend == 0 else len(edges) - self.home if self.trend > 0 else self.home
        )
        self.keys = vec[i64]()  # of its patterns
        self.chances = zeros(self.steps)  # of passing each edge, having got there
        self.inputs = vec[float]()  # to the mixer, for each edge in turn
        self.depths = vec[i64]()  # how many of the patterns had been seen at each edge
        self.stays = 0.0  # the chance that the next value equals this one, where any may come
        self.has_interval = False
        self.low = 0.0
        self.high = 0.0

    def edge(self, step: i64) -> float:
        return self.edges[self.home + step if self.trend > 0 else self.home - 1 - step]

    def passed(self, value: float) -> i64:
        """Count the edges between the origin and `value`."""
        return max((band_of(self.edges, value) - self.home) * self.trend, 0)

    def probabilities(self) -> vec[float]:
        """Return the probability of each band, from the lowest up."""
        bands = zeros(len(self.edges) + 1)
        going = 1.0
        for step in range(self.steps):
            bands[self.home + self.trend * step] = going * (1.0 - self.chances[step])
            going *= self.chances[step]
        bands[self.home + self.trend * self.steps] = going
        return bands
