"""Turns what callers pass to the library into arrays, or says what is wrong with it."""

from collections.abc import Iterable, Iterator, Set
from typing import Any

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.times import NO_TIME, to_time
from copstream.errors import DataError


def to_value(value: Any) -> float:
    """Convert a number to a float, and a missing value to NaN."""
    if value is None or type(value).__name__ in ("NAType", "MaskedConstant"):
        return np.nan
    if not isinstance(value, str | bytes | complex | np.complexfloating | np.datetime64):
        try:
            return float(value)
        except OverflowError:
            raise DataError("the value is too large for a 64-bit float") from None
        except (TypeError, ValueError):
            pass
    raise DataError(f"{value!r:.60} is not a number; give None for a missing value")


def to_values(values: Any, first_index: int = 0) -> Floats:
    """Return a contiguous array of floats, copied only if `values` is not one already."""
    values, array = _one_dimension(values, "values")
    if array.dtype.kind in "fiub":
        if hasattr(values, "filled"):  # a masked array
            array = values.astype(np.float64).filled(np.nan)
        return np.ascontiguousarray(array, np.float64)
    return np.array(_each(to_value, values, first_index), np.float64)


def index_times(values: Any) -> Any:
    """Return the DatetimeIndex of a pandas object, or None if it has none within our range."""
    index: Any = getattr(values, "index", None)
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()
    if type(index).__name__ != "DatetimeIndex":
        return None
    return index if index.min().year >= 1678 and index.max().year <= 2261 else None


def to_times(times: Any, count: int, first_index: int = 0) -> Ints:
    """Convert the times of `count` values to nanoseconds."""
    if times is None:
        return np.broadcast_to(np.int64(NO_TIME), count)
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:  # pandas, with a zone
        times = times.to_numpy("datetime64[" + times.dtype.unit + "]")
    times, array = _one_dimension(times, "times")
    if len(array) != count:
        raise DataError(f"there are {count} values but {len(array)} times")
    if array.dtype.kind == "M" or (array.dtype.kind in "iu" and count):
        stamps = _convert_at_once(array)
        if stamps is not None:
            return stamps
    return np.array(_each(to_time, times, first_index), np.int64)


def _convert_at_once(array: Any) -> Ints | None:
    """Convert the whole array, or return None if its times must be converted one by one."""
    known = array[~np.isnat(array)] if array.dtype.kind == "M" else array
    if not len(known):
        return None
    try:
        low, high = to_time(known.min()), to_time(known.max())
    except DataError:
        return None
    if array.dtype.kind == "M":
        return np.asarray(array, "datetime64[ns]").view(np.int64)
    least, most = int(known.min()), int(known.max())
    if least > 0 and low // least == high // most:  # all in one unit
        return np.asarray(array, np.int64) * (low // least)
    return None


def _one_dimension(items: Any, name: str) -> tuple[Any, Any]:
    if isinstance(items, str | bytes | dict | Set) or not isinstance(items, Iterable):
        raise DataError(f"{name} must be a list, an array or a Series, not {type(items).__name__}")
    if isinstance(items, Iterator) or not hasattr(items, "__getitem__"):
        items = list(items)
    try:
        array = np.asarray(items)
    except ValueError:
        raise DataError(f"{name} must have one dimension, but holds lists") from None
    if array.ndim != 1:
        raise DataError(f"{name} must have one dimension, not the shape {array.shape}")
    return items, array


def _each(convert: Any, items: Iterable[Any], first_index: int) -> list[Any]:
    converted: list[Any] = []
    try:
        converted.extend(map(convert, items))
    except DataError as error:
        raise DataError(f"index {first_index + len(converted)}: {error}") from None
    return converted


def refuse_missing(values: Floats, first_index: int = 0) -> None:
    """Raise `DataError` at the first missing value, for `missing="error"`."""
    finite = np.isfinite(values)
    if not finite.all():
        raise missing_error(first_index + int(finite.argmin()))


def refuse_untimed(values: Floats, times: Ints, required_by: str, first_index: int = 0) -> None:
    """Raise `DataError` at the first value without a time.

    `required_by` names the setting that needs one.
    """
    bare = (times == NO_TIME) & np.isfinite(values)
    if bare.any():
        raise untimed_error(required_by, first_index + int(bare.argmax()))


def untimed_error(required_by: str, index: int) -> DataError:
    return DataError(f"index {index}: {required_by} needs a time with each value")


def missing_error(index: int) -> DataError:
    return DataError(f"index {index}: the value is missing; set missing to skip or break to go on")
