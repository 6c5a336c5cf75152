"""What a series did after a shape, measured from the value that confirmed it."""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, overload

import msgspec
import numpy as np

from copstream.analysis.cases import CaseFinder
from copstream.analysis.changes import Terms, parse_horizons, terms_of
from copstream.analysis.inputs import FolderLike, columns_named, one_or_by_key, series_of
from copstream.analysis.intervals import HORIZONS_A_BLOCK, interval
from copstream.analysis.likeness import ExampleLike, Likeness, likeness_of
from copstream.analysis.pooling import Ticks, common_clock
from copstream.analysis.significance import (
    LEVEL_OF_P,
    Sample,
    Study,
    Trial,
    refuse_unlike,
    samples_of,
    study_of,
)
from copstream.analysis.surrogates import local_scale
from copstream.base.arrays import Floats, Ints
from copstream.base.series import Series
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import prefix_of, shape_name
from copstream.engine.arguments import (
    BarsLike,
    Prefixes,
    RateLike,
    ShapesLike,
    TablesLike,
    make_settings,
)
from copstream.engine.settings import Settings, Span
from copstream.errors import SettingsError
from copstream.findings import Outcome, Outcomes
from copstream.formats.time_range import TimeLike, parse_range
from copstream.results import DataFrameLike

LEAST_CASES = 20
_LENGTHS = range(3, 6)
_MOST_BLOCKS = 256
# Few blocks hide a weak effect, but those of pooled series take room for each shape or pattern.
_POOLED_BLOCKS, _FEW_POOLED_BLOCKS, _MANY_SUBJECTS = 128, 32, 200
_PRIOR_CASES = 50  # cases of no effect, which shrink an estimate from few surrogate cases

_Finders: TypeAlias = dict[str | None, CaseFinder]
HorizonsLike: TypeAlias = int | str | datetime.timedelta | Iterable[int | str | datetime.timedelta]


@overload
def after(values: DataFrameLike | FolderLike, prefix: Prefixes = ..., **settings: Any) -> Any: ...
@overload
def after(values: Iterable[float | None], prefix: Prefixes = ..., **settings: Any) -> Outcomes: ...
def after(  # type: ignore[misc]
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    prefix: Prefixes = None,
    *,
    shape: ShapesLike = None,
    like: ExampleLike = None,
    within: float | None = None,
    any_size: bool = False,
    horizon: HorizonsLike = DEFAULTS["horizon"],
    change: str = DEFAULTS["change"],
    delay: int = DEFAULTS["delay"],
    cost: float | str | None = None,
    tolerance: float | str | None = None,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    missing: str = DEFAULTS["missing"],
    bars: BarsLike = None,
    breakout: bool = False,
    rate: RateLike = None,
    local: str | None = None,
    hours: str | None = None,
    series: TablesLike = (),
    seed: int = DEFAULTS["seed"],
    top: int | None = None,
    pool: bool = False,
    times: Iterable[object] | None = None,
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
) -> Any:
    """Measure what a series did after a shape or a pattern, beside what chance gives.

    Each change is measured from the value that confirmed the last keypoint, which is the first
    moment at which the shape could be known.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        prefix: A pattern, or a list of them. With no shape either, each pattern of 3 to 5
            keypoints that has 20 cases is measured, and the strongest come first.
        shape: A chart shape's name or `"NAME=DEFINITION"`, or a list of them.
        like: An example in place of those, as for `find`. Its cases are those of which the rule
            `like` would alert, so none is chosen with hindsight.
        within: The distance from the example at which a stretch is a case. By default 0.3.
        any_size: Also count stretches over three times taller or flatter than the example.
        horizon: How far to look: numbers of values, or durations such as `"1h"`.
        change: How changes are measured: `units`, `percent` or `log`.
        delay: Count changes from so many values after a case became known.
        cost: What it costs to act on a case: an amount in the series' units, or a share such as
            `"0.1%"`. Each outcome then has a `net`.
        tolerance: How near two keypoints of a shape must be to count as level.
        min_swing: The move back that confirms a turn: `2.5`, `"0.5%"` or `"auto"`.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`.
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        missing: What a missing value does: `skip`, `break` or `error`.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`).
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars and hours follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
        series: Settings for the series whose keys match: dictionaries of `match`, `labels`, `unit`
            and settings such as `min_swing`. Later ones win.
        breakout: Count a shape only once the series has broken out of it, and from that value.
        seed: Of the made-up series. The same seed gives the same result.
        top: Keep only so many, the strongest.
        pool: Count all series of a DataFrame as one sample.
        times: A time for each value. By default they are a pandas Series' DatetimeIndex.
        key: The DataFrame's column that names each row's series. By default one called `key`.
        time: Its column of times. By default its DatetimeIndex, or a column with a usual name.
        value: Its column of values, several of them, or a pattern such as `"T_*"`.
        exclude: Columns that a pattern should leave out.
        high: Its column of highs. With `low`, swings run between the two.
        low: Its column of lows. `value` is then `close` by default.
        query: What to ask a database, in PromQL, InfluxQL or SQL.
        step: The time between the values of a PromQL query. By default a minute.
        table: A table of an SQL database, in place of a query.
        since: Only the records from this time, or from that long ago, as in `"6h"`. A time without
            a zone is in UTC.
        until: Only the records before this time, or before that long ago.
        jobs: How many processes share the series. The result is the same.

    Returns:
        `Outcomes`. For a DataFrame with a key or several columns of values, a `ByKey` of them.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number, or the series is too short to judge.

    Examples:
        >>> import numpy
        >>> walk = numpy.random.default_rng(0).normal(size=2000).cumsum()
        >>> [outcome] = after(walk, shape="double-top", horizon=5).outcomes
        >>> outcome.p > 0.05  # nothing follows from a shape in a random walk
        True
    """
    settings = make_settings(
        *(prefix, DEFAULTS["minsup"], "all", keypoints, min_swing, ties),
        missing=missing,
        shape=shape,
        tolerance=tolerance,
        bars=bars,
        breakout=breakout,
        rate=rate,
        local=local,
        hours=hours,
        series=series,
    ).for_command("after")
    horizons, study = parse_horizons(horizon), study_of(seed, top, pool, jobs)
    terms = terms_of(change, delay, cost)
    every = series_of(
        values,
        times,
        columns_named(key, time, value, exclude, high, low, query=query, step=step, table=table),
        settings,
        parse_range(since, until),
    )
    if like is not None and settings.targets:
        raise SettingsError("give an example or shapes and prefixes, not both")
    likeness = likeness_of(like, within, any_size, every, settings.local or "UTC")
    found = outcomes(every, settings, horizons, study, terms, likeness)
    return one_or_by_key({each.key: each for each in found})


