"""Sets aside the records whose time jumps alone, and accepts a jump that lasts."""

import logging
import time
from collections.abc import Iterable

import msgspec
import numpy as np

from copstream.base.records import Records, Reject
from copstream.base.times import NO_TIME, UNITS, iso
from copstream.runtime.admission.clock import LASTS, LEAST_JUMP, WILD, Clock, Scan
from copstream.runtime.admission.held import Held, put_together, taken_apart

log = logging.getLogger("copstream")

_TOLD = 5  # jumps that last
_MAY_BE_LATE = UNITS["d"]  # under --lateness, a record that is less far back


class SavedClock(msgspec.Struct, array_like=True):
    key: str | None
    last: int
    step: float = 0.0
    seen: int = 1
    held: list[Held] = []


class Jumps:
    """A record whose time jumps waits until later ones of its series show whether it is right.

    It need not wait if its time is that of its arrival, or one that another series has reached.
    """

    def __init__(self, lateness: int) -> None:
        self.lateness = lateness
        self.clocks: dict[str | None, Clock] = {}
        self.held: dict[str | None, list[Held]] = {}
        self.latest = int(NO_TIME)
        self._like = Records()
        self._told = 0

    def screen(self, batch: Records) -> Records:
        """The batch, less the records that wait or are set aside, plus those that are let go."""
        if batch.times is None or not len(batch):
            return batch
        self._like = Records(live=batch.live, piped=batch.piped, origin=batch.origin)
        earlier = [each for key in batch.keys if key in self.held for each in self.held.pop(key)]
        records = _after(earlier, batch) if earlier else batch
        clocks = [self.clocks.get(key) or self._new_clock(key) for key in records.keys]
        scan = Scan(clocks, records.key_codes(), records.times, self.lateness, self.latest)
        row = scan.next_doubt(len(earlier))
        if row < len(records) or earlier:
            verdicts = _Verdicts(records, len(earlier))
            while row < len(records):
                self._judge(row, verdicts, scan)
                row = scan.next_doubt(row + 1)
            for key, rows in verdicts.waiting.items():
                if rows:
                    self.held[key] = taken_apart(records.rows(np.array(rows)))
            records = verdicts.outcome()
        self.latest = scan.latest
        return records

    def _new_clock(self, key: str | None) -> Clock:
        clock = self.clocks[key] = Clock(NO_TIME, 0.0, 0)
        return clock

    def _judge(self, row: int, verdicts: "_Verdicts", scan: Scan) -> None:
        records, times = verdicts.records, verdicts.times
        key, at = records.key(row), int(times[row])
        clock, waiting = self.clocks[key], verdicts.waiting.setdefault(key, [])
        is_back = clock.is_near(at, self.lateness)
        while waiting and (is_back or not self._follows(at, int(times[waiting[-1]]), clock)):
            verdicts.set_aside(waiting.pop(), clock.last)
        waiting.append(row)
        clock.is_holding = not (
            is_back or len(waiting) >= LASTS or self._is_seconded(at, row, records, scan)
        )
        if not clock.is_holding:
            if not is_back:
                self._accept(waiting[0], verdicts, clock)
            for each in waiting:
                clock.move(int(times[each]), self.lateness)
                verdicts.turns[each] = row
            scan.latest = at
            waiting.clear()

    def _follows(self, at: int, before: int, clock: Clock) -> bool:
        """A series whose pace has slowed jumps on from each record to the next."""
        is_close = abs(at - before) <= max(clock.reach(self.lateness, True), LEAST_JUMP)
        return is_close or clock.last < before < at < before + WILD

    def _is_seconded(self, at: int, row: int, records: Records, scan: Scan) -> bool:
        now = time.time_ns() if records.live or records.piped else int(NO_TIME)
        now = now if records.received is None else int(records.received[row])
        last = self.clocks[records.key(row)].last
        if self.lateness and 0 < last - at <= self.lateness + _MAY_BE_LATE:
            return False
        is_forward = at > last
        return abs(at - now) <= LEAST_JUMP or (is_forward and abs(at - scan.latest) <= LEAST_JUMP)

    def _accept(self, row: int, verdicts: "_Verdicts", clock: Clock) -> None:
        at = int(verdicts.times[row])
        if not clock.last < at < clock.last + WILD and self._told < _TOLD:
            self._told += 1
            place = verdicts.records.place(row)
            log.warning("%s: time jumps from %s to %s, and stays", place, iso(clock.last), iso(at))
        verdicts.restarts[row] = at < clock.last
        clock.last = at

    def drain(self) -> Records:
        """No more will come. A jump that a pause could explain is taken as true."""
        records = put_together([each for held in self.held.values() for each in held], self._like)
        self.held.clear()
        if not len(records):
            return records
        verdicts = _Verdicts(records, 0)
        for row, at in enumerate(verdicts.times.tolist()):
            clock = self.clocks[records.key(row)]
            clock.is_holding = False
            if not clock.last < at < clock.last + WILD:
                verdicts.set_aside(row, clock.last)
        return verdicts.outcome()

    def count_held(self) -> int:
        return sum(map(len, self.held.values()))

    def forget(self, key: str | None) -> None:
        if key not in self.held:
            self.clocks.pop(key, None)

    def save(self, keys: Iterable[str | None] | None) -> list[SavedClock]:
        clocks = self.clocks
        return [
            SavedClock(
                key, clocks[key].last, clocks[key].step, clocks[key].seen, self.held.get(key, [])
            )
            for key in (clocks if keys is None else keys)
            if key in clocks
        ]

    def restore(self, saved: Iterable[SavedClock]) -> None:
        for each in saved:
            clock = self.clocks[each.key] = Clock(each.last, each.step, each.seen)
            clock.is_holding = bool(each.held)
            self.held.pop(each.key, None)
            if each.held:
                self.held[each.key] = each.held


class _Verdicts:
    """On the rows of one batch, whose first `earlier` ones have waited since another."""

    def __init__(self, records: Records, earlier: int) -> None:
        assert records.times is not None
        self.records, self.times = records, records.times
        self.turns = np.arange(len(records))  # the row at which each is let go
        self.restarts = np.zeros(len(records), bool)
        self.rejects: list[Reject] = []
        self.waiting: dict[str | None, list[int]] = {}
        for row in range(earlier):
            self.waiting.setdefault(records.key(row), []).append(row)

    def set_aside(self, row: int, last: int) -> None:
        reason = f"its time jumps alone, from {iso(last)} to {iso(int(self.times[row]))}"
        records = self.records
        self.rejects.append(Reject(row, records.place(row), reason, records.spelt(row), False))

    def outcome(self) -> Records:
        records, kept = self.records, np.ones(len(self.records), bool)
        kept[[row for rows in self.waiting.values() for row in rows]] = False
        kept[[reject.after for reject in self.rejects]] = False
        rows = np.flatnonzero(kept)
        rows = rows[self.turns[rows].argsort(kind="stable")]
        result = records.rows(rows)
        result.restarts, result.filtered, result.gap = (
            self.restarts[rows],
            records.filtered,
            records.gap,
        )
        result.rejects = [
            reject._replace(after=int(self.turns[rows].searchsorted(reject.after)))
            for reject in sorted([*records.rejects, *self.rejects], key=lambda each: each.after)
        ]
        return result


def _after(earlier: list[Held], batch: Records) -> Records:
    records = put_together([*earlier, *taken_apart(batch)], batch)
    records.rejects = [each._replace(after=each.after + len(earlier)) for each in batch.rejects]
    records.filtered, records.gap = batch.filtered, batch.gap
    return records
