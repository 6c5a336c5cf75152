"""Inverts a matrix of covariances, for the measures of `together`."""

import math

from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import zeros


def invert(moments: vec[float], table: vec[float], width: i64, ridge: float) -> float:
    """Write the inverse into `table`, and return how many fields vary.

    It is taken of the correlations, with `ridge` added to their diagonal, by Gauss and Jordan's
    method in place. A constant field gets no weight.
    """
    scales, varying = zeros(width), 0.0
    for row in range(width):
        if moments[row * width + row] > 1e-200:
            scales[row] = 1.0 / math.sqrt(moments[row * width + row])
            varying += 1.0
    for at in range(width * width):
        table[at] = moments[at] * scales[at // width] * scales[at % width]
    for row in range(width):
        table[row * width + row] = 1.0 + ridge
    for pivot in range(width):
        factor = 1.0 / table[pivot * width + pivot]
        table[pivot * width + pivot] = 1.0
        for column in range(width):
            table[pivot * width + column] *= factor
        for row in range(width):
            if row != pivot:
                factor = table[row * width + pivot]
                table[row * width + pivot] = 0.0
                for column in range(width):
                    table[row * width + column] -= factor * table[pivot * width + column]
    for at in range(width * width):
        table[at] *= scales[at // width] * scales[at % width]
    return varying
