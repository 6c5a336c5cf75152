"""Replays records at the pace of their times."""

import time
from collections.abc import Iterator

import numpy as np

from copstream.base.records import Records
from copstream.base.times import SECOND
from copstream.connectors.files.chunks import IDLE
from copstream.errors import SettingsError


def paced(batches: Iterator[Records], speed: float) -> Iterator[Records]:
    """Each record is due at a fixed moment after the first, so delays do not add up."""
    first_time, started = None, 0.0
    for records in batches:
        if len(records) and not records.unfinished:
            if records.times is None:
                raise SettingsError("--speed needs times; name their field with --time")
            if first_time is None:
                first_time, started = float(records.times[0]), time.monotonic()
            due = started + (np.maximum.accumulate(records.times) - first_time) / (SECOND * speed)
            while (count := int(due.searchsorted(time.monotonic(), "right"))) < len(due):
                ready, records = records.split(count)
                due = due[count:]
                yield ready
                time.sleep(min(max(due[0] - time.monotonic(), 0.001), IDLE))
        yield records
