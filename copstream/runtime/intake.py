"""Decides which records are used, and accounts for every one."""

from typing import NamedTuple

import msgspec
import numpy as np

from copstream.base.arrays import Bools
from copstream.base.records import Records, Reject
from copstream.base.times import NO_TIME, iso
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError
from copstream.results import Summary
from copstream.runtime.choices import Choices
from copstream.runtime.reorder import Reorder
from copstream.runtime.repeats import Repeats

LONGEST_KEY = 1000  # every event repeats its key, and must fit in a message


class Policy(NamedTuple):
    skip: bool  # whether a malformed record is skipped; if not, it stops the run
    max_keys: int
    lateness: int


class Admitted(NamedTuple):
    """The records to use. With an `error` they are those before it, and the run then stops."""

    records: Records
    error: DataError | None


class Intake:
    def __init__(self, settings: Settings, policy: Policy, summary: Summary) -> None:
        self.settings = settings
        self.skip = policy.skip
        self.max_keys = policy.max_keys
        self.reorder = Reorder(policy.lateness) if policy.lateness else None
        self.choices = Choices()
        self.repeats = Repeats()
        self.summary = summary
        self.keys: set[str | None] = set()

    def admit(self, records: Records) -> Admitted:
        if len(records):
            records = self._timed(records)
            records = self._within_max_keys(_without(records, self.choices.hold(records)))
        if records.gap and self.settings.missing == "error":
            raise DataError("the connection broke, so values may be missing; see --missing")
        present = np.isfinite(records.values)
        end, error = len(records), None
        if self.settings.missing == "error" and not present.all():
            end = int(present.all(1).argmin())
            hint = "give --missing skip or --missing break to go on"
            error = DataError(f"{records.place(end)}: the value is missing; {hint}")
        fatal = [] if self.skip else records.rejects
        if fatal and fatal[0].after <= end:
            end, place, reason, _ = fatal[0]
            hint = "--on-error skip passes over such records"
            if len(fatal) > 1 and not len(records) and not self.summary.used:
                hint = f"the next {len(fatal) - 1:,} fail too, so see copstream inspect"
            error = DataError(f"{place}: {reason}; {hint}")
        if error:
            earlier = [reject for reject in records.rejects if self.skip and reject.after <= end]
            records, present = records.rows(slice(end)), present[:end]
            records.rejects = earlier
        # Only now, for a run that stops must not count the rest as seen.
        if records.ids is not None:
            records = self.repeats.filter(records)
            present = np.isfinite(records.values)
        if self.reorder and len(records):
            # Being late is no fault of form: the user has asked for such records to be set aside.
            late = self.reorder.late(records)
            records, present = (
                reject(records, late, "it came later than --lateness allows"),
                present[~late],
            )
        used = int(np.count_nonzero(present.any(1) if records.columns else present))
        self.summary.used += used
        self.summary.missing += len(records) - used
        self.summary.filtered += records.filtered
        self.summary.rejected += len(records.rejects)
        return Admitted(records, error)

    def _timed(self, records: Records) -> Records:
        if not self.settings.needs_times and not self.reorder:
            return records
        if records.times is None and not self.skip:
            needy = "--lateness" if self.reorder else self.settings.needs_times
            raise SettingsError(f"{needy} needs times; name their field with --time")
        bare = np.ones(len(records), bool) if records.times is None else records.times == NO_TIME
        return reject(records, bare, "the record has no time; see --time")

    def _within_max_keys(self, records: Records) -> Records:
        if not len(records) or self.keys.issuperset(records.keys):
            return records
        too_long = np.array([len(key or "") > LONGEST_KEY for key in records.keys])
        reason = f"its key is longer than the limit of {LONGEST_KEY:,} characters"
        records = reject(records, too_long[records.key_codes()], reason)
        codes = records.key_codes()
        firsts = np.full(len(records.keys), len(codes))
        firsts[codes[::-1]] = np.arange(len(codes))[::-1]
        for code in firsts.argsort()[: np.count_nonzero(firsts < len(codes))]:
            if (len(self.keys) + 1) * records.values.shape[1] <= self.max_keys:
                self.keys.add(records.keys[code])
        for key in set(records.keys) - self.keys:
            self.choices.forget(key)
        refused = np.array([key not in self.keys for key in records.keys])[codes]
        reason = f"its key is one more than the limit of {self.max_keys:,}; see --max-keys"
        return reject(records, refused, reason)


def reject(records: Records, refused: Bools, reason: str) -> Records:
    """The batch with some good records made rejects. Their text is gone, so they are spelt anew."""
    if not refused.any():
        return records
    new = {}
    for row in np.flatnonzero(refused).tolist():
        values = records.values[row].tolist()
        fields = {
            "key": records.key(row),
            "time": None if records.times is None else iso(int(records.times[row])),
            "value": dict(zip(records.columns, values, strict=True))
            if records.columns
            else values[0],
        }
        new[row] = Reject(row, records.place(row), reason, msgspec.json.encode(fields).decode())
    return _without(records, new)


def _without(records: Records, rejects: dict[int, Reject]) -> Records:
    if not rejects:
        return records
    records.rejects = sorted([*records.rejects, *rejects.values()], key=lambda each: each.after)
    return records.without(np.isin(np.arange(len(records)), list(rejects)))
