"""Where a chart shape occurs in a finished series' keypoints."""

import functools
from typing import Any

import numpy as np

from copstream.base.arrays import CHUNK, Bools, Floats, Ints
from copstream.base.shapes import BELOW, LEVEL, Shape, lead_in


def find_shape(keypoints: Floats, shape: Shape, slack: float = 0.0) -> Ints:
    """Return the positions at which the shape's occurrences start.

    `slack` widens the tolerance by that share of the keypoints' size.
    """
    found: list[Ints] = [np.empty(0, np.int64)]
    for start in range(0, len(keypoints) - shape.length + 1, CHUNK):
        part = keypoints[start : start + CHUNK + shape.length - 1]
        count = len(part) - shape.length + 1
        with np.errstate(all="ignore"):
            holds = _holds([part[at : at + count] for at in range(shape.length)], shape, slack)
        found.append(holds.nonzero()[0] + start)
    return np.concatenate(found)


def _holds(points: list[Floats], shape: Shape, slack: float) -> Bools:
    def term(plus: int, minus: int) -> Floats:
        return points[plus] if minus < 0 else points[plus] - points[minus]

    amount, percent = shape.tolerance.amount, shape.tolerance.percent
    near: Any = amount
    extra = slack * functools.reduce(np.maximum, map(np.abs, points)) if slack else None
    any_form = np.zeros(len(points[0]), bool)
    for form in shape.forms:
        if amount is None and percent is None:
            own = points[lead_in(form, shape.length) :]
            near = (functools.reduce(np.maximum, own) - functools.reduce(np.minimum, own)) / 5
        holds = np.ones(len(points[0]), bool)
        for first, relation, second in form:
            left, right = term(*first), term(*second)
            if relation == BELOW:
                holds &= left < right
                continue
            if percent is not None:
                near = percent / 200 * (abs(left) + abs(right))
            most = near if extra is None else near + extra
            holds &= abs(right - left) <= most if relation == LEVEL else right - left > most
        any_form |= holds
    return any_form
