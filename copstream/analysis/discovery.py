"""Finds the patterns that occur more often than chance allows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, overload

import msgspec
import numpy as np

from copstream.analysis.inputs import FolderLike, columns_named, one_or_by_key, series_of
from copstream.analysis.mine import keypoints_of
from copstream.analysis.pooling import Ticks
from copstream.analysis.significance import (
    LEVEL_OF_P,
    Sample,
    Study,
    Trial,
    refuse_unlike,
    samples_of,
    standardised,
    study_of,
)
from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import Pattern
from copstream.base.series import Series
from copstream.base.settings.table import DEFAULTS
from copstream.engine.arguments import BarsLike, RateLike, TablesLike, make_settings, prefix_pattern
from copstream.engine.settings import Settings
from copstream.events import CopSupport
from copstream.findings import Discovery, Finding
from copstream.formats.time_range import TimeLike, parse_range
from copstream.mining.batch.codes import PatternCodes
from copstream.mining.batch.grow import extensions, find
from copstream.mining.batch.keypoints import extract_rows
from copstream.results import DataFrameLike

SWINGS = (1.0, 3.0, 9.0)  # in mean steps
_LENGTHS = range(4, 7)


@overload
def discover(values: DataFrameLike | FolderLike, **settings: Any) -> Any: ...
@overload
def discover(values: Iterable[float | None], **settings: Any) -> Discovery: ...
def discover(  # type: ignore[misc]
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    *,
    minsup: int = DEFAULTS["minsup"],
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    missing: str = DEFAULTS["missing"],
    bars: BarsLike = None,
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
    """Find the patterns of 4 to 6 keypoints that occur more often than chance allows.

    It needs no settings. Chance is a random walk with the series' own steps, and a linear process
    with its own values and spectrum. A finding must beat both.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        minsup: The fewest occurrences of a finding.
        min_swing: The one swing to try. By default 1, 3 and 9 mean steps are each tried.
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
        A `Discovery`. For a DataFrame with a key or several columns of values, a `ByKey` of them.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number, or the series is too short to judge.

    Examples:
        >>> import numpy
        >>> steps = numpy.random.default_rng(0).normal(size=(40, 50))
        >>> steps[:, :5] = 9, -6, 12, -14, 7  # the same moves, hidden 40 times in a random walk
        >>> len(discover(steps.cumsum(), top=1).findings)
        1
    """
    settings = make_settings(
        minsup=minsup,
        keypoints=keypoints,
        min_swing=min_swing,
        ties=ties,
        missing=missing,
        bars=bars,
        rate=rate,
        local=local,
        hours=hours,
        series=series,
    ).for_command("discover")
    every = series_of(
        values,
        times,
        columns_named(key, time, value, exclude, high, low, query=query, step=step, table=table),
        settings,
        parse_range(since, until),
    )
    scales = scales_of(settings, keypoints, min_swing)
    found = discoveries(every, scales, study_of(seed, top, pool, jobs))
    return one_or_by_key({each.key: each for each in found})


def scales_of(settings: Settings, keypoints: str | None, min_swing: object) -> list[Settings]:
    """List the settings to try. `keypoints` and `min_swing` are as the user gave them."""
    if min_swing is not None or keypoints not in (None, "swing"):
        return [settings]
    return [msgspec.structs.replace(settings, keypoints="swing", swing_steps=k) for k in SWINGS]


class _Candidate(NamedTuple):
    scores: Floats  # by baseline
    scale: Settings
    pattern: Pattern
    expected: float


def discoveries(every: Sequence[Series], scales: list[Settings], study: Study) -> list[Discovery]:
    samples = samples_of(every, study.pool, scales[0])
    refuse_unlike(samples[0], scales[0], ("min_swing", "keypoints", "ties", "minsup"))
    refuse_unlike(samples[0], scales[-1], ("min_swing",))
    trial = Trial(samples, scales[0], study)
    ties = {each.keep_ties for each in scales[0].variants()}
    codes = {keep_ties: PatternCodes(_LENGTHS, keep_ties) for keep_ties in ties}
    tables = trial.tables(partial(_counts, codes, scales))
    with np.errstate(all="ignore"):
        candidates = [_candidates(*each, codes, scales, trial) for each in tables]
    found = []
    for sample, own in zip(samples, candidates, strict=True):
        tested = [(trial.p(each.scores), each) for each in own]
        tested.sort(key=lambda pair: (pair[0], -pair[1].scores.min()))
        best = [_finding(sample, each, p) for p, each in tested[: study.top] if p <= LEVEL_OF_P]
        found.append(Discovery(sample.key, best, sample.size()))
    return found


def _own_scales(scales: list[Settings], series: Series) -> list[Settings]:
    """A series whose table names its swing has only that one."""
    return list(dict.fromkeys(scale.for_key(series.key) for scale in scales))


def _counts(
    by_ties: dict[bool, PatternCodes], scales: list[Settings], rows: list[Series], _: Ticks | None
) -> Floats:
    """Count each pattern, by row and scale. The last column counts the keypoints."""
    scales = _own_scales(scales, rows[0])
    codes = by_ties[scales[0].keep_ties]
    counts = np.zeros((len(scales), len(rows), codes.count + 1))
    for own, scale in zip(counts, scales, strict=True):
        keypoints, row_of = _keypoints_of_rows(rows, scale)
        offsets = row_of * own.shape[1]
        cells = [offsets[starts] + numbers for _, starts, numbers in codes.of(keypoints)]
        cells.append(offsets[~np.isnan(keypoints)] + codes.count)
        own[:] = np.bincount(np.concatenate(cells), minlength=own.size).reshape(own.shape)
    return counts.swapaxes(0, 1)


def _keypoints_of_rows(rows: list[Series], scale: Settings) -> tuple[Floats, Ints]:
    """Return the keypoints of all rows, and the row of each.

    Each row's keypoints end with a NaN, so no pattern runs on into the next row.
    """
    if len(rows) > 1 and rows[0].ranges is None:
        values = np.array([each.values for each in rows])
        keypoints, locator = extract_rows(values, scale.detector, scale.missing == "break")
        return keypoints[:-1], locator.indexes // (values.shape[1] + 1)
    parts = [keypoints_of(each.values, scale, ranges=each.ranges).values for each in rows]
    return np.concatenate(parts), np.repeat(np.arange(len(rows)), list(map(len, parts)))


def _candidates(
    sample: Sample,
    tables: Floats,
    by_ties: dict[bool, PatternCodes],
    scales: list[Settings],
    trial: Trial,
) -> list[_Candidate]:
    """Score each pattern by its share of the runs of keypoints that have its length."""
    scales = _own_scales(scales, sample.members[0])
    minsup, codes = scales[0].minsup, by_ties[scales[0].keep_ties]
    scale_of, number_of = np.nonzero(tables[..., :-1].max((0, 1)) >= minsup)
    counts = tables[..., scale_of, number_of]
    lost = (codes.length_of(number_of) - 1) * len(sample.members)
    runs = np.maximum(tables[..., scale_of, -1] - lost, np.maximum(counts, 1))
    # After an arcsine root, a share of n independent runs has a deviation of 1 / (2 √n).
    scores = standardised(np.arcsin(np.sqrt(counts / runs)), 0.4 / np.sqrt(runs))
    scores[counts < minsup] = -np.inf
    trial.note(scores)
    expected = (counts / runs)[:, 1:].mean(1).max(0) * runs[0, 0]
    found = [
        _Candidate(
            scores[:, 0, at].copy(),
            scales[scale_of[at]],
            codes.pattern(int(number_of[at])),
            float(expected[at]),
        )
        for at in np.flatnonzero(scores[:, 0].min(0) > 0)
    ]
    return [each for each in found if _can_be_watched(each)]


def _can_be_watched(candidate: _Candidate) -> bool:
    """Return whether the pattern is a valid prefix.

    Beside a gap, keypoints can make one that the keypoint rule would shorten.
    """
    pattern, scale = candidate.pattern, candidate.scale
    return prefix_pattern(list(pattern), scale.keypoints, scale.ties) == pattern


def _finding(sample: Sample, candidate: _Candidate, p: float) -> Finding:
    _, scale, pattern, expected = candidate
    support, longer = 0, Counter[Pattern]()
    for series in sample.members:
        keypoints = keypoints_of(series.values, scale, ranges=series.ranges).values
        starts = find(keypoints, pattern)
        support += len(starts)
        for each, places in extensions(keypoints, pattern, starts, 1, scale.keep_ties):
            longer[each] += len(places)
    commonest = sorted(longer, key=lambda each: (-longer[each], each))[:3]
    follows = [CopSupport(each, longer[each], longer[each] / support) for each in commonest]
    swing = scale.arguments()["min_swing"]
    return Finding(pattern, None if swing is None else str(swing), support, expected, p, follows)
