"""Finds the period of a stretch of values, from the autocorrelation of its steps."""

import math
from typing import Final

import numpy as np

from copstream.base.arrays import Floats

_TO_ADOPT: Final = 5.0  # standard errors
_TO_KEEP: Final = 3.0
_SHORTEST: Final = 4  # the last three steps already show a shorter cycle
_AS_GOOD: Final = 0.75  # of the highest peak


def find_period(values: Floats, current: int) -> int:
    """The period in values, or 0. The `current` one stays while it is nearly the best."""
    roots = _roots_of_steps(values)
    if roots is None:
        return 0
    reach = len(values) // 2
    waves = np.fft.rfft(roots, 3 * reach)
    sums = np.fft.irfft(waves.real**2 + waves.imag**2, 3 * reach)[:reach]
    likeness = sums / sums[0]
    # Steps that merely persist are alike at short lags, so a peak counts only after a trough.
    first, end = max(int((likeness <= 0).argmax()), 2), 3 * reach // 4
    if first >= end:
        return 0
    peak = first + int(likeness[first:end].argmax())
    height = float(likeness[peak])
    error = _standard_error(float(likeness[1]), len(roots))
    if height > _TO_ADOPT * error and _is_widespread(roots, peak):
        period = _sharpened(likeness, _fundamental(likeness, first, peak))
        return period if period >= _SHORTEST else 0
    if 0 < current < end and likeness[current] > max(_TO_KEEP * error, _AS_GOOD * height):
        return current
    return 0


def has_faded(values: Floats, period: int) -> bool:
    """A quick look at one lag, which saves a search while the cycle is plainly there."""
    roots = _roots_of_steps(values)
    if roots is None:
        return True
    whole, near, far = (
        float((roots[lag:] * roots[: len(roots) - lag]).sum()) for lag in (0, 1, period)
    )
    return far / whole <= _TO_ADOPT * _standard_error(near / whole, len(roots))


def _roots_of_steps(values: Floats) -> Floats | None:
    """Centred and scaled. They are roots so that a few spikes do not decide."""
    steps = np.diff(values / 2)
    roots: Floats = np.copysign(np.sqrt(np.abs(steps)), steps)
    roots -= roots.mean()
    unit = float(np.abs(roots).max())
    # The steps of a ramp differ only by rounding.
    if float(np.ptp(steps / 2)) <= 1e-14 * float(np.abs(values).max()) or unit == 0.0:
        return None
    roots /= unit
    return roots


def _standard_error(likeness_of_neighbours: float, count: int) -> float:
    """Bartlett's formula."""
    return math.sqrt((1 + 2 * likeness_of_neighbours**2) / count)


def _is_widespread(roots: Floats, lag: int) -> bool:
    """Whether many steps make the peak, and not two bursts that happen to lie `lag` apart."""
    products = roots[lag:] * roots[:-lag]
    return float(products.sum()) > 4.0 * math.sqrt(float((products * products).sum()))


def _fundamental(likeness: Floats, first: int, peak: int) -> int:
    """Each multiple of a period is a peak too, and noise may make any of them the highest."""
    lags = np.rint(peak / np.arange(1, peak // first + 1)).astype(np.int64)
    return int(lags[likeness[lags] >= _AS_GOOD * likeness[peak]].min())


def _sharpened(likeness: Floats, period: int) -> int:
    """A smooth cycle has a broad peak. Its multiples tell neighbouring lags apart."""
    near = np.arange(period - period // 12, period + period // 12 + 1)
    multiples = np.arange(1, min((len(likeness) - 1) // int(near[-1]), 14) + 1)
    return int(near[likeness[np.outer(near, multiples)].sum(1).argmax()])
