"""The library's `find`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from copstream.analysis.inputs import FolderLike, columns_named, series_of
from copstream.analysis.likeness import ExampleLike, likeness_of
from copstream.analysis.outcomes import HorizonsLike
from copstream.analysis.search import Search, found_cases, search_of
from copstream.base.settings.table import DEFAULTS, SETTINGS
from copstream.engine.arguments import (
    BarsLike,
    Prefixes,
    RateLike,
    ShapesLike,
    TablesLike,
    WindowLike,
    make_settings,
)
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.findings import Cases
from copstream.formats.time_range import TimeLike, parse_range
from copstream.results import DataFrameLike

_OF_A_SEARCH = ("horizon", "change", "delay", "top", "recent", "forming", "seed", "jobs")


def find(
    values: Iterable[float | None] | DataFrameLike | FolderLike,
    prefix: Prefixes = None,
    *,
    shape: ShapesLike = None,
    like: ExampleLike = None,
    within: float | None = None,
    any_size: bool = False,
    recent: WindowLike | None = None,
    forming: bool = False,
    top: int | None = None,
    horizon: HorizonsLike = DEFAULTS["horizon"],
    change: str = DEFAULTS["change"],
    delay: int = DEFAULTS["delay"],
    tolerance: float | str | None = None,
    breakout: bool = False,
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
    times: Iterable[object] | None = None,
    key: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    high: str | None = None,
    low: str | None = None,
    query: str | None = None,
    step: str | None = None,
    table: str | None = None,
    since: TimeLike = None,
    until: TimeLike = None,
    jobs: int = 1,
) -> Cases:
    """List each case of a shape, a prefix or an example, with what followed it.

    Args:
        values: A list, an array or a Series of numbers, a DataFrame of pandas or polars,
            the path of a state folder, or the address of a database.
        prefix: A pattern, or a list of them.
        shape: A chart shape's name or `"NAME=DEFINITION"`, or a list of them.
        like: An example, in place of those: its values, the path of a file of one series, or a
            stretch of the input as `"[KEY@]FROM..TO"` or `"[KEY@]last:N"`.
        within: Only the cases within this distance of the example.
        any_size: Also find stretches over three times taller or flatter than the example.
        recent: Only the cases that became known in their series' last so many values, or in
            that duration.
        forming: List instead the shapes that a turn at the newest value would complete.
        top: Keep only so many cases of all series. For an example with no `within`, it is 10.
        horizon: How far after each case to look: numbers of values, or durations such as `"1h"`.
        change: How changes are measured: `units`, `percent` or `log`.
        delay: Count changes from so many values after a case became known.
        tolerance: How near two keypoints of a shape must be to count as level.
        breakout: Count a shape only once the series has broken out of it, and from that value.
        min_swing: The move back that confirms a turn: `2.5`, `"0.5%"` or `"auto"`.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`.
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        missing: What a missing value does: `skip`, `break` or `error`.
        bars: Use one value for each period (`"1m"`) or each so many values (`100`).
        rate: Take the series for a counter, and use its increase for each such duration (`"1m"`).
        local: The time zone of your day, such as `"Europe/Berlin"`, which bars and hours follow.
        hours: Only the values within these local hours, such as `"09:30-16:00"`.
        series: Settings for the series whose keys match, as for `mine`.
        seed: Of the random series that give `by_chance`.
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
        since: Only the records from this time, or from that long ago, as in `"6h"`.
        until: Only the records before this time, or before that long ago.
        jobs: How many processes share the series. The result is the same.

    Returns:
        `Cases` of all series: the newest first or, for an example, the closest first.

    Raises:
        SettingsError: A setting is wrong, or the example is flat, too short or full of gaps.
        DataError: A value is not a number, or the example does not lie within the input.

    Examples:
        >>> hill = [0, 1, 3, 7, 9, 7, 3, 1, 0]
        >>> values = hill + [0] * 20 + [2 * each for each in hill]
        >>> [case] = find(values, like="0..8", top=1)
        >>> case.first, case.last, round(case.distance, 6)
        (29, 37, 0.0)
    """
    mining: dict[str, Any] = {
        "prefix": prefix,
        "shape": shape,
        "tolerance": tolerance,
        "breakout": breakout,
    }
    mining |= {"keypoints": keypoints, "min_swing": min_swing, "ties": ties, "missing": missing}
    mining |= {"bars": bars, "rate": rate, "local": local, "hours": hours, "series": series}
    own: dict[str, Any] = {
        "recent": recent,
        "forming": forming,
        "top": top,
        "seed": seed,
        "jobs": jobs,
    }
    own |= {"horizon": horizon, "change": change, "delay": delay}
    settings, search = search_plan(mining | own, like is not None)
    named = columns_named(key, time, value, exclude, high, low, query=query, step=step, table=table)
    every = series_of(values, times, named, settings, parse_range(since, until))
    likeness = likeness_of(like, within, any_size, every, settings.local or "UTC")
    return found_cases(every, settings, search, likeness)


def search_plan(keywords: Mapping[str, Any], has_example: bool) -> tuple[Settings, Search]:
    """Check the keywords of `find` that are about neither the input nor the example."""
    rows = [row for row in SETTINGS.values() if "find" in row.commands.split()]
    mining = {row.name for row in rows if row.part == "mining"}
    own = {row.name: DEFAULTS[row.name] for row in rows if row.name in _OF_A_SEARCH}
    if unknown := keywords.keys() - mining - own.keys():
        raise SettingsError(f"find has no setting {min(unknown)}")
    given = {name: value for name, value in keywords.items() if name in mining}
    settings = make_settings(window="all", **given).for_command("find")
    if has_example and settings.targets:
        raise SettingsError("give an example or shapes and prefixes, not both")
    search = search_of(**own | {name: keywords[name] for name in keywords.keys() & own.keys()})
    search.check(settings, has_example)
    return settings, search
