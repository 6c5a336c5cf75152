"""copstream on Spark: `mine` for history, and `run` for Structured Streaming.

Each key's rows are put in time order, and rows of one time in the order of their values, so the
order of the rows never matters. copstream must be installed on the executors.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from copstream.analysis import mine as batch
from copstream.base import defaults
from copstream.base.convert import to_times, to_values
from copstream.base.extras import require
from copstream.base.times import NO_TIME
from copstream.engine.arguments import PrefixLike
from copstream.engine.settings import CHANGEABLE, differences
from copstream.errors import SettingsError, StateError
from copstream.miner import Miner

__all__ = ["mine", "run"]


def mine(
    df: Any,
    key: str | None = None,
    *,
    time: str,
    value: str,
    prefix: PrefixLike | None = None,
    minsup: int = defaults.MINSUP,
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
        **settings: The other settings of `copstream.mine`, such as `shape` and `bars`, but not
            those that name a DataFrame's columns.

    Returns:
        A DataFrame of `key`, `pattern`, `support` and `confidence`, and for a shape `shape`.

    Raises:
        SettingsError: A setting is wrong.

    Example:
        >>> df = spark.createDataFrame(enumerate([1, 5, 2, 6, 3]), "t long, v long")
        >>> mine(df, time="t", value="v", prefix="1,3,2", minsup=1).first().pattern
        [1, 3, 2, 4]
    """
    shape = batch.mine([], prefix, minsup, **settings).shape  # a wrong setting fails here
    rows, in_micros = _select(df, key, time, value)
    pandas = require("pandas", "spark")

    def mine_one(keys: tuple[str | None], frame: Any) -> Any:
        values, times = _in_order(frame, in_micros)
        cops = batch.mine(values, prefix, minsup, times=times, **settings)
        found = [(_name(keys), list(cop.pattern), cop.support, cop.confidence) for cop in cops]
        return pandas.DataFrame(found, columns=["key", "pattern", "support", "confidence"])

    schema = "key string, pattern array<int>, support long, confidence double"
    found = rows.applyInPandas(mine_one, schema)
    named = require("pyspark.sql.functions", "spark").lit(shape)
    return found if shape is None else found.withColumn("shape", named)


def run(df: Any, key: str | None = None, *, time: str, value: str, **settings: Any) -> Any:
    """Keep a `Miner` for each series of a stream.

    Write the result in append mode with a checkpoint location, which then holds the miners. Rows
    are put in order within a micro-batch; across micro-batches, arrival counts.

    Args:
        df: A streaming Spark DataFrame.
        key: The column that names each row's series, or None for one series.
        time: The column that puts the rows in order.
        value: The column of numbers.
        **settings: The settings of `Miner`, but for its `key`.

    Returns:
        A stream of `key`, `seq`, `type` and `event`, which is the event as JSON.

    Raises:
        SettingsError: A setting is wrong, or `df` is not a stream.

    Example:
        >>> ticks = spark.readStream.format("rate").load()
        >>> run(ticks, time="timestamp", value="value", prefix="1,3,2").columns
        ['key', 'seq', 'type', 'event']
    """
    if not df.isStreaming:
        raise SettingsError("spark.run takes a streaming DataFrame; use spark.mine for history")
    wanted = Miner(**settings).settings
    wanted.pop("default_key", None)  # the rows name the series
    rows, in_micros = _select(df, key, time, value)
    pandas = require("pandas", "spark")

    def advance(keys: tuple[str | None], frames: Iterable[Any], state: Any) -> Iterator[Any]:
        if state.exists:
            miner = Miner.from_bytes(
                state.get[0], **{name: wanted.get(name) for name in CHANGEABLE}
            )
        else:
            miner = Miner(**wanted, key=_name(keys))
        if changed := differences(miner.settings | {"default_key": None}, wanted):
            raise StateError(f"the checkpoint was saved with other settings: {changed}")
        events = miner.extend(*_in_order(pandas.concat(frames), in_micros))
        state.update((miner.to_bytes(),))
        if events:
            found = [(e.key, e.seq, e.type, msgspec.json.encode(e).decode()) for e in events]
            yield pandas.DataFrame(found, columns=["key", "seq", "type", "event"])

    schema = "key string, seq long, type string, event string"
    return rows.applyInPandasWithState(advance, schema, "miner binary", "append", "NoTimeout")


class _Ordered(NamedTuple):
    values: Any
    times: Any


def _select(df: Any, key: str | None, time: str, value: str) -> tuple[Any, bool]:
    """The rows grouped by key, and whether their times are in microseconds."""
    sql = require("pyspark.sql.functions", "spark")
    kind = df.select(time).dtypes[0][1]
    times = sql.col(time)
    if kind == "timestamp":  # pandas would get it in the session's zone, with no mark of that
        times = sql.coalesce(sql.unix_micros(times), sql.lit(NO_TIME))
    keys = sql.lit(None) if key is None else sql.col(key)
    columns = (
        keys.cast("string").alias("key"),
        times.alias("time"),
        sql.col(value).cast("double").alias("value"),
    )
    return df.select(*columns).groupBy("key"), kind == "timestamp"


def _name(keys: tuple[object]) -> str | None:
    return keys[0] if isinstance(keys[0], str) else None


def _in_order(frame: Any, in_micros: bool) -> _Ordered:
    times = frame["time"].to_numpy(np.int64).view("datetime64[us]") if in_micros else frame["time"]
    values, stamps = to_values(frame["value"]), to_times(times, len(frame))
    order = np.lexsort((values, stamps))
    return _Ordered(values[order], stamps[order].view("datetime64[ns]"))
