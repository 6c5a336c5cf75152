"""--idle: tells which keys have been silent for too long.

One device's clock may be fast, so a leap ahead of more than half of --idle does not count as the
others' silence. After a true pause a key is therefore forgotten up to one --idle later, or at once
if five leaps come in a row or a new key needs its place.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.times import NO_TIME, SECOND
from copstream.errors import SettingsError
from copstream.runtime.admission.clock import LASTS
from copstream.runtime.admission.elapsed import Elapsed, SavedClocks

Key = str | None
Heard = tuple[int, int, int]  # a key's place in line, how much had elapsed, and its newest time


class SavedIdle(msgspec.Struct):
    elapsed: int = 0
    newest: int = NO_TIME  # stands in for `clocks` in a state that lacks them
    count: int = 0
    heard: list[tuple[Key, Heard]] = []
    clocks: SavedClocks | None = None


class Idle:
    """Silence is measured in the time that has elapsed in the stream as a whole.

    That is the records' own where a replay would give them again, and else the time spent
    listening. So it stands still while the run does.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._heard = OrderedDict[Key, Heard]()  # the longest silent first
        self._elapsed = Elapsed()
        self._count = 0
        self._quiet = 0  # by the clock, since the last record
        self._last_rows: dict[Key, int] = {}
        self._row = 0  # at which the part starts that was given last

    def pieces(self, records: Records) -> Iterator[Records]:
        """The batch in pieces, in none of which a key can be forgotten and then come again.

        A piece is screened as a whole, and a key that comes back must find its ids and fields
        forgotten wherever the input was cut. Each piece is to be `cut` before the next is taken.
        """
        records = _with_own_keys(records)
        times = records.times if records.received is None else records.received
        remembers = records.ids is not None or records.guesses is not None
        if times is None or records.live or records.codes is None or not remembers:
            yield records
            return
        keys, done = [records.keys[code] for code in records.codes.tolist()], 0
        highest, lowest, met = int(NO_TIME), -int(NO_TIME), set[Key]()
        for row, (key, time) in enumerate(zip(keys, times.tolist(), strict=True)):
            since = min(lowest, self._elapsed.earliest(lowest))
            if last := self._heard.get(key):
                since = min(since - (self._elapsed.total - last[1]), last[2])
            if row > done and (last or key in met) and highest - since >= self.limit:
                piece, records = records.split(row - done)
                yield _with_own_keys(piece)
                done, highest, lowest, met = row, int(NO_TIME), -int(NO_TIME), set()
            met.add(key)
            if time != NO_TIME:
                highest, lowest = max(highest, time), min(lowest, time)
        yield _with_own_keys(records)

    def cut(self, records: Records, room: int) -> Iterator[tuple[list[Key], Records]]:
        """The batch in parts, each after the keys that had fallen silent before it.

        There is `room` for so many keys.
        """
        if not len(records):
            yield [], records
            return
        times = records.times if records.received is None else records.received
        if times is None and not records.live and not records.piped:
            raise SettingsError("--idle needs times; name their field with --time")
        keys = [records.keys[code] for code in records.key_codes().tolist()]
        quiet, self._quiet = self._quiet, 0
        if times is None or records.live:
            self._elapsed.total += quiet
            self.hear(dict.fromkeys(keys))
            yield [], records
            return
        silent: list[Key] = []
        done, heard, elapsed, limit = 0, self._heard, self._elapsed, self.limit
        self._last_rows, self._row = dict(zip(keys, range(len(keys)), strict=True)), 0
        restarts = (
            () if records.restarts is None else set(np.flatnonzero(records.restarts).tolist())
        )
        for row, (key, time) in enumerate(zip(keys, times.tolist(), strict=True)):
            last, before = heard.get(key), elapsed.total
            newest = NO_TIME if last is None or row in restarts else last[2]
            more: list[Key] = []
            if time != NO_TIME:
                # A step that a series takes without falling silent is no leap.
                stride = time - newest if limit // 2 < time - newest < limit else limit // 2
                is_pause = elapsed.reach(time, stride, limit) and elapsed.leaps >= LASTS
                if is_pause or (last is None and elapsed.leaps and len(heard) >= room):
                    more = self._older_than(time - limit)
            if elapsed.total != before or not row:
                more += self._expired(elapsed.total)
            if heard.pop(key, None) and time - limit >= newest != NO_TIME:
                more.append(key)
            if more:
                part, records = records.split(row - done)
                yield silent, _with_own_keys(part)
                silent, done, self._row = more, row, row
            self._count += 1
            if time > newest or time == NO_TIME or key in more:
                newest = time
            heard[key] = self._count, elapsed.total, newest
        yield silent, _with_own_keys(records)
        self._last_rows = {}

    def comes_again(self, key: Key) -> bool:
        """Whether it has a record in the rest of the batch that is being cut."""
        return self._last_rows.get(key, -1) >= self._row

    def hear(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self._heard.pop(key, None)
            self._count += 1
            self._heard[key] = self._count, self._elapsed.total, NO_TIME

    def _older_than(self, time: int) -> list[Key]:
        heard, silent = self._heard, []
        while heard and next(iter(heard.values()))[2] <= time:
            silent.append(heard.popitem(last=False)[0])
        return silent

    def _expired(self, elapsed: int) -> list[Key]:
        heard, silent = self._heard, []
        while heard and elapsed - next(iter(heard.values()))[1] >= self.limit:
            silent.append(heard.popitem(last=False)[0])
        return silent

    def wait(self, seconds: float) -> list[Key]:
        self._quiet += round(seconds * SECOND)
        return self._expired(self._elapsed.total + self._quiet)

    def forget(self, key: Key) -> None:
        self._heard.pop(key, None)

    def save(self, keys: Iterable[Key] | None) -> SavedIdle:
        heard = self._heard
        chosen = [(key, heard[key]) for key in (heard if keys is None else keys) if key in heard]
        return SavedIdle(self._elapsed.total, NO_TIME, self._count, chosen, self._elapsed.save())

    def restore(self, saved: SavedIdle, keys: Iterable[Key]) -> None:
        """`keys` count as just heard if `saved` lacks them, as when the flag is new."""
        only = [] if saved.newest == NO_TIME else [(saved.newest, saved.elapsed)]
        self._elapsed.restore(saved.elapsed, saved.clocks or SavedClocks(only))
        self._count = saved.count
        for key, heard in sorted(saved.heard, key=lambda pair: pair[1]):
            self._heard.pop(key, None)
            self._heard[key] = heard
        self.hear([key for key in keys if key not in self._heard])


def _with_own_keys(part: Records) -> Records:
    """Drop the keys that only the rest of its batch has, for each costs time at every step."""
    if part.codes is not None and len(part.keys) > len(part):
        used, part.codes = np.unique(part.codes, return_inverse=True)
        part.keys = [part.keys[code] for code in used.tolist()] or part.keys[:1]
    return part
