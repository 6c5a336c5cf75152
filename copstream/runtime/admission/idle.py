"""--idle: tells which keys have been silent for too long."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

import msgspec

from copstream.base.records import Records
from copstream.base.times import NO_TIME, SECOND
from copstream.errors import SettingsError
from copstream.runtime.admission.clock import LASTS, WILD

Key = str | None
Heard = tuple[int, int, int]  # a key's place in line, how much had elapsed, and its own time


class SavedIdle(msgspec.Struct):
    elapsed: int = 0
    newest: int = NO_TIME
    strays: int = 0
    count: int = 0
    heard: list[tuple[Key, Heard]] = []


class Idle:
    """Silence is measured in the time that has elapsed in the stream as a whole.

    That is the records' own where a replay would give them again, and else the time spent
    listening. So it stands still while the run does.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._heard = OrderedDict[Key, Heard]()  # the longest silent first
        self._elapsed = self._count = 0
        self._newest = int(NO_TIME)
        self._strays = 0  # records in a row that are wildly far from `_newest`
        self._quiet = 0  # by the clock, since the last record
        self._last_rows: dict[Key, int] = {}
        self._row = 0  # at which the part starts that was given last

    def cut(self, records: Records) -> Iterator[tuple[list[Key], Records]]:
        """The batch in parts, each after the keys that had fallen silent before it."""
        if not len(records):
            yield [], records
            return
        times = records.times if records.received is None else records.received
        if times is None and not records.live and not records.piped:
            raise SettingsError("--idle needs times; name their field with --time")
        keys = [records.keys[code] for code in records.key_codes().tolist()]
        quiet, self._quiet = self._quiet, 0
        if times is None or records.live:
            self._elapsed += quiet
            self.hear(dict.fromkeys(keys))
            yield [], records
            return
        silent: list[Key] = []
        done, heard = 0, self._heard
        self._last_rows, self._row = dict(zip(keys, range(len(keys)), strict=True)), 0
        for row, (key, time) in enumerate(zip(keys, times.tolist(), strict=True)):
            if is_new := time != self._newest and time != NO_TIME:
                self._reach(time)
            more = self._expired(self._elapsed) if is_new or not row else []
            if (last := heard.pop(key, None)) and time - self.limit >= last[2] != NO_TIME:
                more.append(key)
            if more:
                part, records = records.split(row - done)
                yield silent, part
                silent, done, self._row = more, row, row
            self._count += 1
            heard[key] = self._count, self._elapsed, time
        yield silent, records
        self._last_rows = {}

    def comes_again(self, key: Key) -> bool:
        """Whether it has a record in the rest of the batch that is being cut."""
        return self._last_rows.get(key, -1) >= self._row

    def hear(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self._heard.pop(key, None)
            self._count += 1
            self._heard[key] = self._count, self._elapsed, NO_TIME

    def _reach(self, time: int) -> None:
        """One device's wild clock must not make all the others look silent."""
        if abs(time - self._newest) <= max(WILD, 2 * self.limit):
            self._elapsed += max(time - self._newest, 0)
            self._newest, self._strays = max(time, self._newest), 0
            return
        self._strays += 1
        if self._strays >= LASTS or self._newest == NO_TIME:
            self._newest, self._strays = time, 0

    def _expired(self, elapsed: int) -> list[Key]:
        heard, silent = self._heard, []
        while heard and elapsed - next(iter(heard.values()))[1] >= self.limit:
            silent.append(heard.popitem(last=False)[0])
        return silent

    def wait(self, seconds: float) -> list[Key]:
        self._quiet += round(seconds * SECOND)
        return self._expired(self._elapsed + self._quiet)

    def forget(self, key: Key) -> None:
        self._heard.pop(key, None)

    def save(self, keys: Iterable[Key] | None) -> SavedIdle:
        heard = self._heard
        chosen = [(key, heard[key]) for key in (heard if keys is None else keys) if key in heard]
        return SavedIdle(self._elapsed, self._newest, self._strays, self._count, chosen)

    def restore(self, saved: SavedIdle, keys: Iterable[Key]) -> None:
        """`keys` count as just heard if `saved` lacks them, as when the flag is new."""
        self._elapsed, self._newest = saved.elapsed, saved.newest
        self._strays, self._count = saved.strays, saved.count
        for key, heard in sorted(saved.heard, key=lambda pair: pair[1]):
            self._heard.pop(key, None)
            self._heard[key] = heard
        self.hear([key for key in keys if key not in self._heard])
