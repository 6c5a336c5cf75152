"""What the indexes of pandas say: times, keys, and columns under several levels of names.

Where a (date, symbol) index repeats its dates, its levels of names are the key. Under columns such
as ("Close", "AAA"), the value "Close" gives a series for each symbol.
"""

import logging
from typing import Any

import msgspec
import numpy as np

from copstream.base.arrays import Ints
from copstream.base.convert import index_times, to_times
from copstream.errors import CopstreamError
from copstream.formats.cells.numbers import is_number
from copstream.formats.cells.times import TimeParser, is_date, is_time_of_day
from copstream.formats.columns import simplified
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")


def flattened(frame: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """With one level of columns, and with what its index says of keys as columns too."""
    if not hasattr(frame, "index"):
        return frame, options
    frame, options = _with_levels_as_columns(frame, options)
    return _stacked(frame, options) if frame.columns.nlevels == 2 else (frame, options)


def _with_levels_as_columns(frame: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """Of several levels, one of dates stays the index. If they repeat, names are the key."""
    index, own = frame.index, {str(label).casefold() for label in frame.columns}
    names = [f"level_{n}" if name is None else str(name) for n, name in enumerate(index.names)]
    named = f"{options.key}+{options.time}".casefold().split("+")
    levels = {name: index.get_level_values(n) for n, name in enumerate(names)}
    dated = [name for name, level in levels.items() if _holds_dates(level)]
    others = [name for name in names if name not in dated and name.casefold() not in own]
    has_key = options.key is not None or "key" in own
    may_be_keys = len(names) > 1 and not has_key and not any(levels[n].is_unique for n in dated)
    if may_be_keys and dated and others and all(_holds_names(levels[n]) for n in others):
        options = msgspec.structs.replace(options, key="+".join(others))
        named += map(str.casefold, others)
    elif may_be_keys and others:
        log.warning("the index has the levels %s; if one names series, give it as key=", names)
    wanted = {n: levels[n] for n in names if n.casefold() in named and n.casefold() not in own}
    if wanted:
        frame = frame.assign(**wanted)
    if len(names) > 1 and len(dated) == 1:
        frame = frame.set_axis(levels[dated[0]])
    return frame, options


def _stacked(frame: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """Under names such as (Close, AAA), one level has the fields and the other the keys."""
    import pandas as pd

    wanted = set(map(simplified, options.value_fields or VALUE_NAMES))
    labels = list(frame.columns)
    fitting = [n for n in (0, 1) if wanted & {simplified(str(label[n])) for label in labels}]
    if not fitting or set(options.values) & set(map(str, labels)):
        return frame, options
    at = fitting[0]
    parts = {}
    for key in dict.fromkeys(label[1 - at] for label in labels if label[1] != ""):
        # A column with no second name, as `reset_index` makes, belongs to every key.
        own = [label for label in labels if label[1] == "" or label[1 - at] == key]
        parts[key] = frame[own].set_axis([n[0 if n[1] == "" else at] for n in own], axis=1)
    if len(parts) < 2:
        return next(iter(parts.values()), frame), options
    name = "key of the columns"
    long = pd.concat([part.assign(**{name: str(key)}) for key, part in parts.items()])
    key = name if options.key is None else f"{options.key}+{name}"
    return long, msgspec.structs.replace(options, key=key)


def _holds_names(level: Any) -> bool:
    """Numbers and times of day may only divide the dates further, and ids do not repeat."""
    first = str(level[0])
    return not (is_number(first) or is_time_of_day(first)) and 2 * level.nunique() <= len(level)


def _holds_dates(index: Any) -> bool:
    if type(index).__name__ in ("DatetimeIndex", "PeriodIndex"):
        return True
    if getattr(index, "nlevels", 0) != 1 or index.dtype.kind not in "OU" or not len(index):
        return False
    return all(is_date(str(cell)) for cell in index[:20])


def written_times(data: Any, options: ReadOptions) -> Ints | None:
    """The times of an index of dates as text or as Python's objects. Raises `CopstreamError`."""
    index: Any = getattr(data, "index", None)
    if not _holds_dates(index) or type(index).__name__ in ("DatetimeIndex", "PeriodIndex"):
        return None
    cells, parser = list(map(str, index)), TimeParser(options.time_format, options.timezone)
    parser.learn(cells, "the index", None)
    return np.array(parser.parse_all(cells), np.int64)


def doubt_index(values: Any) -> None:
    """A Series is taken as it is, so warn if its index speaks against that."""
    index: Any = getattr(values, "index", None)
    if not hasattr(index, "nlevels") or len(index) < 2 or getattr(values, "ndim", 0) != 1:
        return
    if index.nlevels > 1:
        levels = map(index.get_level_values, range(index.nlevels))
        if any(_holds_dates(level) and not level.is_unique for level in levels):
            log.warning(
                "the index of the Series repeats its times, so several series may be read "
                "as one; see to_frame()"
            )
        return
    try:
        ends = values.iloc[[0, -1]]
        stamps = index_times(ends)
        times = written_times(ends, ReadOptions()) if stamps is None else to_times(stamps, 2)
    except CopstreamError:
        return
    if times is not None and times[0] > times[1] and not index.hasnans:
        log.warning("the Series runs newest first, and is taken as it is; see sort_index()")
