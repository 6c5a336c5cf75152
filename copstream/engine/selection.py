"""What settings do to records before they are mined: --hours, and several sizes of bar."""

from dataclasses import replace

import numpy as np

from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.engine.settings import Settings
from copstream.errors import DataError
from copstream.mining.stream.calendar import Calendar


def within_hours(records: Records, settings: Settings) -> Records:
    """Filter the records outside their series' hours. Those without a time stay."""
    if records.times is None or not len(records) or not settings.hours_flags:
        return records
    outside = np.zeros((len(records), records.width), bool)
    for key, rows in groups_of(records) if settings.series else [(None, slice(None))]:
        for column, name in enumerate(records.series_names(key)):
            if (own := settings.for_values(name)).hours is not None and own.day:
                outside[rows, column] = Calendar(own.day).excludes_each(records.times[rows])
    if not outside.any():
        return records
    lacking = outside if records.absent is None else outside | records.absent
    dropped = np.asarray(lacking.all(1))
    if outside[~dropped].any():  # the fields of a record have different hours
        records = replace(records, values=np.where(outside, np.nan, records.values), absent=lacking)
    kept = records.without(dropped)
    kept.filtered += len(records) - len(kept)
    return kept


def all_within_hours(batches: list[Records], settings: Settings) -> list[Records]:
    """`within_hours` for a whole input, of which something must be left."""
    kept = [within_hours(records, settings) for records in batches]
    if any(map(len, batches)) and not any(map(len, kept)):
        raise DataError(f"no record passed {settings.hours_flags}")
    return kept


def for_each_size(records: Records, settings: Settings) -> Records:
    """Return a record for each value and each size of bar, keyed by the name of its series."""
    records = records.one_value_each()
    if not settings.has_sizes:
        return records
    names = [settings.series_from(key) for key in records.keys]
    counts, codes = np.array(list(map(len, names))), records.key_codes()
    rows = np.arange(len(records)).repeat(counts[codes])
    sized = records.rows(rows)
    sized.keys = [name for own in names for name in own]
    sized.codes = (counts.cumsum() - counts)[codes[rows]] + np.arange(len(rows))
    sized.codes -= rows.searchsorted(rows)
    if firsts := records.first_indexes:
        sized.first_indexes = {n: firsts[key] for key in firsts for n in settings.series_from(key)}
    return sized
