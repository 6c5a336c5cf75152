"""Points out a counter, in which there is nothing to find until its rate is taken."""

import logging
from collections.abc import Iterable

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.series import Series
from copstream.base.text import label
from copstream.engine.settings import Settings

log = logging.getLogger("copstream")

_LEAST_RISES = 20  # for each reset, and in all


def remark_on_counters(fruitless: Iterable[Series], settings: Settings) -> None:
    """Name the first counter among the series in which nothing was found."""
    for series in fruitless:
        if not settings.for_key(series.key).rate and is_counter(series.values):
            log.info(
                "%sthe values only rise, but for any resets, as a counter's do; "
                "--rate 1m mines its increase for each minute",
                label(series.key),
            )
            return


def is_counter(values: Floats) -> bool:
    """Whether the values mostly rise, and each fall loses at least half."""
    known = values[np.isfinite(values)]
    before, after = known[:-1], known[1:]
    falls, rises = after < before, np.count_nonzero(after > before)
    are_resets = (known >= 0).all() and (after[falls] <= before[falls] / 2).all()
    return bool(are_resets and rises >= _LEAST_RISES * max(int(falls.sum()), 1))
