"""Finds keypoints that make a shape: to draw it, and to refuse one that can never occur.

Each condition is linear in the keypoints and the tolerance, which is the last unknown. Conditions
hold at any scale, so a strict one is written as a margin of 1.
"""

import functools
from collections.abc import Iterator
from itertools import product

import numpy as np

from copstream.base.arrays import Floats
from copstream.base.shapes import BELOW, CLEARLY_BELOW, LEVEL, Condition, Shape, lead_in

_Form = tuple[Condition, ...]
_NOTHING = 1e-13


def example_of(shape: Shape) -> list[float]:
    """Return the values of one occurrence, to draw. Level keypoints are equal if they can be."""
    exact = _least(_rows(shape.forms[0], shape.length, room=0.0))
    values = _least(_rows(shape.forms[0], shape.length)) if exact is None else exact
    return [] if values is None else [round(value, 1) for value in values[:-1].tolist()]


@functools.lru_cache(256)  # thousands of miners may ask for one shape
def why_impossible(shape: Shape) -> str | None:
    """Say why one of its forms can never occur, or return None."""
    tolerance, length = shape.tolerance, shape.length
    for form in shape.forms:
        rows = _rows(form, length)
        if _least(rows) is None:
            return (
                "contradicts itself: no keypoints can meet all of its conditions, with each high "
                "above the lows beside it"
            )
        if 0 in (tolerance.amount, tolerance.percent):
            if _least(_rows(form, length, room=0.0)) is None:
                return "can never occur with a tolerance of 0"
        elif (tolerance.amount, tolerance.percent) == (None, None) and all(
            _least(np.vstack([rows, more])) is None for more in _heights(form, length)
        ):
            return "can never occur while the tolerance is a fifth of its height; see --tolerance"
    return None


def _rows(form: _Form, length: int, room: float = 1.0) -> Floats:
    """Return a row of weights and a bound for each inequality: weights · x ≥ bound.

    Level keypoints may differ by `room` tolerances.
    """
    tolerance, margin = np.eye(length + 2)[-2:]
    rows = [tolerance + margin]
    for left, relation, right in form:
        gap = np.zeros(length + 2)
        for offset, sign in zip((*right, *left), (1, -1, -1, 1), strict=True):
            gap[offset] += sign * (offset >= 0)
        if relation == LEVEL:
            rows += [room * tolerance + gap, room * tolerance - gap]
        else:
            rows.append(gap - tolerance * (relation == CLEARLY_BELOW) + margin)
    return np.array(rows)


def _heights(form: _Form, length: int) -> Iterator[Floats]:
    """For each choice of a highest and a lowest keypoint, the rows that set the tolerance."""
    unit, own = np.eye(length + 2), range(lead_in(form, length), length)
    if all(relation == BELOW for _, relation, _ in form):
        yield unit[:0]
    first_is_high = form[0][2][0] == 0
    highs, lows = (
        [at for at in own if (at % 2 == 0) == side] for side in (first_is_high, not first_is_high)
    )
    for high, low in product(highs, lows):
        fifth = unit[high] - unit[low] - 5 * unit[length]
        yield np.array([fifth, -fifth, *(unit[high] - unit[own]), *(unit[own] - unit[low])])


def _least(rows: Floats) -> Floats | None:
    """Return the shortest x that meets the rows, or None if there is none.

    This is Lawson and Hanson's least distance programming, which ends after finitely many steps.
    """
    goal = np.eye(rows.shape[1])[-1]
    rest = rows.T @ _nonnegative_fit(rows.T, goal) - goal
    return None if -rest[-1] < _NOTHING else rest[:-1] / -rest[-1]


def _nonnegative_fit(table: Floats, goal: Floats) -> Floats:
    """Return the weights of 0 or more with which the columns come nearest to the goal."""
    weights, free = np.zeros(table.shape[1]), np.zeros(table.shape[1], bool)
    for _ in range(3 * len(weights)):
        slopes = np.where(free, -np.inf, table.T @ (goal - table @ weights))
        if slopes.max() <= _NOTHING:
            break
        free[slopes.argmax()] = True
        while True:
            trial = np.zeros(len(weights))
            trial[free] = np.linalg.lstsq(table[:, free], goal)[0]
            if not (wrong := free & (trial <= 0)).any():
                break
            shares = weights[wrong] / np.maximum(weights[wrong] - trial[wrong], 1e-300)
            weights += shares.min() * (trial - weights)
            free[np.flatnonzero(wrong)[shares.argmin()]] = False
            free &= weights > 0
        weights = trial
    return weights
