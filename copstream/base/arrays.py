"""The array types of the batch algorithm.

Its keypoints are one array in which NaN follows the last keypoint before each gap, and the very
last. No comparison with NaN holds, so no pattern spans a gap or runs off the end.
"""

from typing import TypeAlias

import numpy as np

Floats: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.int64]]
Bools: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.bool_]]

CHUNK = 1 << 16  # values at a time: few enough that the work on them stays in the cache
