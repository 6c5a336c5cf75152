"""copstream inside river's pipelines. It needs `pip install ".[river]"`.

Both estimators treat each numeric field of `x` as a series, and pass over any other field.
"""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from copstream.analysis.features import feature_settings
from copstream.base.settings.table import DEFAULTS
from copstream.base.system.extras import require
from copstream.engine.arguments import make_settings
from copstream.engine.features import FeatureReader
from copstream.miner import Miner

__all__ = ["PatternFeatures", "StepSurprise"]

if TYPE_CHECKING:
    from river import base, compose
else:
    base = require("river.base", "river")
    compose = require("river.compose", "river")


def _series_in(x: Mapping[Any, Any], on: Any) -> dict[Any, float]:
    return {
        name: float(value)
        for name, value in x.items()
        if on in (None, name) and isinstance(value, numbers.Real) and not isinstance(value, bool)
    }


def _learn(miners: dict[Any, Miner], settings: Mapping[str, Any], x: Mapping[Any, float]) -> None:
    for name, value in x.items():
        if name not in miners:
            miners[name] = Miner(**settings)
        miners[name].update(value)


class PatternFeatures(base.Transformer):  # type: ignore[misc]
    """The columns of `copstream.features`, for each series, as of the last value that was learnt.

    A feature is named `FIELD_FEATURE`, and is left out while it is not known. The current pattern
    is a feature of its own, such as `price_pattern_1,3,2,4`, with the value 1.

    In a pipeline, a record has the same features in training as in prediction: those from before
    its own value, or under `compose.learn_during_predict()`, those from after it.

    Args:
        on: The one field to follow. By default every numeric field is followed.
        shape: The chart shapes that each get a feature. By default every named shape does.
        tolerance: How near two keypoints of a shape must be to count as level.
        min_swing: The move back that confirms a turn: `2.5`, `"0.5%"` or `"auto"`.
        window: How many keypoints the forecasts learn from.
        context: How many keypoints the pattern and the odds are about.

    Raises:
        SettingsError: A setting is wrong.

    Examples:
        >>> model = PatternFeatures(on="price", shape="double-top")
        >>> for price in 1, 5, 2, 5, 1:
        ...     model.learn_one({"price": price})
        >>> model.transform_one({"price": 1})["price_double-top"]
        1.0
    """

    def __init__(
        self,
        on: str | None = None,
        shape: str | tuple[str, ...] | None = None,
        tolerance: float | str | None = None,
        min_swing: float | str | None = None,
        window: int = DEFAULTS["window"],
        context: int = DEFAULTS["context"],
    ) -> None:
        self.on = on
        self.shape = shape
        self.tolerance = tolerance
        self.min_swing = min_swing
        self.window = window
        self.context = context
        self._miners: dict[Any, Miner] = {}
        self._parts()

    def _parts(self) -> tuple[FeatureReader, dict[str, Any]]:
        shape = self.shape if self.shape is None or isinstance(self.shape, str) else (*self.shape,)
        return _feature_parts(shape, self.tolerance, self.min_swing, self.window, self.context)

    @property
    def _supervised(self) -> bool:
        """A pipeline updates a supervised step after it has transformed, as prediction needs."""
        return not getattr(compose.Pipeline, "_LEARN_UNSUPERVISED_DURING_PREDICT", False)

    def learn_one(self, x: dict[Any, Any], y: Any = None) -> None:
        """Take the next value of each series.

        Args:
            x: One record.
            y: The target, which pipelines pass. It is not used.
        """
        _learn(self._miners, self._parts()[1], _series_in(x, self.on))

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """Describe the series that a record holds. It changes nothing.

        A series that is still new is described as if it had learnt the record.

        Args:
            x: One record. Of series that have been learnt, only the names count.

        Returns:
            The features that are known.
        """
        (reader, settings), found = self._parts(), dict[str, float]()
        miners = {field: miner for field, miner in self._miners.items() if field in x}
        new = {name: value for name, value in _series_in(x, self.on).items() if name not in miners}
        _learn(miners, settings, new)  # some models fix their features at the first record
        for field, miner in miners.items():
            engine = miner._engine
            pairs = zip(reader.names, reader.read(engine), strict=True)
            found |= {f"{field}_{name}": value for name, value in pairs if not math.isnan(value)}
            if pattern := reader.pattern(engine):
                found[f"{field}_pattern_{pattern}"] = 1.0
        return found


@functools.lru_cache(64)  # compiled readers cannot be pickled, so no estimator holds one
def _feature_parts(
    shape: Any, tolerance: Any, min_swing: Any, window: int, context: int
) -> tuple[FeatureReader, dict[str, Any]]:
    reader, settings = feature_settings(
        make_settings(
            window=window, min_swing=min_swing, context=context, shape=shape, tolerance=tolerance
        )
    )
    return reader, settings.arguments()


class StepSurprise(base.AnomalyDetector):  # type: ignore[misc]
    """Scores a record by how far each series lands from where it was forecast to.

    A series scores 0 in the middle of its 90% interval, 0.5 at an end of it, and towards 1 beyond.
    It scores 0 for its first values. A record's score is the mean over its series.

    Args:
        on: The one field to follow. By default every numeric field is followed.
        window: How many values the forecasts learn from.

    Raises:
        SettingsError: A setting is wrong.

    Examples:
        >>> model = StepSurprise()
        >>> for value in [1, 3, 2, 4] * 20:
        ...     model.learn_one({"x": value})
        >>> model.score_one({"x": 2}) <= 0.5 < 0.9 < model.score_one({"x": 90})
        True
    """

    def __init__(self, on: str | None = None, window: int = DEFAULTS["window"]) -> None:
        self.on = on
        self.window = window
        self._settings = Miner(window=window, keypoints="none", emit="forecast").settings
        self._miners: dict[Any, Miner] = {}

    def learn_one(self, x: dict[Any, Any]) -> None:
        """Take the next value of each series.

        Args:
            x: One record.
        """
        _learn(self._miners, self._settings, _series_in(x, self.on))

    def score_one(self, x: dict[Any, Any]) -> float:
        """Score a record before it is learnt. It changes nothing.

        Args:
            x: One record.

        Returns:
            A score from 0 to 1, where more is more unusual.
        """
        scores = []
        for name, value in _series_in(x, self.on).items():
            forecast = self._miners[name].forecast() if name in self._miners else None
            if forecast and (usual := forecast.interval) and math.isfinite(value):
                distance = abs(value / 2 - (usual.low / 4 + usual.high / 4))
                scores.append(distance and distance / (distance + (usual.high / 4 - usual.low / 4)))
        return math.fsum(scores) / max(len(scores), 1)
