"""copstream on Spark: `mine` and `find` for history, and `run` for Structured Streaming.

Each key's rows are put in time order, and rows of one time in that of the column `order`, so the
order in which Spark has them never matters. copstream must be installed on the executors.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from copstream.analysis import mine as batch
from copstream.analysis.inputs import in_bars
from copstream.base.convert import to_times, to_values
from copstream.base.series import Series
from copstream.base.settings.changes import differences
from copstream.base.settings.checks import check_choice
from copstream.base.settings.table import DEFAULTS, SETTINGS, names_of
from copstream.base.system.extras import require
from copstream.base.text import label
from copstream.base.times import NO_TIME
from copstream.engine.arguments import PrefixLike, make_settings
from copstream.errors import DataError, SettingsError, StateError
from copstream.findings import Case
from copstream.formats.cells.numbers import NumberParser
from copstream.miner import Miner

__all__ = ["find", "mine", "run"]

log = logging.getLogger("copstream")

_CASES = (
    "key string, shape string, pattern array<int>, first long, last long, confirmed_at long, "
    "first_time string, last_time string, known_at string, changes map<string, double>, "
    "distance double, breakout string, forming boolean"
)


def mine(
    df: Any,
    key: str | None = None,
    *,
    time: str,
    value: str,
    prefix: PrefixLike | None = None,
    minsup: int = DEFAULTS["minsup"],
    order: str | None = None,
    on_error: str = "stop",
    **settings: Any,
) -> Any:
    """Find the COPs of each series in a DataFrame. One series must fit in an executor's memory.

    Args:
        df: A Spark DataFrame.
        key: The column that names each row's series, or None for one series.
        time: The column that puts the rows in order.
        value: The column of numbers.
        prefix: The pattern to start from. Without one, all frequent patterns are found.
        minsup: The least support of a COP.
        order: The column that puts rows of one time in order, such as a trade's id. Without it
            they go by their values, with a warning in the executor's log.
        on_error: `stop` or `skip`, for a text that is no number, and a row that lacks the time
            which a setting needs. The executor's log tells of what is skipped.
        **settings: The other settings of `copstream.mine`, such as `shape` and `bars`, but not
            those that name a DataFrame's columns.

    Returns:
        A DataFrame of `key`, `pattern`, `support` and `confidence`, and for a shape `shape`.

    Raises:
        SettingsError: A setting is wrong.

    Examples:
        >>> df = spark.createDataFrame(enumerate([1, 5, 2, 6, 3]), "t long, v long")
        >>> mine(df, time="t", value="v", prefix="1,3,2", minsup=1).first().pattern
        [1, 3, 2, 4]
    """
    batch.mine([], prefix, minsup, **settings | {"series": ()})  # a wrong setting fails here
    rows, in_micros = _select(df, key, time, value, order)
    reading = _Reading.of(in_micros, on_error)
    mining = {name: value for name, value in settings.items() if name in names_of("mining")}
    given = make_settings(prefix, minsup, "all", **mining).for_command("mine").arguments()
    if make_settings(**given).has_sizes:
        raise SettingsError("here a series takes one size of bar; call mine once for each")
    has_shapes = any(each.shapes for each in make_settings(**given).variants())
    pandas = require("pandas", "spark")

    def mine_one(keys: tuple[str | None], frame: Any) -> Any:
        key = _name(keys)
        own = make_settings(**given).for_key(key)
        values, times = reading.in_order(frame, own.needs_times)
        flags = {n: v for n, v in own.arguments().items() if "mine" in SETTINGS[n].commands.split()}
        cops = batch.mine(values, times=times, top=settings.get("top"), **flags)
        found = [(key, list(c.pattern), c.support, c.confidence, cops.shape) for c in cops]
        return pandas.DataFrame(found, columns=["key", "pattern", "support", "confidence", "shape"])

    schema = "key string, pattern array<int>, support long, confidence double, shape string"
    found = rows.applyInPandas(mine_one, schema)
    return found if has_shapes else found.drop("shape")


def find(
    df: Any,
    key: str | None = None,
    *,
    time: str,
    value: str,
    order: str | None = None,
    on_error: str = "stop",
    **settings: Any,
) -> Any:
    """List the cases of a shape, a prefix or an example in each series of a DataFrame.

    Args:
        df: A Spark DataFrame. One series must fit in an executor's memory.
        key: The column that names each row's series, or None for one series.
        time: The column that puts the rows in order.
        value: The column of numbers.
        order: As for `mine`.
        on_error: As for `mine`.
        **settings: The other settings of `copstream.find`, but not those that name a DataFrame's
            columns. `like` is the example's values, or a file of them that the driver can read.

    Returns:
        A DataFrame with the fields of `copstream.Case`, the closest or the newest first. Times are
        ISO 8601 text, and `changes` is a map from each horizon.

    Raises:
        SettingsError: A setting or the example is wrong.

    Examples:
        >>> df = spark.createDataFrame(enumerate([1, 9, 5, 9, 6, 4]), "t long, v long")
        >>> find(df, time="t", value="v", shape="double-top").first().confirmed_at
        4
    """
    from copstream.analysis.finding import search_plan
    from copstream.analysis.likeness import likeness_of
    from copstream.analysis.search import CLOSEST, found_cases

    like, within, any_size = (settings.pop(name, None) for name in ("like", "within", "any_size"))
    likeness = likeness_of(like, within, bool(any_size), [])
    own, search = search_plan(settings, likeness is not None)
    given, search = own.arguments(), search._replace(jobs=1, counts_chance=False)
    rows, in_micros = _select(df, key, time, value, order)
    reading, pandas = _Reading.of(in_micros, on_error), require("pandas", "spark")

    def find_in_one(keys: tuple[str | None], frame: Any) -> Any:
        mining = make_settings(**given)
        values, times = reading.in_order(frame, mining.for_key(_name(keys)).needs_times)
        every = [in_bars(Series(_name(keys), values, times.view(np.int64)), mining)]
        cases = msgspec.to_builtins(found_cases(every, mining, search, likeness).cases)
        return pandas.DataFrame(cases, columns=list(Case.__struct_fields__), dtype=object)

    found = rows.applyInPandas(find_in_one, _CASES)
    sql = require("pyspark.sql.functions", "spark")
    newest = sql.to_timestamp(sql.coalesce("known_at", "last_time")).desc()
    found = found.orderBy(*["distance"] if likeness else [newest, sql.col("last").desc()], "key")
    top = search.top or (CLOSEST if likeness and not within else None)
    return found.limit(top) if top else found


def run(
    df: Any,
    key: str | None = None,
    *,
    time: str,
    value: str,
    order: str | None = None,
    on_error: str = "skip",
    **settings: Any,
) -> Any:
    """Keep a `Miner` for each series of a stream.

    Write the result in append mode with a checkpoint location, which then holds the miners. Rows
    are put in order within a micro-batch; across micro-batches, arrival counts.

    Args:
        df: A streaming Spark DataFrame.
        key: The column that names each row's series, or None for one series.
        time: The column that puts the rows in order.
        value: The column of numbers.
        order: As for `mine`.
        on_error: As for `mine`, but a stream skips unless it is told to stop.
        **settings: The settings of `Miner`, but for its `key`.

    Returns:
        A stream of `key`, `seq`, `type` and `event`, which is the event as JSON.

    Raises:
        SettingsError: A setting is wrong, or `df` is not a stream.

    Examples:
        >>> ticks = spark.readStream.format("rate").load()
        >>> run(ticks, time="timestamp", value="value", prefix="1,3,2").columns
        ['key', 'seq', 'type', 'event']
    """
    if not df.isStreaming:
        raise SettingsError("spark.run takes a streaming DataFrame; use spark.mine for history")
    Miner(**settings)  # a wrong setting fails here
    mining = {name: value for name, value in settings.items() if name in names_of("mining")}
    given = make_settings(**mining).arguments()  # the rows name the series
    rows, in_micros = _select(df, key, time, value, order)
    reading = _Reading.of(in_micros, on_error)
    pandas = require("pandas", "spark")

    def advance(keys: tuple[str | None], frames: Iterable[Any], state: Any) -> Iterator[Any]:
        own = make_settings(**given).for_key(_name(keys))
        wanted = own.arguments()
        changes = {name: wanted.get(name, DEFAULTS[name]) for name in names_of("mining", "direct")}
        if state.exists:
            miner = Miner.from_bytes(state.get[0], **changes)
        else:
            miner = Miner(**wanted, key=_name(keys))
        if changed := differences(miner.settings | {"default_key": None}, wanted):
            raise StateError(f"the checkpoint was saved with other settings: {changed}")
        events = miner.extend(*reading.in_order(pandas.concat(frames), own.needs_times))
        state.update((miner.to_bytes(),))
        if events:
            found = [(e.key, e.seq, e.type, msgspec.json.encode(e).decode()) for e in events]
            yield pandas.DataFrame(found, columns=["key", "seq", "type", "event"])

    schema = "key string, seq long, type string, event string"
    return rows.applyInPandasWithState(advance, schema, "miner binary", "append", "NoTimeout")


def _select(df: Any, key: str | None, time: str, value: str, order: str | None) -> tuple[Any, bool]:
    """The rows grouped by key, and whether their times are in microseconds."""
    sql = require("pyspark.sql.functions", "spark")
    kind = df.select(time).dtypes[0][1]
    times = sql.col(time)
    if kind == "timestamp":  # pandas would get it in the session's zone, with no mark of that
        times = sql.coalesce(sql.unix_micros(times), sql.lit(NO_TIME))
    keys = sql.lit(None) if key is None else sql.col(key)
    is_text = df.select(value).dtypes[0][1] == "string"
    columns = (
        keys.cast("string").alias("key"),
        times.alias("time"),
        sql.col(value).cast("string" if is_text else "double").alias("value"),
        *([] if order is None else [sql.col(order).alias("order")]),
    )
    return df.select(*columns).groupBy("key"), kind == "timestamp"


def _name(keys: tuple[object]) -> str | None:
    return keys[0] if isinstance(keys[0], str) else None


class _Reading(NamedTuple):
    in_micros: bool
    skips: bool

    @classmethod
    def of(cls, in_micros: bool, on_error: str) -> "_Reading":
        skips = check_choice("on_error", on_error, ("stop", "skip")) == "skip"
        return cls(in_micros, skips)

    def in_order(self, frame: Any, needs_times: str | None) -> tuple[Any, Any]:
        """The values and the times of one series' rows."""
        if "order" in frame:
            frame = frame.sort_values("order", kind="stable")
        times = frame["time"]
        times = times.to_numpy(np.int64).view("datetime64[us]") if self.in_micros else times
        stamps = to_times(times, len(frame))
        values, faults = _numbers(frame["value"])
        if needs_times:
            for row in np.flatnonzero(stamps == NO_TIME).tolist():
                faults[row] = f"{needs_times} needs a time with each value"
        series = label(_name((frame["key"].iloc[0],)))
        if faults:
            reason = series + next(iter(faults.values()))
            if not self.skips:
                raise DataError(f'{reason}; on_error="skip" passes over such rows')
            log.warning("skipped %d rows; %s", len(faults), reason)
            values, stamps = np.delete(values, [*faults]), np.delete(stamps, [*faults])
        rows = stamps.argsort(kind="stable") if "order" in frame else np.lexsort((values, stamps))
        values, stamps = values[rows], stamps[rows]
        if "order" not in frame and ((np.diff(stamps) == 0) & (np.diff(values) > 0)).any():
            log.warning(
                "%srows of one time are put in the order of their values; see order=", series
            )
        return values, stamps.view("datetime64[ns]")


def _numbers(cells: Any) -> tuple[Any, dict[int, str]]:
    """The values, and what is wrong with each row that has none."""
    if cells.dtype.kind == "f":
        return to_values(cells), {}
    values, faults, parser = np.full(len(cells), np.nan), {}, NumberParser(mark=".")
    for row, cell in enumerate(cells):
        try:
            values[row] = parser.parse(cell if isinstance(cell, str) else None)
        except DataError:
            faults[row] = f"{cell!r:.60} is not a number"
    return values, faults
