"""Tells the user how each file is read, and what is doubtful about that."""

import itertools
import logging

import msgspec

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.times import has_zone
from copstream.formats.doubts import Doubts
from copstream.formats.fields import listed
from copstream.formats.reader import Reader

log = logging.getLogger("copstream")


class Reading(msgspec.Struct, frozen=True):
    """The choices that were made for one input."""

    format: str
    value: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    key: str | None = None
    zone: str | None = None  # of the times that name none
    newest_first: bool = False

    def __str__(self) -> str:
        times = "no times"
        if self.time:
            order = "newest first" if self.newest_first else "oldest first"
            times = (
                f"time {'+'.join(self.time)}, {order}, in {self.zone or 'the zones that they name'}"
            )
        key = "no key" if self.key is None else f"key {self.key}"
        value = f"value {listed(self.value)}; " if self.value else ""
        return f"{self.format}; {value}{times}; {key}"


class ReadingReporter:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._doubts = Doubts()
        self._origin = ""
        self._told: set[str] = set()
        self.reading: Reading | None = None

    def take(self, records: Records) -> None:
        """Log how a batch was read, and any doubts. Call it with each batch, oldest first."""
        if records.is_empty():
            return
        doubts = self._doubts.of_batch(records) if len(records) else iter(())
        if records.origin != self._origin:
            self._origin, name = records.origin, records.origin.rpartition(",")[0]
            builder = self.reader.carried.builder
            self.reading = self._reading(records, builder)
            # Files that are read alike are reported once.
            if str(self.reading) not in self._told and len(self._told) < 5:
                self._told.add(str(self.reading))
                log.info("%s: %s", name, self.reading)
            if builder and builder.fields:
                is_keyed = self.reader.options.key is not None
                read = builder.sample, builder.fields, builder.numbers
                doubts = itertools.chain(self._doubts.of_input(name, *read, is_keyed), doubts)
        for doubt in doubts:
            log.warning("%s", doubt)

    def _reading(self, records: Records, builder: RecordsBuilder | None) -> Reading:
        kind, fields = self.reader.carried.format, builder and builder.fields
        has_keys = any(key is not None for key in records.keys)
        own_key = (
            "by file" if self.reader.options.key_from_file else "as stated" if has_keys else None
        )
        if not builder or not fields:
            times = ("as stated",) * (records.times is not None)
            return Reading(kind, time=times, key=own_key, zone=self.reader.time_parser.zone_name)
        first = fields.times.join([next(iter(builder.sample.get(n, ())), "") for n in fields.time])
        zone = fields.zone or self.reader.options.timezone
        return Reading(
            kind,
            fields.values,
            fields.time,
            fields.key or own_key,
            None if has_zone(first) else zone,
            records.is_turned,
        )
