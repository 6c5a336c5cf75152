"""The backtest: how good are the forecasts, and do patterns make them better?"""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from copstream.analysis.scores import Judged, judge_forecasts
from copstream.base import defaults
from copstream.base.arrays import Floats, Ints
from copstream.base.checks import check_int
from copstream.base.convert import refuse_missing, refuse_untimed, to_times, to_values
from copstream.engine.arguments import PrefixLike, WindowLike, make_settings
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError
from copstream.results import Backtest, Scores

LEAST_FORECASTS = 40
_BLOCKS = 20
_SURE = 2.86  # Student's t for 20 blocks, exceeded by chance once in 200 times
_LEAST_GAIN = 0.002  # bits a forecast


def backtest(
    values: Iterable[float | None],
    prefix: PrefixLike | None = None,
    *,
    times: Iterable[object] | None = None,
    minsup: int = defaults.MINSUP,
    window: WindowLike = defaults.WINDOW,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = defaults.TIES,
    max_length: int = defaults.MAX_LENGTH,
    missing: str = defaults.MISSING,
    context: int = defaults.CONTEXT,
    seed: int = defaults.SEED,
) -> Backtest:
    """Replay a series, and score each forecast before the miner learns from its outcome.

    Args:
        values: A list, an array or a Series of numbers.
        prefix: Score only the forecasts that follow this pattern. Without one, all are scored.
        times: A time for each value. Only a window by duration needs them.
        minsup: The least support of a COP.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`. It is `lep` unless
            `min_swing` is given.
        min_swing: The move back that confirms a turn, as an amount (`2.5`) or a share (`"0.5%"`).
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        max_length: The most keypoints in a pattern.
        missing: What a None, NaN or infinity does: `skip` joins its neighbours, `break` lets no
            pattern span it, and `error` raises `DataError`.
        window: The keypoints that count: a number of them, a duration such as `"6h"`, or `"all"`.
        context: Without a prefix, forecasts follow so many of the last keypoints.
        seed: Of the shuffled series that the real one is compared with.

    Returns:
        The scores of the model and its rivals, and a verdict on whether patterns tell anything.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number, or the series is too short to score.

    Example:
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


def evaluate(
    values: Floats, times: Ints, settings: Settings, seed: int = defaults.SEED
) -> Backtest:
    """`settings` has one prefix at most."""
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


def _replays(values: Floats, times: Ints, settings: Settings) -> tuple[Judged, Judged]:
    """With patterns, and without."""
    swings_only = Engine(settings, None)
    assert swings_only.forecaster is not None
    swings_only.forecaster.predictors[0].swings_only = True
    return judge_forecasts(Engine(settings, None), values, times), judge_forecasts(
        swings_only, values, times
    )


def _gain(full: Judged, alone: Judged) -> tuple[float, float]:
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
