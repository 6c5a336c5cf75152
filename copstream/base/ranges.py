"""The highs and lows that a series may have beside its values.

They are held as *ranges*: an array with a row for each value, of its high and its low.
"""

import logging

import numpy as np

from copstream.base.arrays import Bools, Floats, Ints
from copstream.errors import DataError

log = logging.getLogger("copstream")

HIGH, LOW = "@high", "@low"
RANGE_COLUMNS = ("", HIGH, LOW)  # of records that have them, whatever the input calls the three
CROSSED = "the high is under the low"
_SAMPLE = 1000  # rows that show the number of decimals


def crossed(ranges: Floats) -> Bools:
    return (ranges[:, 0] < ranges[:, 1]) & np.isfinite(ranges).all(1)


def filled(values: Floats, ranges: Floats) -> Floats:
    """Let the value stand in for a missing high or low. A missing value has neither."""
    highs, lows = np.where(np.isfinite(ranges), ranges, np.nan).T
    highs = np.where(np.isnan(highs), np.fmax(values, lows), highs)
    lows = np.where(np.isnan(lows), np.fmin(values, highs), lows)
    return np.where(np.isfinite(values)[:, None], np.column_stack([highs, lows]), np.nan)


def outside(values: Floats, ranges: Floats) -> Bools:
    return (values > ranges[:, 0]) | (values < ranges[:, 1])


def warn_of_outside(place: str, count: int) -> None:
    log.warning(
        "%s: the value is not between its low and its high%s; if it is an adjusted close, "
        "adjust the highs and lows too",
        *(place, f" ({count:,} values in all)" * (count > 1)),
    )


def checked(
    values: Floats, ranges: Floats, origin: str, places: Ints, is_quiet: bool = False
) -> Floats:
    """Return a caller's ranges `filled`, or raise `DataError`. `places` number the rows."""
    if (wrong := crossed(ranges)).any():
        raise DataError(f"{origin} {places[wrong.argmax()]}: {CROSSED}")
    ranges = filled(values, ranges)
    if not is_quiet and (strays := outside(values, ranges)).any():
        warn_of_outside(f"{origin} {places[strays.argmax()]}", int(strays.sum()))
    return ranges


def moved_to(made: Floats, values: Floats, ranges: Floats, by_ratio: bool) -> Floats:
    """Return ranges for the values `made`, in which each bar has the wicks of the real one.

    A bar opens at the value before it or, after a jump, as far along its step as the real one did.
    With `by_ratio`, wicks grow and shrink with the level.
    """
    present = np.isfinite(values) & np.isfinite(made)
    real, new, own = values[present], made[present], ranges[present]
    result = np.full(ranges.shape, np.nan)
    if not len(real):
        return result
    steps, new_steps = (np.diff(each, prepend=each[:1]) for each in (real, new))
    opens = np.clip(real - steps, own[:, 1], own[:, 0])
    bodies = np.clip(np.divide(real - opens, steps, out=0 * steps, where=steps != 0), 0, 1)
    opens, new_opens = real - bodies * steps, new - bodies * new_steps
    scale = new / real if by_ratio and real.min() > 0 else 1.0
    highs = np.maximum(new_opens, new) + scale * (own[:, 0] - np.maximum(opens, real))
    lows = np.minimum(new_opens, new) - scale * (np.minimum(opens, real) - own[:, 1])
    result[present] = np.column_stack([np.maximum(highs, lows), lows])
    sample = own[:: len(own) // _SAMPLE + 1]  # the same rounding keeps the data's ties
    decimals = next((d for d in range(7) if (sample.round(d) == sample).all()), None)
    return result if decimals is None else result.round(decimals)
