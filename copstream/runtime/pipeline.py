"""Records in, events out: all of a run that a checkpoint holds."""

import logging
from typing import NamedTuple

import numpy as np

from copstream.errors import DataError
from copstream.events import Event
from copstream.formats.records import Records, Reject
from copstream.runtime.fleet import Fleet
from copstream.runtime.intake import Intake

log = logging.getLogger("copstream")


class Outcome(NamedTuple):
    """With an `error`, the events and rejects are those before it."""

    events: list[Event]
    rejects: list[Reject]
    error: DataError | None


class Pipeline:
    def __init__(self, intake: Intake) -> None:
        self.intake = intake
        self.fleet = Fleet(intake.settings)
        self._warned = False

    def process(self, batch: Records) -> Outcome:
        records, error = self.intake.admit(batch)
        return Outcome(self._mine(records), records.rejects, error)

    def finish(self) -> list[Event]:
        return self.fleet.finish()

    def _mine(self, records: Records) -> list[Event]:
        if not len(records):
            return []
        keys, codes, times = records.keys, records.codes, records.times
        width = records.values.shape[1]
        if records.columns:  # a row for each value
            keys = [name for key in keys for name in records.series_names(key)]
            codes = np.zeros(len(records), np.int64) if codes is None else codes
            codes = (codes[:, None] * width + np.arange(width)).ravel()
            times = None if times is None else times.repeat(width)
        events = self.fleet.feed(keys, codes, records.values.ravel(), times)
        if self.fleet.first_step_back >= 0 and not self._warned:
            self._warned = True
            log.warning(
                "%s: time goes back; records count in the order that they arrive (see --lateness)",
                records.place(self.fleet.first_step_back // width),
            )
        return events
