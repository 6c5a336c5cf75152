"""Makes the unboxed vectors that compiled code works on.

Plain code must not pass a `vec` to a compiled function: mypyc 2.5 never frees such an argument.
Pass a numpy array, and let the compiled side copy it here.
"""

from typing import Any

from librt.vecs import append, vec
from mypy_extensions import i64


def floats(array: Any) -> vec[float]:
    return vec[float](array)


def integers(array: Any) -> vec[i64]:
    # Only the C type `long long` is copied as a block, and numpy's int64 is often `long`.
    return vec[i64](array.astype("q", copy=False).view("q"))


def zeros(count: i64) -> vec[float]:
    items = vec[float](capacity=count)
    while len(items) < count:
        items = append(items, 0.0)
    return items
