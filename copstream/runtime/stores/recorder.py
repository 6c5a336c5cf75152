"""Records a run's values and incidents, without ever costing it an alert or a checkpoint."""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from copstream.base.arrays import Floats, Ints
from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.engine.settings import Span
from copstream.errors import StateError
from copstream.events import Event
from copstream.ports import Sink
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.stores import database, incident_log, value_tables
from copstream.runtime.stores.database import Database
from copstream.runtime.stores.incident_log import IncidentLog, LoggedIncident
from copstream.runtime.stores.kept_values import KeptValues, damage_explained
from copstream.runtime.stores.mark import RecorderMark
from copstream.runtime.stores.recent_values import RecentValues

log = logging.getLogger("copstream")

_RETRY = 10.0  # seconds
_MOST_WAITING = 2_000_000  # values, while their file cannot be written
_MOST_EVENTS = 10_000
_LEAST_RESERVE = 4 << 20  # bytes of the disk that values never take
_HOLE = 1 << 32  # skipped in the count of records, so that no file can seem to reach it
_FAULTS = (sqlite3.Error, OSError, ValueError, TypeError)


class Recorder(Sink):
    """It gets records from its pipeline, and events from the loop.

    The store calls `write_all` before it saves a checkpoint with the mark, and `mark_saved` after.
    """

    types = frozenset(["alert", "resolved"])

    def __init__(self, pipeline: MiningPipeline, folder: Path, keep: Span, most_bytes: int) -> None:
        self.folder, self.keep, self._most_bytes = folder, keep, most_bytes
        self._pipeline = pipeline
        self._values: RecentValues | None = None
        self._incidents: IncidentLog | None = None
        self._saved = RecorderMark()
        self._first_field: str | None = None
        self._has_hole = False  # whether the last mark already says that values were not kept
        self._retry_at: dict[str, float] = {}  # by the name of each file that has failed
        self._has_warned_of_times = False
        self.unsent: list[Event] | None = None  # if set, it collects the unsent resolutions too

    def start(self, mark: RecorderMark) -> None:
        """Cut both files back to a checkpoint, which the pipeline has been restored from."""
        self._saved, self._first_field = mark, mark.first_field
        self._pipeline.record_to(self)
        self._open()

    def _open(self) -> None:
        for _ in range(2):  # a damaged file is put aside at the first try
            if self._values is None and self._may_try(value_tables.NAME):
                with self._guarded(value_tables.NAME):
                    self._open_values()
            if self._incidents is None and self._may_try(incident_log.NAME):
                with self._guarded(incident_log.NAME):
                    self._open_incidents()

    def _open_values(self) -> None:
        path = self.folder / value_tables.NAME
        if not self.keep:
            database.remove(path)
            return
        existed, share = path.exists(), self._most_bytes * 7 // 8
        counts = self._pipeline.value_counts()
        self._values = RecentValues(path, self.keep, share, self._saved, counts)
        self._has_hole = False
        if existed and self._values.has_lost_values:
            log.warning("%s ends before the checkpoint, so it starts anew", path)

    def _open_incidents(self) -> None:
        path = self.folder / incident_log.NAME
        self._incidents = IncidentLog(path, self._most_bytes // 8, self._saved.incident_saves)
        still_open = self._pipeline.open_incidents()
        self._incidents.agree_with(each.last_alert(key) for key, each in still_open)

    # From the pipeline and the loop

    def add(self, records: Records) -> None:
        if (values := self._values) is None:
            return
        if self.keep.duration and records.times is None and records.received is None:
            if not self._has_warned_of_times:
                log.warning("the records have no times, so only --keep-size limits what is kept")
            self._has_warned_of_times = True
        values.add(records)
        if values.waiting >= values.long_tail:
            self._write_values()

    def start_at(self, indexes: Mapping[str | None, int]) -> None:
        if self._values:
            self._values.start_at(indexes)

    def forget(self, series: Iterable[str | None]) -> None:
        if self._values:
            self._values.forget(series)

    def write(self, events: Sequence[Event]) -> None:
        """Log these events, and the resolutions that the pipeline has made no events of."""
        unsent = self._pipeline.take_unsent()
        if self.unsent is not None:
            self.unsent += unsent
        if self._incidents:
            self._incidents.waiting += [*events, *unsent]
            if len(self._incidents.waiting) >= _MOST_EVENTS:
                self._write_incidents()

    # From the store

    def write_all(self) -> RecorderMark:
        self.write([])
        self._write_values()
        self._write_incidents()
        saved, values, incidents = self._saved, self._values, self._incidents
        skipped = _HOLE * (bool(self.keep) and not self._has_hole)
        return RecorderMark(
            values.count if values else saved.records + skipped,
            incidents.count if incidents else saved.incident_saves,
            self._first_field,
        )

    def mark_saved(self, mark: RecorderMark, checkpoint_size: int) -> None:
        self._has_hole = mark.records >= self._saved.records + _HOLE or self._has_hole
        self._saved = mark
        self._open()
        if self._values:
            self._values.saved = mark.records
            self._values.reserve = _LEAST_RESERVE + 2 * checkpoint_size
        if self._incidents:
            self._incidents.mark_saved()

    def make_room(self) -> bool:
        """Delete the kept values, because the disk is full. Return whether there were any."""
        path = self.folder / value_tables.NAME
        if not path.exists():
            return False
        log.warning("the disk is full, so %s is deleted to make room for the checkpoint", path)
        self._close(value_tables.NAME)
        database.remove(path)
        self._retry_at[value_tables.NAME] = time.monotonic() + _RETRY
        return True

    def name_field(self, field: str) -> None:
        self._first_field = field
        if self._values:
            self._values.name_field(field)

    @contextlib.contextmanager
    def kept_values(self) -> Iterator[KeptValues | None]:
        """Give the values so far, or None if there are none or they cannot be read."""
        self._write_values()
        path, values = self.folder / value_tables.NAME, self._values
        with contextlib.ExitStack() as stack:
            kept = None
            try:
                with damage_explained(path):
                    copy = Database.copy_of(path) if values and not values.waiting else None
                if copy and values:
                    stack.callback(copy.close)
                    mark = replace(self._saved, records=values.count, first_field=self._first_field)
                    kept = KeptValues(copy, path, mark)
            except StateError as error:
                log.warning("%s", error)
            yield kept if kept and kept.series else None

    # For the dashboard, which has less to show while a file cannot be read

    def newest(self, name: str | None, most: int) -> tuple[Ints, Floats]:
        """Return the times and the readings of a series' newest values that --keep covers."""
        with contextlib.suppress(*_FAULTS, IndexError):
            if self._values:
                times, readings = self._values.newest(name, min(most, self.keep.values or most))
                since = int(times[-1]) - self.keep.duration if self.keep.duration else NO_TIME
                first = int((times >= max(since, NO_TIME)).argmax())
                return times[first:], readings[first:]
        return np.empty(0, np.int64), np.empty(0)

    def logged(self, most: int) -> list[LoggedIncident]:
        """Return the open incidents and the latest others that are written, the oldest first."""
        with contextlib.suppress(*_FAULTS, msgspec.DecodeError):
            if self._incidents:
                return self._incidents.latest(most)
        return []

    # Faults

    def _write_values(self) -> None:
        if self._values and self._may_try(value_tables.NAME):
            with self._guarded(value_tables.NAME):
                self._values.write()
        if self._values and self._values.waiting > _MOST_WAITING:
            self._close(value_tables.NAME)

    def _write_incidents(self) -> None:
        if self._incidents and self._may_try(incident_log.NAME):
            with self._guarded(incident_log.NAME):
                self._incidents.write()
        if self._incidents:
            del self._incidents.waiting[: -10 * _MOST_EVENTS]

    def _may_try(self, name: str) -> bool:
        return time.monotonic() >= self._retry_at.get(name, 0.0)

    @contextlib.contextmanager
    def _guarded(self, name: str) -> Iterator[None]:
        path = self.folder / name
        try:
            yield
        except StateError:
            raise
        except _FAULTS as error:
            if _is_damage(error):
                self._close(name)
                with contextlib.suppress(OSError):
                    database.remove(path, keep_a_copy=True)
                log.warning("%s is damaged (%s); it is renamed, and starts anew", path, error)
                return
            if name not in self._retry_at:
                log.warning("cannot write to %s: %s; the run goes on, and tries again", path, error)
            self._retry_at[name] = time.monotonic() + _RETRY
        else:
            self._retry_at.pop(name, None)

    def _close(self, name: str) -> None:
        part = self._values if name == value_tables.NAME else self._incidents
        if name == value_tables.NAME:
            self._values = None
        else:
            self._incidents = None
        if part:
            with contextlib.suppress(sqlite3.Error):
                part.close()

    def close(self) -> None:
        self._close(value_tables.NAME)
        self._close(incident_log.NAME)


def _is_damage(error: Exception) -> bool:
    """Tell a file whose content is wrong from one that cannot be written for now."""
    if isinstance(error, sqlite3.OperationalError):
        return error.sqlite_errorcode == sqlite3.SQLITE_ERROR  # such as a missing table
    return not isinstance(error, OSError)