def is_beyond_chance(outcome: Outcome) -> bool:
    return outcome.p is not None and outcome.p <= LEVEL_OF_P


def pays(outcome: Outcome) -> bool:
    """Return whether it beats chance in the direction of its mean, and covers its cost."""
    mean, expected = outcome.mean or 0.0, outcome.expected_mean or 0.0
    return is_beyond_chance(outcome) and (outcome.net or 0.0) > 0 and mean * (mean - expected) > 0


def outcomes(
    every: Sequence[Series],
    settings: Settings,
    horizons: list[Span],
    study: Study,
    terms: Terms,
    likeness: Likeness | None = None,
) -> list[Outcomes]:
    for series in every:
        terms.refuse_unfit(series, horizons)
    samples = samples_of(every, study.pool, settings)
    refuse_unlike(samples[0], settings, ("prefix", "shape", "ties"))
    own_settings = {series.key: settings.for_key(series.key) for series in every}
    made = {each: CaseFinder(each, _LENGTHS, likeness) for each in set(own_settings.values())}
    finders = {key: made[each] for key, each in own_settings.items()}
    trial, rng = (
        Trial(samples, settings, study),
        np.random.default_rng(study.seed),
    )
    with np.errstate(all="ignore"):
        tables = trial.tables(
            partial(_sums, finders=finders, horizons=horizons, terms=terms), terms.by_ratio
        )
        measured = [_measured(*each, finders, horizons, terms, trial, rng) for each in tables]
    found = []
    for sample, own in zip(samples, measured, strict=True):
        ranked = sorted(own, key=lambda each: (trial.p(each.scores), -each.scores.min()))
        best = [each if each.outcome.cases < LEAST_CASES else each.tested(trial) for each in ranked]
        best = best[: study.top]
        if finders[sample.members[0].key].is_chosen:
            best.sort(key=lambda each: each.place)
        found.append(Outcomes(sample.key, [each.outcome for each in best]))
    return found


class _Measured(NamedTuple):
    place: tuple[int, int]  # of its shape or pattern, and of its horizon
    outcome: Outcome
    scores: Floats  # by baseline

    def tested(self, trial: Trial) -> "_Measured":
        return self._replace(outcome=msgspec.structs.replace(self.outcome, p=trial.p(self.scores)))


