"""Mining a finished series.

The series is 440 copies of nyse (26.4 million values),
with the prefix 1,3,2,5,4,6 and minsup 6,000. `mine` uses both cores, and `numpy.sum` one.
"""

import numpy as np
from harness import PREFIX, Figure, best, figures, peak_bytes, series

import copstream


def in_memory():
    values = np.tile(series("nyse"), 440)

    def job():
        assert len(copstream.mine(values, PREFIX, 6000)) == 48

    mining, summing = best(job, values.sum, rounds=7)
    detail = f"{mining * 1e3:.0f} ms against {summing * 1e3:.1f} ms"
    yield Figure("Time of `mine` over `numpy.sum`", mining / summing, detail, at_most=12)
    extra = peak_bytes(job)
    detail = f"{extra / 1e6:.0f} MB against {values.nbytes / 1e6:.0f} MB"
    yield Figure("Extra memory over the array's size", extra / values.nbytes, detail, at_most=1.5)


def report():
    return figures(in_memory())
