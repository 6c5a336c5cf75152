"""Warns where the rounding of floats, and not the tolerance, decides whether a shape occurs."""

import logging
from collections.abc import Sequence

import numpy as np

from copstream.base.series import Series
from copstream.base.shapes import Shape, Tolerance
from copstream.base.text import label
from copstream.engine.settings import Settings
from copstream.mining.batch.keypoints import extract, extract_from_ranges
from copstream.mining.batch.shapes import find_shape

log = logging.getLogger("copstream")

_SLACK = 4 * float(np.finfo(float).eps)  # of the values' size: what a few roundings add up to


def warn_of_rounding(every: Sequence[Series], settings: Settings) -> None:
    """Name the first such place, if the user has chosen the tolerance."""
    for series in every:
        own = settings.for_key(series.key)
        shapes = [shape for shape in own.shapes if shape.tolerance != Tolerance()]
        if shapes and (doubt := _first_doubt(series, shapes, own)):
            log.warning(
                "%s%s differ by exactly the tolerance, so floating-point rounding decides whether "
                "they are level; choose a --tolerance between two steps of the values, such as "
                "0.25 for steps of 0.1",
                *(label(series.key), doubt),
            )
            return


def _first_doubt(series: Series, shapes: Sequence[Shape], settings: Settings) -> str | None:
    breaks = settings.missing == "break"
    if series.ranges is None:
        points, _ = extract(series.values, settings.detector, breaks)
    else:
        points, _ = extract_from_ranges(series.values, series.ranges, settings.detector(), breaks)
    for shape in shapes:
        for start in np.setxor1d(find_shape(points, shape), find_shape(points, shape, _SLACK))[:1]:
            values = ", ".join(f"{value:.15g}" for value in points[start : start + shape.length])
            return f"for the shape {shape.name}, two of the keypoints {values}"
    return None
