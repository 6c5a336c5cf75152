"""The backtest: how good are the forecasts, and do patterns make them better?"""

import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from copstream.analysis.scores import Replay, Scores, replay
from copstream.base.arrays import Floats, Ints
from copstream.base.convert import refuse_missing, refuse_untimed, to_times, to_values
from copstream.base.patterns import Pattern
from copstream.engine.engine import Engine
from copstream.engine.settings import PrefixLike, Settings, WindowLike, check_int, make_settings
from copstream.errors import DataError, SettingsError

LEAST_FORECASTS = 40
_BLOCKS = 20
_SURE = 2.86  # Student's t for 20 blocks, exceeded by chance once in 200 times
_LEAST_GAIN = 0.002  # bits a forecast


class Backtest(msgspec.Struct, frozen=True):
    """The scores of the adaptive model and its rivals, and what they show.

    `gain` is the log loss that patterns save over swing sizes alone, in bits a forecast, and
    `gain_error` its standard error. `shuffled` is None if that series gave too few forecasts.
    """

    prefix: Pattern | None
    adaptive: Scores
    cop: Scores
    swings: Scores
    shuffled: Scores | None
    gain: float
    gain_error: float
    shuffled_gain: float | None
    informative: bool
    verdict: str

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return fields


def backtest(
    values: Iterable[float | None],
    prefix: PrefixLike | None = None,
    *,
    times: Iterable[object] | None = None,
    minsup: int = 10,
    window: WindowLike = 10_000,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = "skip",
    max_length: int = 64,
    missing: str = "skip",
    context: int = 4,
    seed: int = 0,
) -> Backtest:
    """Replay a series, and score each forecast before the miner learns from its outcome.

    The settings are those of `Miner`. `seed` is for the shuffle.

    >>> backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100).informative
    True
    """
    settings = make_settings(
        prefix, minsup, window, keypoints, min_swing, ties, max_length, missing, context=context
    )
    if len(settings.prefixes) > 1:
        raise SettingsError("backtest takes one prefix; call it once for each")
    array, seed = to_values(values), check_int("seed", seed, 0)
    return evaluate(array, to_times(times, len(array)), settings, seed)


def evaluate(values: Floats, times: Ints, settings: Settings, seed: int = 0) -> Backtest:
    """Internal. `settings` has one prefix at most."""
    if settings.missing == "error":
        refuse_missing(values)
    if settings.duration:
        refuse_untimed(values, times)
    settings = msgspec.structs.replace(
        settings, emit=("keypoint", "forecast"), model="adaptive", alerts=()
    )
    full, alone = _replays(values, times, settings)
    if len(full.outcomes) < LEAST_FORECASTS:
        raise DataError(
            f"the series is too short to score: it gives {len(full.outcomes)} forecasts after the "
            f"warm-up, and {LEAST_FORECASTS} are needed; {_way_to_more(settings)}"
        )
    gain, error = _gain(full, alone)
    informative = gain > max(_SURE * error, _LEAST_GAIN)
    shuffled = shuffled_gain = None
    noise, noise_alone = _replays(_shuffled(values, settings, seed), times, settings)
    if len(noise.outcomes) >= LEAST_FORECASTS:
        shuffled = noise.scores()
        shuffled_gain, shuffled_error = _gain(noise, noise_alone)
        informative = informative and gain - shuffled_gain > 2 * math.hypot(error, shuffled_error)
    scores = full.scores()
    return Backtest(
        prefix=next(iter(settings.prefixes), None),
        adaptive=scores,
        cop=full.as_paper().scores(),
        swings=alone.scores(),
        shuffled=shuffled,
        gain=gain,
        gain_error=error,
        shuffled_gain=shuffled_gain,
        informative=informative,
        verdict=_verdict(informative, gain, error, scores, shuffled),
    )


def _way_to_more(settings: Settings) -> str:
    if settings.prefixes:
        return "use more data or a shorter prefix"
    if 0 < settings.count < settings.context:
        return f"the window must hold the context of {settings.context} keypoints"
    return "a forecast is made at each turn, so use more data or a smaller min_swing"


def _replays(values: Floats, times: Ints, settings: Settings) -> tuple[Replay, Replay]:
    """With patterns, and without."""
    swings_only = Engine(settings, None)
    assert swings_only.forecaster is not None
    swings_only.forecaster.predictors[0].swings_only = True
    return replay(Engine(settings, None), values, times), replay(swings_only, values, times)


def _gain(full: Replay, alone: Replay) -> tuple[float, float]:
    """Neighbouring forecasts are alike, so the error comes from the means of long blocks."""
    gains = alone.losses() - full.losses()
    means = [block.mean() for block in np.array_split(gains, _BLOCKS)]
    return float(gains.mean()), float(np.std(means, ddof=1)) / math.sqrt(_BLOCKS)


def _shuffled(values: Floats, settings: Settings, seed: int) -> Floats:
    """The same steps in a random order: ratios where swings are shares, and else differences."""
    present = np.isfinite(values)
    known, rng = values[present], np.random.default_rng(seed)
    by_ratio = bool(settings.swing_percent and known.min() > 0)
    with np.errstate(all="ignore"):
        levels = np.log(known) if by_ratio else known
        path = np.concatenate([levels[:1], rng.permutation(np.diff(levels))]).cumsum()
        path = np.exp(path) if by_ratio else path
        # Rounded data keeps its ties only if the sums are rounded as it was.
        decimals = next((d for d in range(7) if (known.round(d) == known).all()), None)
        shuffled = values.copy()
        shuffled[present] = path if decimals is None or by_ratio else path.round(decimals)
    return shuffled


def _verdict(
    informative: bool, gain: float, error: float, scores: Scores, shuffled: Scores | None
) -> str:
    size = f"{gain:.3f} ± {2 * error:.3f} bits a forecast"
    if informative:
        verdict = (
            f"Patterns carry information about this series: they save {size} over swing sizes alone"
        )
        verdict += ", clearly more than with its steps shuffled." if shuffled else "."
    else:
        verdict = "Patterns show no information about this series beyond the sizes of its swings: "
        if gain <= 0:
            verdict += f"they gain nothing ({size})."
        elif gain <= _SURE * error:
            verdict += f"their gain, {size}, is too little to tell from chance."
        elif gain <= _LEAST_GAIN:
            verdict += f"their gain, {size}, is too little to matter."
        else:
            verdict += f"they gain {size}, but about as much with its steps shuffled."
    if shuffled and not informative and scores.log_loss < shuffled.log_loss / 2:
        verdict += " The series is regular, but the sizes of its swings already tell that."
    if shuffled:
        verdict += (
            f" The likeliest band is right {scores.top1:.0%} of the time, and {shuffled.top1:.0%} "
            "with the steps shuffled; only the difference can show an edge."
        )
    return verdict
