"""Decides which records are used, and accounts for every one."""

from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from copstream.base.arrays import Bools
from copstream.base.ranges import CROSSED, crossed
from copstream.base.records import Records, Reject
from copstream.base.times import NO_TIME
from copstream.engine.selection import within_hours
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError
from copstream.formats.time_range import ALL_TIMES, TimeRange
from copstream.results import Summary
from copstream.runtime.admission.choices import Choices, SavedChoices
from copstream.runtime.admission.handover import Handover, LastTimes
from copstream.runtime.admission.idle import Idle, SavedIdle
from copstream.runtime.admission.jumps import Jumps, SavedClock
from copstream.runtime.admission.ranges import RangeCheck
from copstream.runtime.admission.reorder import Reorder, SavedLane
from copstream.runtime.admission.repeats import Repeats, SavedIds

LONGEST_KEY = 1000  # every event repeats its key, and must fit in a message


class Policy(NamedTuple):
    skip: bool  # whether a malformed record is skipped; if not, it stops the run
    max_keys: int
    lateness: int
    idle: int = 0
    jobs: int = 1
    time_range: TimeRange = ALL_TIMES


class IntakeState(msgspec.Struct, kw_only=True):
    keys: list[str | None]
    lanes: list[SavedLane]
    columns: tuple[str, ...]  # of the values that wait in lanes of format 1
    # Format 1 lacks these.
    ids: SavedIds = []
    fields: SavedChoices = []
    clocks: list[SavedClock] | None = None
    latest: int = 0
    idle: SavedIdle | None = None
    # Format 2 lacks this too.
    handover: LastTimes = []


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
        self.handover = Handover(policy.lateness)
        self.time_range = policy.time_range
        self.choices = Choices()
        self.repeats = Repeats()
        self.ranges = RangeCheck()
        self.jumps = Jumps(policy.lateness)
        self.idle = Idle(policy.idle) if policy.idle else None
        self.summary = summary
        self.keys: set[str | None] = set()

    def screen(self, records: Records) -> Records:
        """The first step, which judges each record by the earlier ones of its series."""
        if not len(records):
            return records
        records = self._timed(records)
        if not len(records := self.time_range.filter(records)) and self.time_range.flag:
            return records
        if len(records) and not len(records := within_hours(records, self.settings)):
            return records
        records = self.repeats.filter(_without(records, self.choices.hold(records)))
        records = self.handover.filter(records)
        if (ranges := records.ranges()) is not None:
            self.ranges.fill(records := reject(records, crossed(ranges), CROSSED))
        by_own_times = self.idle and not records.live and records.received is None
        if self.settings.needs_times or self.reorder or by_own_times:
            return self.jumps.screen(records)
        return records

    def forget(self, key: str | None) -> None:
        """What `screen` remembers of it."""
        for memory in self.choices, self.repeats, self.jumps:
            memory.forget(key)

    def admit(self, records: Records) -> Admitted:
        """The second step, which also counts."""
        records = self._within_max_keys(records)
        if records.gap and self.settings.missing == "error":
            raise DataError("the connection broke, so values may be missing; see --missing")
        present = np.isfinite(records.values)
        end, error = len(records), None
        if self.settings.missing == "error" and not present.all():
            end = int(present.all(1).argmin())
            hint = "give --missing skip or --missing break to go on"
            error = DataError(f"{records.place(end)}: the value is missing; {hint}")
        fatal = [] if self.skip else [each for each in records.rejects if each.stops]
        if fatal and fatal[0].after <= end:
            end, place, reason = fatal[0][:3]
            hint = "--on-error skip passes over such records"
            if len(fatal) > 1 and not len(records) and not self.summary.used:
                hint = f"the next {len(fatal) - 1:,} fail too, so see copstream inspect"
            error = DataError(f"{place}: {reason}; {hint}")
        if error:
            earlier = [r for r in records.rejects if (self.skip or not r.stops) and r.after <= end]
            records, present = records.rows(slice(end)), present[:end]
            records.rejects = earlier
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
        self.summary.rejected += sum(not each.is_partial for each in records.rejects)
        return Admitted(records, error)

    @property
    def limits(self) -> tuple[int, int]:
        """--max-keys, and --idle or 0."""
        return self.max_keys, self.idle.limit if self.idle else 0

    def change_limits(self, max_keys: int, idle: int) -> bool:
        """Go on with other `limits`, and return whether they differ."""
        if (max_keys, idle) == self.limits:
            return False
        self.max_keys = max_keys
        if not idle:
            self.idle = None
        elif self.idle:
            self.idle.limit = idle
        else:
            self.idle = Idle(idle)
            self.idle.hear(_in_order(self.keys))
        return True

    def save(self, keys: set[str | None] | None) -> IntakeState:
        """What it remembers of those keys, or of all."""
        return IntakeState(
            keys=_in_order(self.keys if keys is None else self.keys & keys),
            lanes=self.reorder.save(keys) if self.reorder else [],
            columns=(),
            ids=self.repeats.save(whole=keys is None),
            fields=self.choices.save(keys),
            clocks=self.jumps.save(keys),
            latest=self.jumps.latest,
            idle=self.idle.save(keys) if self.idle else None,
            handover=self.handover.save(keys),
        )

    def restore(self, saved: IntakeState) -> None:
        """Lay what was saved over what it holds."""
        self.keys.update(saved.keys)
        self.repeats.restore(saved.ids)
        self.handover.restore(saved.handover, saved.keys)
        self.choices.restore(saved.fields)
        self.jumps.restore(saved.clocks or ())
        self.jumps.latest = saved.latest
        if self.reorder:
            self.reorder.restore(saved.lanes, saved.columns)
        if self.idle:
            self.idle.restore(saved.idle or SavedIdle(), saved.keys)

    def restore_clocks_of_format_1(self, saved: IntakeState, mined: dict[str | None, int]) -> None:
        """That format has no clocks, so start them from the newest times that were `mined`."""
        times = mined | {lane.key: lane.newest for lane in saved.lanes if lane.newest != NO_TIME}
        self.jumps.restore(SavedClock(key, at) for key, at in times.items() if key in self.keys)

    def name_field(self, field: str) -> None:
        """Records have had one value. Give that a name in those which wait."""
        lanes = self.reorder.lanes.values() if self.reorder else ()
        in_lanes = [each[-1] for lane in lanes for each in lane.waiting]
        for held in chain(in_lanes, *self.jumps.held.values()):
            held.values = dict(zip([field], held.values.values(), strict=True))
        self.handover.name_field(field)

    def drop(self, keys: list[str | None]) -> None:
        """Forget these keys, and their records that wait."""
        for key in keys:
            self.keys.discard(key)
            self.jumps.held.pop(key, None)
            self.forget(key)
            if self.idle:
                self.idle.forget(key)
        if self.reorder:
            self.reorder.drain(keys)

    def _timed(self, records: Records) -> Records:
        required_by = "--lateness" if self.reorder else self.settings.needs_times
        if not (required_by := required_by or self.time_range.flag):
            return records
        bare = np.ones(len(records), bool) if records.times is None else records.times == NO_TIME
        if self.settings.series and not (self.reorder or self.time_range.flag) and bare.any():
            needs = [times_needed_by(self.settings, records, key) for key in records.keys]
            bare &= np.array(list(map(bool, needs)))[records.key_codes()]
            required_by = next(filter(None, needs), None)
        if records.times is None and not self.skip and bare.any():
            raise SettingsError(f"{required_by} needs times; name their field with --time")
        return reject(records, bare, "the record has no time; see --time")

    def _within_max_keys(self, records: Records) -> Records:
        if not len(records) or self.keys.issuperset(records.keys):
            return records
        too_long = np.array([len(key or "") > LONGEST_KEY for key in records.keys])
        reason = f"its key is longer than the limit of {LONGEST_KEY:,} characters"
        for code in np.flatnonzero(too_long).tolist():
            self.forget(records.keys[code])
        records = reject(records, too_long[records.key_codes()], reason)
        codes = records.key_codes()
        firsts = np.full(len(records.keys), len(codes))
        firsts[codes[::-1]] = np.arange(len(codes))[::-1]
        for code in firsts.argsort()[: np.count_nonzero(firsts < len(codes))]:
            if (len(self.keys) + 1) * records.width <= self.max_keys:
                self.keys.add(records.keys[code])
        for code in np.flatnonzero(firsts < len(codes)).tolist():
            if records.keys[code] not in self.keys:
                self.forget(records.keys[code])
        refused = np.array([key not in self.keys for key in records.keys])[codes]
        reason = (
            f"its key is one more than the limit of {self.max_keys:,}; see --max-keys and --idle"
        )
        return reject(records, refused, reason)


def times_needed_by(settings: Settings, records: Records, key: str | None) -> str | None:
    """What needs the times of this key's records, if anything does."""
    needs = (settings.for_values(name).needs_times for name in records.series_names(key))
    return next(filter(None, needs), None)


def _in_order(keys: set[str | None]) -> list[str | None]:
    return sorted(keys, key=lambda key: key or "")


def reject(records: Records, refused: Bools, reason: str) -> Records:
    """The batch with some good records made rejects."""
    rows = np.flatnonzero(refused).tolist()
    return _without(
        records, {row: Reject(row, records.place(row), reason, records.spelt(row)) for row in rows}
    )


def _without(records: Records, rejects: dict[int, Reject]) -> Records:
    if not rejects:
        return records
    records.rejects = sorted([*records.rejects, *rejects.values()], key=lambda each: each.after)
    return records.without(np.isin(np.arange(len(records)), list(rejects)))
