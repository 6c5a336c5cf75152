"""The backtest: how good are the forecasts, and do patterns make them better?"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, overload

import msgspec
import numpy as np

from copstream.analysis.alert_scores import score_alerts
from copstream.analysis.inputs import (
    FolderLike,
    columns_named,
    each_usable,
    one_or_by_key,
    series_of,
)
from copstream.analysis.mine import only_target
from copstream.analysis.paper import paper_test
from copstream.analysis.scores import ScoredForecasts, judge_forecasts
from copstream.analysis.surrogates import walks
from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern
from copstream.base.series import Series
from copstream.base.settings.checks import check_int
from copstream.base.settings.table import DEFAULTS
from copstream.base.system.jobs import check_jobs
from copstream.engine.arguments import (
    AlertsLike,
    BarsLike,
    PeriodLike,
    PrefixLike,
    RateLike,
    ShapesLike,
    TablesLike,
    WindowLike,
    make_settings,
)
from copstream.engine.engine import Engine
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError
from copstream.formats.time_range import TimeLike, parse_range
from copstream.results import Backtest, DataFrameLike, Scores

LEAST_FORECASTS = 40
_BLOCKS = 20
_CRITICAL_T = 2.86  # Student's t for 20 blocks, exceeded by chance once in 200 times
_LEAST_GAIN = 0.002  # bits a forecast


@overload
def backtest(
    values: DataFrameLike | FolderLike, prefix: PrefixLike | None = ..., **settings: Any
) -> Any: ...
@overload
def backtest(
    values: Iterable[float | None], prefix: PrefixLike | None = ..., **settings: Any
) -> Backtest: ...
def backtest(  # type: ignore[misc]
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    prefix: PrefixLike | None = None,
    *,
    times: Iterable[object] | None = None,
    minsup: int = DEFAULTS["minsup"],
    window: WindowLike = DEFAULTS["window"],
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    max_length: int = DEFAULTS["max_length"],
    max_ranks: int = DEFAULTS["max_ranks"],
    missing: str = DEFAULTS["missing"],
    context: int = DEFAULTS["context"],
    seed: int = DEFAULTS["seed"],
    shape: ShapesLike = None,
    tolerance: float | str | None = None,
    bars: BarsLike = None,
    rate: RateLike = None,
    breakout: bool = False,
    series: TablesLike = (),
    period: PeriodLike = None,
    alerts: AlertsLike = (),
    labels: Any = None,
    key: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    high: str | None = None,
    low: str | None = None,
    jobs: int = 1,
    query: str | None = None,
    step: str | None = None,
    table: str | None = None,
    since: TimeLike = None,
    until: TimeLike = None,
    mute: TablesLike = (),
    local: str | None = None,
    hours: str | None = None,
) -> Any:
    """Replay a series, and score each forecast before the miner learns from its outcome.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        prefix: Score only the forecasts that follow this pattern. Without one, all are scored.
        times: A time for each value. By default they are a pandas Series' DatetimeIndex.
        key: The DataFrame's column that names each row's series. By default one called `key`.
        time: Its column of times. By default its DatetimeIndex, or a column with a usual name.
        value: Its column of values, several of them, or a pattern such as `"T_*"`.
        exclude: Columns that a pattern should leave out.
        high: Its column of highs. With `low`, swings run between the two.
        low: Its column of lows. `value` is then `close` by default.
        shape: A chart shape to look for, beside or in place of `prefix`: a name such as
            `"double-top"`, or `"NAME=DEFINITION"`.
        tolerance: How near two keypoints of a shape must be to count as level: an amount, or a
            share such as `"0.5%"`. By default it is a fifth of the occurrence's height.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`): the last,
            or with `:mean`, `:max` or `:min` after it, that. Indexes then count bars.
        breakout: Let `match` alert of a shape only once the series has broken out of it.
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        series: Settings for the series whose keys match: dictionaries of `match`, `labels`, `unit`
            and settings such as `min_swing`. Later ones win.
        minsup: The least support of a COP.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`. It is `lep` unless
            `min_swing` is given.
        min_swing: The move back that confirms a turn, as an amount (`2.5`), a share (`"0.5%"`),
            or `"auto"` for three times the recent mean step.
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        max_length: The most keypoints in a pattern.
        max_ranks: The most that the lengths of the patterns may add up to.
        missing: What a None, NaN or infinity does: `skip` joins its neighbours, `break` lets no
            pattern span it, and `error` raises `DataError`.
        window: The keypoints that count: a number of them, a duration such as `"6h"`, or `"all"`.
        context: Without a prefix, forecasts follow so many of the last keypoints.
        period: The length of the cycle that forecasts use: a number of values, a duration such as
            `"1d"`, or `"none"`. By default it is searched for.
        alerts: Rules to try in place of the forecasts. Their pages are counted, and scored
            against `labels` if there are any.
        mute: Maintenance windows, in which no alert opens: dictionaries of `series` and `name`,
            and either `from` and `until`, or weekly `days` and `hours`.
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars, hours and mutes
            follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
        labels: Known incidents: a flag for each value that is not 0 during one, the name of such
            a column, (start, end) pairs of indexes or times, or the path of a CSV of those.
        seed: Of the shuffled series that the real one is compared with.
        query: What to ask a database, in PromQL, InfluxQL or SQL.
        step: The time between the values of a PromQL query. By default a minute.
        table: A table of an SQL database, in place of a query.
        since: Only the records from this time, or from that long ago, as in `"6h"`. A time without
            a zone is in UTC.
        until: Only the records before this time, or before that long ago.
        jobs: How many processes share the series. The result is the same.

    Returns:
        The scores of the model and its rivals, and a verdict on whether patterns tell anything.
        With `alerts`, an `AlertBacktest`.
        For a DataFrame with a key or several columns of values, a `ByKey` of them.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number, or the series is too short to score.

    Examples:
        >>> backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100).informative
        True
    """
    settings = make_settings(
        *(prefix, minsup, window, keypoints, min_swing, ties, max_length, missing),
        context=context,
        shape=shape,
        tolerance=tolerance,
        bars=bars,
        rate=rate,
        breakout=breakout,
        series=series,
        period=period,
        alerts=alerts,
        mute=mute,
        local=local,
        hours=hours,
        max_ranks=max_ranks,
    ).for_command("backtest")
    columns = columns_named(
        key, time, value, exclude, high, low, query=query, step=step, table=table
    )
    if labels is not None or settings.alerts:
        found = score_alerts(
            values, times, columns, settings, labels, check_jobs(jobs), parse_range(since, until)
        )
        return one_or_by_key({each.key: each for each in found})
    only_target(settings, "backtest")
    seed = check_int("seed", seed, 0)
    every = series_of(values, times, columns, settings, parse_range(since, until))
    tasks = [Task(each.key, each, settings.for_key(each.key), seed) for each in every]
    scored = each_usable(tasks, Task.score, check_jobs(jobs))
    return one_or_by_key({task.key: result for task, result in scored})


class Task(NamedTuple):
    """A backtest of one series and one target.

    `ranks`, the prefix as given, selects the paper's test.
    """

    key: str | None
    series: Series
    settings: Settings
    seed: int
    ranks: Pattern | None = None

    def score(self) -> Any:
        series, settings = self.series, self.settings
        if self.ranks:
            if series.ranges is not None:
                raise SettingsError("the paper's test takes values alone, and no highs and lows")
            return paper_test(series.values, settings.prefixes[0], self.ranks, settings)
        return evaluate(series.values, series.stamps(), settings, self.seed, series.ranges)


def evaluate(
    values: Floats,
    times: Ints,
    settings: Settings,
    seed: int = DEFAULTS["seed"],
    ranges: Floats | None = None,
) -> Backtest:
    """Backtest one series.

    `settings` has one target at most, and the values are already its bars.
    """
    settings = msgspec.structs.replace(
        settings, emit=("keypoint", "forecast"), model="adaptive", alerts=(), bars=None, rate=0
    )
    series = Series(None, values, times, ranges=ranges)
    full, alone = _replays(series, settings)
    if len(full.outcomes) < LEAST_FORECASTS:
        raise DataError(
            f"the series is too short to score: it gives {len(full.outcomes)} forecasts after the "
            f"warm-up, and {LEAST_FORECASTS} are needed; {_advice(settings)}"
        )
    gain, error = _gain(full, alone)
    informative = gain > max(_CRITICAL_T * error, _LEAST_GAIN)
    shuffled = shuffled_gain = None
    made = series.with_values(_shuffled(values, settings, seed), bool(settings.swing_percent))
    noise, noise_alone = _replays(made, settings)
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
        verdict=_verdict(informative, gain, error, shuffled_gain, scores, shuffled),
        shape=next((shape.name for shape in settings.shapes), None),
    )


def _advice(settings: Settings) -> str:
    if settings.targets:
        return f"use more data or a {'shorter prefix' if settings.prefixes else 'commoner shape'}"
    if 0 < settings.count < settings.context:
        return f"the window must hold the context of {settings.context} keypoints"
    return "a forecast is made at each turn, so use more data or a smaller min_swing"


def _replays(series: Series, settings: Settings) -> tuple[ScoredForecasts, ScoredForecasts]:
    """Replay the series with patterns, and then without."""
    swings_only = Engine(settings, None)
    assert swings_only.forecaster is not None
    swings_only.forecaster.predictors[0].swings_only = True
    given = series.values, series.stamps(), series.ranges
    return judge_forecasts(Engine(settings, None), *given), judge_forecasts(swings_only, *given)


def _gain(full: ScoredForecasts, alone: ScoredForecasts) -> tuple[float, float]:
    """Return the mean gain and its standard error.

    The error uses block means, because neighbouring forecasts are correlated.
    """
    gains = alone.losses() - full.losses()
    means = [block.mean() for block in np.array_split(gains, _BLOCKS)]
    return float(gains.mean()), float(np.std(means, ddof=1)) / math.sqrt(_BLOCKS)


def _shuffled(values: Floats, settings: Settings, seed: int) -> Floats:
    """Give each step a random sign.

    It keeps its size and position, so the volatility is unchanged.
    """
    with np.errstate(all="ignore"):
        made = walks(Series(None, values, None), bool(settings.swing_percent), seed, None, [1])
        return next(made).ravel()


def format_gain(gain: float, error: float) -> str:
    """Format a gain with the verdict's margin, in enough digits to show which is the greater."""
    margin = _CRITICAL_T * error
    digits = next((d for d in range(3, 7) if round(abs(gain), d) not in (0, round(margin, d))), 3)
    return f"{gain:z.{digits}f} ± {margin:.{digits}f}"


def _verdict(
    informative: bool,
    gain: float,
    error: float,
    shuffled_gain: float | None,
    scores: Scores,
    shuffled: Scores | None,
) -> str:
    size = f"{format_gain(gain, error)} bits a forecast"
    rival = "swing sizes, recent steps and any cycle"
    by_chance = "" if shuffled_gain is None else f"{shuffled_gain:z.3f} with the signs shuffled"
    if informative:
        verdict = f"Patterns carry information about this series: they save {size} over {rival}"
        verdict += f", against {by_chance}." if by_chance else "."
    else:
        verdict = f"Patterns show no information about this series beyond {rival}: "
        if gain <= 0:
            verdict += f"they gain nothing ({size})."
        elif gain <= _CRITICAL_T * error:
            verdict += f"their gain, {size}, is too little to tell from chance."
        elif gain <= _LEAST_GAIN:
            verdict += f"their gain, {size}, is too little to matter."
        else:
            verdict += f"their gain, {size}, is not surely more than the {by_chance}."
    if shuffled and not informative and scores.log_loss < shuffled.log_loss / 2:
        verdict += " The series is regular, but the model sees that without patterns."
    if shuffled:
        verdict += (
            f" The likeliest band is right {scores.top1:.0%} of the time, and {shuffled.top1:.0%} "
            "with the signs shuffled. The two series have different bands, so the verdict rests "
            "on the gain and not on these rates."
        )
    return verdict
