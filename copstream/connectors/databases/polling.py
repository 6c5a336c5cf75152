"""Reads a database up to now and, with --follow, asks it again for what is new."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Generator
from typing import Any

import msgspec

from copstream.base.records import Records
from copstream.base.times import SECOND, iso, parse_duration
from copstream.connectors.databases.cursor import Cursor, Position
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import DownError
from copstream.connectors.files.chunks import IDLE
from copstream.connectors.registry import database_files
from copstream.errors import CopstreamError, DataError, SettingsError, StateError
from copstream.runtime.history_options import parse_history
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_AHEAD = 2  # batches that wait for the loop
_MOST_REJECTS = 10_000  # that are remembered, so that a poll does not report them again


class PollingSource(RecordSource):
    """The database is asked on another thread, so that a slow answer holds up no alert."""

    replays = reads_own_history = True

    def __init__(self, database: Database, options: Options) -> None:
        self.database, self.name = database, database.name
        self.paths = database_files([self.name])
        running, self._range = options.running, options.time_range
        self.is_live, self.ends_series = running.follow, not running.follow
        self._waits = bool(running.follow or running.state)  # through an outage
        self._poll = parse_duration(running.poll, "--poll") / SECOND
        self._lateness = running.policy(False).lateness
        history = parse_history(running.history)
        self._past = history.duration if history else 0
        if database.needs_since and self._range.since is None and not (self._past or self.is_live):
            raise SettingsError(f"{self.name} needs the start of a range, as in --since 7d")
        self._batches = queue.Queue[Records | BaseException | None](_AHEAD)
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._outage = Outage(self.name)
        self._span: tuple[int, int] | None = None  # of the first query, for `share`
        self._reached: int | None = None
        self._is_current = self._has_rows = False
        self._rejected: set[tuple[str, str]] = set()

    def share(self) -> float | None:
        if self._span is None or self._reached is None:
            return None
        start, end = self._span
        return min(max((self._reached - start) / max(end - start, 1), 0.0), 1.0)

    def keeps_up(self) -> bool:
        return self._is_current and self._batches.empty()

    def read(self, position: Any) -> Generator[Records, None, None]:
        saved = self._resumed(position)
        self._has_rows = bool(saved.times)
        if position is None and self._past:  # so that a restart ends history at the same place
            yield Records(position=saved)
        self._thread = threading.Thread(target=self._work, args=(saved,), daemon=True)
        self._thread.name = "copstream-database"
        self._thread.start()
        while True:
            try:
                item = self._batches.get(timeout=IDLE)
            except queue.Empty:
                item = Records()
            if item is None:
                return
            if isinstance(item, BaseException):
                raise item
            yield item

    def _resumed(self, position: Any) -> Position:
        identity, since = self.database.identity, self._range.since
        if position is not None:
            with contextlib.suppress(msgspec.ValidationError):
                if (saved := msgspec.convert(position, Position)).source == identity:
                    return saved
            raise StateError(f"the state was saved from another source than {self.name}")
        now = self._until()
        if self._past:
            return Position(identity, max(now - self._past, since or 0), history_until=now)
        return Position(identity, now if since is None and self.database.needs_since else since)

    def _until(self) -> int:
        now = time.time_ns() - self.database.settles_in
        return now if self._range.until is None else min(now, self._range.until)

    def check(self, position: Any) -> str:
        since, until = self._resumed(position).since, self._until()
        if self.database.needs_since and since is not None:
            since = min(since, until - max(3600 * SECOND, self.database.step))
        try:
            first = next(filter(len, self.database.rows(since, until)), None)
        finally:
            self.database.close()
        if first is None and position is None:
            raise DataError(self._nothing(since, until))
        return "the query runs" + f", and gives {first.spelt(0)}" if first else "the query runs"

    def _nothing(self, since: int | None, until: int) -> str:
        start = "" if since is None else f" from {iso(since)}"
        hint = f"; {self.database.hint}" * bool(self.database.hint)
        return f"{self.name}: the query matches nothing{start} before {iso(until)}{hint}"

    # On the other thread

    def _work(self, saved: Position) -> None:
        try:
            self._poll_until_done(
                Cursor(saved, self._lateness, not self.database.has_one_row_a_time)
            )
            self._put(None)
        except BaseException as error:
            self._put(error)
        finally:
            self._outage.failures = 0
            self.database.close()

    def _put(self, item: Records | BaseException | None) -> None:
        while not self._closing.is_set():
            with contextlib.suppress(queue.Full):
                return self._batches.put(item, timeout=IDLE)
        return None

    def _poll_until_done(self, cursor: Cursor) -> None:
        if (handover := cursor.saved.history_until) is not None:
            self._query(cursor, handover, is_history=True)
            cursor.saved = msgspec.structs.replace(cursor.saved, history_until=None)
            self._put(Records(ends_history=True, position=cursor.saved))
        is_first, has_warned = True, False
        while not self._closing.is_set():
            self._query(cursor, until := self._until(), is_again=not is_first)
            if not (self._has_rows or has_warned or self._closing.is_set()):
                since = cursor.saved.since
                if not self.is_live or until == self._range.until:
                    raise DataError(self._nothing(since, until))
                # A run that starts at the present has no row before its first step.
                if has_warned := since is None or until - since > self.database.step:
                    log.warning("%s; waiting for rows", self._nothing(since, until))
                if is_first:
                    self._put(Records(position=cursor.saved))
            if not self.is_live or until == self._range.until:
                return
            self._is_current, is_first = True, False
            self._closing.wait(self._poll)

    def _query(
        self, cursor: Cursor, until: int, is_history: bool = False, is_again: bool = False
    ) -> None:
        """Hand on the new rows before `until`. After an outage it goes on from the last one."""
        while not self._closing.is_set():
            try:
                since = cursor.start_query()
                if self._span is None and (start := since or self.database.earliest()):
                    self._span = start, until
                batches = self.database.rows(since, until) if (since or 0) < until else iter(())
                for records in batches:
                    self._outage.over()
                    if self._closing.is_set():
                        return
                    self._hand_on(cursor, records, is_history, is_again)
                self._outage.over()
                return
            except DownError as error:
                if not self._waits:
                    raise CopstreamError(str(error)) from None
                self._is_current, is_again = False, True
                self._closing.wait(self._outage.failed(error.reason))

    def _hand_on(self, cursor: Cursor, records: Records, is_history: bool, is_again: bool) -> None:
        self._has_rows |= not records.is_empty()
        if len(records) and records.times is not None:
            self._reached = int(records.times[-1])
        records = cursor.new_rows(records)
        if is_again:
            records.filtered = 0  # most of them have been counted
            records.rejects = [r for r in records.rejects if r[2:4] not in self._rejected]
        if len(self._rejected) > _MOST_REJECTS:
            self._rejected.clear()
        self._rejected.update((each.reason, each.record) for each in records.rejects)
        if self.database.account:
            self.database.account.take(records)
        if not records.is_empty():
            records.position, records.piped = cursor.saved, self.is_live
            records.is_history = is_history
            self._put(records)

    def close(self) -> None:
        self._closing.set()
        if self._thread is None:
            self.database.close()
        else:
            self._thread.join(1.0)
