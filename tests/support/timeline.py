"""Made-up readings of several devices, for the tests of history and of what a run keeps."""

import math
import random

import numpy as np

from copstream.base.series import SeriesBuilder
from copstream.runtime.stores.folder import kept_values

START = 1_700_000_000


def readings(seed, count, keys=("a", "b"), step=10):
    """Rows of a time in seconds, a key and two fields. Each key has one row for each time."""
    rng = random.Random(seed)
    return [
        (
            START + step * n,
            key,
            round(50 + 25 * math.sin(n / 9 + number) + rng.gauss(0, 6), 2),
            round(5 + math.sin(n / 9 + number) + rng.gauss(0, 0.2), 3),
        )
        for n in range(count)
        for number, key in enumerate(keys)
    ]


def write(path, rows):
    path.write_text("time,key,temp,flow\n" + "".join(",".join(map(str, r)) + "\n" for r in rows))
    return path


def kept(folder):
    """By series: the index of its first kept value, its values, and their times in seconds."""
    builder = SeriesBuilder()
    with kept_values(folder) as values:
        if values is None:
            return {}
        for records in values.batches():
            builder.add(records)
        return {
            each.key: (
                values.series[each.key].first,
                each.values.tolist(),
                None if each.times is None else np.divide(each.times, 1e9).round().tolist(),
            )
            for each in builder.series()
        }


def column(rows, key, place):
    return [row[place] for row in rows if row[1] == key]


def without_seq(events):
    return [{**event.to_dict(), "seq": None} for event in events]
