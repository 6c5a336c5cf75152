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
    """Return the period in values, or 0. The `current` one stays while it is nearly the best."""
    roots = _roots_of_steps(values)
    if roots is None:
        return 0
    reach = len(values) // 2
    waves = np.fft.rfft(roots, 3 * reach)
    sums = np.fft.irfft(waves.real**2 + waves.imag**2, 3 * reach)[:reach]
    correlation = sums / sums[0]
    # Steps that merely persist are alike at short lags, so a peak counts only after a trough.
    first, end = max(int((correlation <= 0).argmax()), 2), 3 * reach // 4
    if first >= end:
        return 0
    peak = first + int(correlation[first:end].argmax())
    height = float(correlation[peak])
    error = _standard_error(float(correlation[1]), len(roots))
    if height > _TO_ADOPT * error and _is_widespread(roots, peak):
        period = _refined(correlation, _fundamental(correlation, first, peak))
        return period if period >= _SHORTEST else 0
    if 0 < current < end and correlation[current] > max(_TO_KEEP * error, _AS_GOOD * height):
        return current
    return 0


def has_faded(values: Floats, period: int) -> bool:
    """Return whether the autocorrelation at `period` is no longer significant.

    This is cheaper than a search.
    """
    roots = _roots_of_steps(values)
    if roots is None:
        return True
    whole, near, far = (
        float((roots[lag:] * roots[: len(roots) - lag]).sum()) for lag in (0, 1, period)
    )
    return far / whole <= _TO_ADOPT * _standard_error(near / whole, len(roots))


def _roots_of_steps(values: Floats) -> Floats | None:
    """Return the signed square roots of the steps, centred and scaled.

    The roots limit the effect of spikes.
    """
    steps = np.diff(values / 2)
    roots: Floats = np.copysign(np.sqrt(np.abs(steps)), steps)
    roots -= roots.mean()
    unit = float(np.abs(roots).max())
    # The steps of a ramp differ only by rounding.
    if float(np.ptp(steps / 2)) <= 1e-14 * float(np.abs(values).max()) or unit == 0.0:
        return None
    roots /= unit
    return roots


def _standard_error(lag_one: float, count: int) -> float:
    """Estimate the standard error of an autocorrelation, by Bartlett's formula."""
    return math.sqrt((1 + 2 * lag_one**2) / count)


def _is_widespread(roots: Floats, lag: int) -> bool:
    """Return whether many steps make the peak, rather than two bursts that lie `lag` apart."""
    products = roots[lag:] * roots[:-lag]
    return float(products.sum()) > 4.0 * math.sqrt(float((products * products).sum()))


def _fundamental(correlation: Floats, first: int, peak: int) -> int:
    """Return the shortest period that explains the peak.

    Noise can make any multiple of it the highest.
    """
    lags = np.rint(peak / np.arange(1, peak // first + 1)).astype(np.int64)
    return int(lags[correlation[lags] >= _AS_GOOD * correlation[peak]].min())


def _refined(correlation: Floats, period: int) -> int:
    """Refine a period by its multiples, because a smooth cycle has a broad peak."""
    near = np.arange(period - period // 12, period + period // 12 + 1)
    multiples = np.arange(1, min((len(correlation) - 1) // int(near[-1]), 14) + 1)
    return int(near[correlation[np.outer(near, multiples)].sum(1).argmax()])
