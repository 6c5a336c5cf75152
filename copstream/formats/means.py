"""--value 'mean(bid,ask)': a value that is the mean of several fields."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from copstream.base.arrays import Floats
from copstream.errors import SettingsError

_MEAN = re.compile(r"\s*mean\((.*,.*)\)\s*", re.IGNORECASE)
_BITS = 49  # of the 53 in a float, that a mean keeps at most
_DIGITS_A_BIT = math.log10(2)
_SCALES = [float(10**digits) for digits in range(23)]  # all that a float holds exactly


def parts_of(wanted: str, names: Iterable[str] = ()) -> tuple[str, ...]:
    """The fields of a mean, or none if the text is no mean or is one of the real `names`.

    >>> parts_of("mean(bid, ask)"), parts_of("mean(a,b)", ["Mean(a,b)"]), parts_of("mean(bid)")
    (('bid', 'ask'), (), ())
    """
    found = _MEAN.fullmatch(wanted)
    if not found or any(name.casefold() == wanted.strip().casefold() for name in names):
        return ()
    return tuple(part.strip() for part in found[1].split(","))


def check_parts(wanted: str, parts: Sequence[str]) -> None:
    if not all(parts) or len(set(parts)) < len(parts):
        raise SettingsError(
            f"--value {wanted:.80} must name different fields between commas, as in mean(bid,ask)"
        )


def mean_of(parts: Sequence[float]) -> float:
    """It is missing where any part is.

    It is rounded to about 14 digits, so that means which are equal in decimals make a tie.

    >>> mean_of([97.1, 97.12]), mean_of([97.09, 97.13])
    (97.11, 97.11)
    """
    mean = 0.0
    for part in parts:
        mean += part / len(parts)
    digits = math.floor((_BITS - math.frexp(max(map(abs, parts)))[1]) * _DIGITS_A_BIT)
    if not (math.isfinite(mean) and 0 < digits < len(_SCALES)):
        return mean
    return round(mean * _SCALES[digits]) / _SCALES[digits]


def means_of(parts: Sequence[Floats]) -> Floats:
    """`mean_of` for each row of some columns, to the same last bit."""
    with np.errstate(all="ignore"):
        means = np.zeros(len(parts[0]))
        for part in parts:
            means += part / len(parts)
        digits = np.floor((_BITS - np.frexp(np.abs(parts).max(0))[1]) * _DIGITS_A_BIT)
        scales = np.array(_SCALES).take(digits.astype(np.int64), mode="clip")
        is_rounded = (digits > 0) & (digits < len(_SCALES))
        return np.where(is_rounded, np.rint(means * scales) / scales, means)