def _sums(
    rows: list[Series], ticks: Ticks | None, finders: _Finders, horizons: list[Span], terms: Terms
) -> Floats:
    """Compute the sums that `_scores` needs, by row, horizon, subject and sum.

    Changes are tested in units of the steps around them, less the series' drift. Cases that overlap
    are alike, so they are first summed in blocks of time. The blocks of pooled series must be added
    up before `_moments` is taken of them, for series that move together are alike too.
    """
    finder, values = finders[rows[0].key], np.array([series.values for series in rows])
    row_of, subjects, confirmed = finder.cases_of_rows(rows)
    groups, length = row_of * finder.count + subjects, values.shape[1]
    order = np.argsort(groups * length + confirmed, kind="stable")
    groups, places, confirmed = (
        groups[order],
        (row_of * length + confirmed)[order],
        confirmed[order],
    )
    scale, size, sums = _scale(values, terms), len(rows) * finder.count, []
    for horizon in horizons:
        starts, ends = terms.reach(rows[0], horizon)
        changes = terms.between(values, starts, ends)
        relative, known = changes / scale, np.isfinite(changes)
        relative -= (np.where(known, relative, 0).sum(1) / known.sum(1))[:, None]
        chosen = known.take(places)
        place, at, group = places[chosen], confirmed[chosen], groups[chosen]
        rises, sizes = np.bincount(group, changes.take(place) > 0, size), relative.take(place)
        if ticks:
            blocks = _FEW_POOLED_BLOCKS if finder.count > _MANY_SUBJECTS else _POOLED_BLOCKS
            cells = group * blocks + ticks.blocks(blocks)[at]
            count, total = (
                np.bincount(cells, weights, size * blocks).reshape(size, blocks)
                for weights in (None, sizes)
            )
            sums.append(np.column_stack([rises, count, total]).astype(np.float32))
        else:
            least = HORIZONS_A_BLOCK * _span(starts, ends, np.arange(length))
            blocks = int(np.clip(length // least, 1, _MOST_BLOCKS))
            cells = group * blocks + (np.arange(length) * blocks // length)[at]
            sums.append(np.stack([rises, *_sparse_moments(group, cells, sizes, size)], -1))
    return np.stack([own.reshape(len(rows), finder.count, -1) for own in sums], 1)


def _sparse_moments(groups: Ints, cells: Ints, changes: Floats, size: int) -> list[Floats]:
    """As `_moments` without the rises, from cases that are sorted by their group's block.

    Most blocks of a short series hold no case of a pattern, so only the others are summed.
    """
    is_first = np.diff(cells, prepend=-1) > 0
    numbers, owners = is_first.cumsum() - 1, groups[is_first]
    count, total = np.bincount(numbers).astype(float), np.bincount(numbers, changes)
    terms = count, total, count * count, count * total, total * total
    return [np.bincount(owners, each, size).astype(float, copy=False) for each in terms]


def _moments(sums: Floats) -> Floats:
    """Reduce the last axis, which has the rises, each block's count and then each block's total.

    What is left is the rises, the count, the total, and the blocks' squares and products.
    """
    count, total = np.split(sums[..., 1:], 2, -1)
    pairs = (count, count), (count, total), (total, total)
    products = [np.einsum("...i,...i", *pair) for pair in pairs]
    return np.stack([sums[..., 0], count.sum(-1), total.sum(-1), *products], -1).astype(float)


def _scale(values: Floats, terms: Terms) -> Floats:
    """Return the usual size of a step around each value, in the measure of the changes."""
    scale = local_scale(np.log(values) if terms.by_ratio else values)
    return 100 * scale if terms.change == "percent" else scale


def _span(starts: Ints, ends: Ints, ticks: Ints) -> float:
    """Return the mean length of a horizon, in ticks."""
    lengths = (ticks[ends] - ticks[starts])[ends >= 0]
    return max(float(lengths.mean()), 1.0) if len(lengths) else 1.0


def _scores(tables: Floats, rng: np.random.Generator) -> Floats:
    """Score how far the changes are from the surrogates', by baseline, row, horizon and subject."""
    count, total, count_squared, product, total_squared = np.moveaxis(tables, -1, 0)[1:]
    usual = total[:, 1:].sum(1, keepdims=True) / (count[:, 1:].sum(1, keepdims=True) + _PRIOR_CASES)
    spread = np.sqrt(total_squared - 2 * usual * product + usual**2 * count_squared)
    scores = abs(np.nan_to_num((total - usual * count) / spread, posinf=0, neginf=0))
    # A surrogate with too few cases must still stand for what chance could do with enough.
    scores = np.where(count >= LEAST_CASES, scores, abs(rng.normal(size=scores.shape)))
    scores /= np.maximum(np.sqrt((scores[:, 1:] ** 2).mean(1, keepdims=True)), 0.9)
    return np.where(count[:, :1] >= LEAST_CASES, scores, -np.inf)


def _measured(
    sample: Sample,
    tables: Floats,
    finders: _Finders,
    horizons: list[Span],
    terms: Terms,
    trial: Trial,
    rng: np.random.Generator,
) -> list[_Measured]:
    tables = _moments(tables) if len(sample.members) > 1 else tables
    scores = _scores(tables, rng)
    trial.note(scores.reshape(*scores.shape[:2], -1))
    finder = finders[sample.members[0].key]
    members = [(series, finders[series.key].cases(series)) for series in sample.members]
    subjects = np.concatenate([cases.subjects for _, cases in members])
    waits = np.concatenate([cases.waits for _, cases in members])
    clock = common_clock(sample.members)
    known = list(zip(members, clock, strict=True))
    ticks = np.concatenate([own.of_values[cases.confirmed] for (_, cases), own in known])
    costs = np.concatenate([terms.costs(series, cases.confirmed) for series, cases in members])
    scales = np.concatenate([_scale(s.values, terms)[c.confirmed] for s, c in members])
    scales[np.isinf(scales)] = 0
    in_time = ticks.argsort(kind="stable")
    found = []
    for number, horizon in enumerate(horizons):
        every = np.concatenate([terms.changes(s, c.confirmed, horizon) for s, c in members])
        span = max(_span(*terms.reach(s, horizon), own.of_values) for (s, _), own in known)
        drifts = np.repeat(
            [_drift(s, horizon, terms) for s, _ in members], [len(c.subjects) for _, c in members]
        )
        usable = in_time[np.isfinite(every[in_time])]
        is_listed = (tables[0, 0, number, :, 1] >= LEAST_CASES) | finder.is_chosen
        for subject in np.flatnonzero(is_listed).tolist():
            own, target = scores[:, 0, number, subject].copy(), finder.subject(subject)
            rows = usable[subjects[usable] == subject]
            changes = every[rows]
            low, high = interval(changes, ticks[rows], span)
            early, late = (_figure(np.mean, half) for half in np.array_split(changes, 2))
            gains = np.copysign(1, changes.sum()) * changes - costs[rows]
            mean, share_up = _expected(
                tables[:, 1:, number, subject].sum(1), changes, drifts[rows], scales[rows]
            )
            outcome = Outcome(
                shape=shape_name(target),
                pattern=prefix_of(target),
                horizon=horizon.argument(),
                cases=len(changes),
                mean=_figure(np.mean, changes),
                median=_figure(np.median, changes),
                share_up=_figure(np.mean, changes > 0),
                expected_mean=mean,
                expected_share_up=share_up,
                p=None,
                wait=_figure(np.median, waits[(subjects == subject) & (waits >= 0)]),
                low=low,
                high=high,
                halves=None if early is None or late is None else (early, late),
                net=None if terms.cost is None else _figure(np.mean, gains),
            )
            found.append(_Measured((subject, number), outcome, own))
    return found


def _drift(series: Series, horizon: Span, terms: Terms) -> float:
    changes = terms.between(series.values, *terms.reach(series, horizon))
    return _figure(np.mean, changes[np.isfinite(changes)]) or 0.0


def _expected(
    chance: Floats, changes: Floats, drifts: Floats, scales: Floats
) -> tuple[float | None, float | None]:
    """Return the mean change and the share of rises under the baseline that comes nearer.

    `chance` has the surrogates' moments by baseline, and the others have an item for each case.
    A surrogate of a price may wander to many times the real one. So its changes are taken in units
    of its own steps, and brought to the size of the steps around the real cases.
    """
    if not len(changes):
        return None, None
    rises, count, total = chance.T[:3]
    means = drifts.mean() + scales.mean() * total / (count + _PRIOR_CASES)
    best = int(abs(means - changes.mean()).argmin())
    share_up = float(rises[best] / count[best]) if count[best] else None
    return float(means[best]) if math.isfinite(means[best]) else None, share_up


def _figure(measure: Callable[[Any], Any], items: Any) -> float | None:
    figure = float(measure(items)) if len(items) else math.nan
    return figure if math.isfinite(figure) else None
