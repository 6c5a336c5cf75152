"""Mining a finished series."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, overload

from copstream.analysis.inputs import FolderLike, columns_named, is_path, one_or_by_key, series_of
from copstream.base.arrays import Floats
from copstream.base.convert import to_values
from copstream.base.series import Series
from copstream.base.settings.checks import check_int
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import NAMED, Target
from copstream.base.system.jobs import check_jobs, spread
from copstream.engine.arguments import (
    BarsLike,
    PrefixLike,
    RateLike,
    ShapesLike,
    TablesLike,
    make_settings,
)
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.formats.frames import is_frame
from copstream.formats.indexes import doubt_index
from copstream.formats.time_range import TimeLike, parse_range
from copstream.mining.batch.grow import OverfullError, find, grow
from copstream.mining.batch.keypoints import Keypoints, extract, extract_from_ranges
from copstream.results import Cops, DataFrameLike, collect

__all__ = ["mine", "shapes"]


@overload
def mine(
    values: DataFrameLike | FolderLike,
    prefix: PrefixLike | None = ...,
    minsup: int = ...,
    **settings: Any,
) -> Any: ...
@overload
def mine(
    values: Iterable[float | None],
    prefix: PrefixLike | None = ...,
    minsup: int = ...,
    **settings: Any,
) -> Cops: ...
def mine(  # type: ignore[misc]
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    prefix: PrefixLike | None = None,
    minsup: int = DEFAULTS["minsup"],
    *,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = DEFAULTS["ties"],
    max_length: int = DEFAULTS["max_length"],
    missing: str = DEFAULTS["missing"],
    shape: ShapesLike = None,
    tolerance: float | str | None = None,
    bars: BarsLike = None,
    rate: RateLike = None,
    local: str | None = None,
    hours: str | None = None,
    series: TablesLike = (),
    top: int | None = None,
    times: Iterable[object] | None = None,
    key: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    high: str | None = None,
    low: str | None = None,
    max_ranks: int = DEFAULTS["max_ranks"],
    jobs: int = 1,
    query: str | None = None,
    step: str | None = None,
    table: str | None = None,
    since: TimeLike = None,
    until: TimeLike = None,
) -> Any:
    """Find the frequent continuations (COPs) of a prefix in a finished series.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        prefix: The pattern to start from, as ranks or values: `[1, 3, 2, 4]` or `"1,3,2,4"`.
            Without one, all frequent patterns are found.
        shape: A chart shape to look for, beside or in place of `prefix`: a name such as
            `"double-top"`, or `"NAME=DEFINITION"`.
        tolerance: How near two keypoints of a shape must be to count as level: an amount, or a
            share such as `"0.5%"`. By default it is a fifth of the occurrence's height.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`): the last,
            or with `:mean`, `:max` or `:min` after it, that. Indexes then count bars.
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars and hours follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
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
        max_ranks: The most that the lengths of the COPs may add up to, which bounds the memory.
        missing: What a None, NaN or infinity does: `skip` joins its neighbours, `break` lets no
            pattern span it, and `error` raises `DataError`.
        top: Keep only so many COPs, with the most frequent first.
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
        `Cops`: by length, then falling support, then pattern. For a DataFrame with a key or
        several columns of values, a `ByKey` of them.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number, or the COPs pass `max_ranks`.

    Examples:
        >>> values = [16, 8, 11, 10, 12, 16, 17, 13, 20, 18, 21, 22, 18, 14, 21, 24, 23, 27, 25, 28]
        >>> [cop] = mine(values, prefix=[5, 3, 7, 13, 8], minsup=3)
        >>> cop.pattern, cop.support, cop.confidence
        ((2, 1, 4, 3, 5), 4, 1.0)
        >>> cop.occurrences
        [(2, 8), (6, 11), (11, 17), (15, 19)]
    """
    settings = make_settings(
        *(prefix, minsup, "all", keypoints, min_swing, ties, max_length, missing),
        shape=shape,
        tolerance=tolerance,
        bars=bars,
        rate=rate,
        local=local,
        hours=hours,
        series=series,
        max_ranks=max_ranks,
    ).for_command("mine")
    only_target(settings, "mine")
    is_plain = not is_frame(values) and not is_path(values)
    if is_plain and all(
        each is None for each in (times, since, until, settings.needs_times or None)
    ):
        doubt_index(values)
        values = to_values(values)  # whatever its index is, it plays no part
    every = series_of(
        values,
        times,
        columns_named(key, time, value, exclude, high, low, query=query, step=step, table=table),
        settings,
        parse_range(since, until),
    )
    tasks = [(each.key, each._replace(times=None)) for each in every]
    results = spread(partial(_mine_series, settings), tasks, min(check_jobs(jobs), len(tasks)))
    found = zip(every, results, strict=True)
    return one_or_by_key({each.key: most_frequent(cops, top) for each, cops in found})


def _mine_series(settings: Settings, series: Series) -> Cops:
    own = settings.for_key(series.key)
    keypoints = keypoints_of(series.values, own, series.first, series.ranges)
    return mine_keypoints(keypoints, only_target(own, "mine"), own)


def mine_task(task: tuple[Keypoints, Target | None, Settings]) -> Cops:
    return mine_keypoints(*task)


def only_target(settings: Settings, name: str) -> Target | None:
    if any(len(each.targets) > 1 for each in settings.variants()):
        raise SettingsError(f"{name} takes one prefix or shape; call it once for each")
    return next(iter(settings.targets), None)


def most_frequent(cops: Cops, top: int | None) -> Cops:
    """Keep the `top` most frequent COPs, if it is given.

    No pattern is rarer than its extensions.
    """
    if top is None:
        return cops
    ranked = sorted(cops, key=lambda cop: (-cop.support, len(cop.pattern), cop.pattern))
    return Cops(ranked[: check_int("top", top, 1)], **vars(cops))


def keypoints_of(
    values: Floats, settings: Settings, first: int = 0, ranges: Floats | None = None
) -> Keypoints:
    """`first` is the index of the first value."""
    breaks = settings.missing == "break"
    if ranges is None:
        keypoints = extract(values, settings.detector, breaks)
    else:
        settings.check_for_ranges()
        keypoints = extract_from_ranges(values, ranges, settings.detector(), breaks)
    keypoints.locator.first = first
    return keypoints


def mine_keypoints(keypoints: Keypoints, target: Target | None, settings: Settings) -> Cops:
    """Find the COPs of one prefix or shape, or with None all frequent patterns."""
    starts, locator, longest = (
        find(keypoints.values, target),
        keypoints.locator,
        settings.max_length,
    )
    rules = settings.minsup, longest, settings.keep_ties, settings.max_ranks
    try:
        found = grow(keypoints.values, target, starts, *rules)
    except OverfullError:
        raise settings.too_many_patterns(None) from None
    return collect(found, target, starts, longest, locator, locator.confirmed_at)


def shapes() -> dict[str, str]:
    """List the named chart shapes.

    Returns:
        Each name with its definition, in the notation that `shape="NAME=DEFINITION"` takes.

    Examples:
        >>> shapes()["double-top"]
        'H1 L1 H2: H1 ~ H2'
    """
    return dict(NAMED)
