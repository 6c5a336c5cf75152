"""The events that one sink has yet to take, in memory or in a file."""

import contextlib
import sqlite3
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from copstream.errors import CopstreamError

_LARGEST_BATCH = 4_000_000  # bytes
# With these settings a write survives a kill at once, and a power cut after `sync`.
_SCHEMA = """
PRAGMA fullfsync = ON;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, body BLOB NOT NULL);
"""
_INCIDENTS = "CREATE TABLE IF NOT EXISTS incidents (id TEXT PRIMARY KEY, alert BLOB NOT NULL)"


class Outbox:
    """A queue that the run's thread fills and a sender's thread empties.

    `incidents` holds the ids of those that the sink has open once it has taken the whole queue.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._unsynced = False
        with self._explained(), contextlib.ExitStack() as failing:
            self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
            failing.callback(self._db.close)
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            tables = {name for (name,) in self._db.execute("SELECT name FROM sqlite_master")}
            self.is_new = "events" not in tables
            self.predates_incidents = not self.is_new and "incidents" not in tables
            self.incidents: set[str] = set()
            self._db.executescript(_SCHEMA)
            if not self.predates_incidents:
                self._db.execute(_INCIDENTS)
                self.incidents.update(
                    row[0] for row in self._db.execute("SELECT id FROM incidents")
                )
            self.count = self.size = 0
            self._inherited: set[int] = set()
            for (body,) in self._db.execute("SELECT body FROM events"):
                self.count += 1
                self.size += len(body)
                self._inherited.add(hash(body))
            failing.pop_all()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            raise CopstreamError(
                f"cannot use the outbox {self.path or 'in memory'}: {error}; "
                "if it is damaged, move it away to go on without its events"
            ) from None

    def add(self, events: Sequence[bytes], news: Sequence[tuple[int, str, bool]] = ()) -> None:
        """Queue events. `news` has an event's place, its incident, and whether that stays open."""
        given, events = events, self._without_replayed(events)
        first = len(given) - len(events)
        alerts = {name: given[at] if is_open else None for at, name, is_open in news if at >= first}
        with self._explained(), self._db:
            self._record(alerts)
            self._db.executemany("INSERT INTO events (body) VALUES (?)", zip(events))
            self.count += len(events)
            self.size += sum(map(len, events))
            self._unsynced = True

    def _record(self, alerts: Mapping[str, bytes | None]) -> None:
        for name, alert in alerts.items():
            if alert is not None:
                self._db.execute("REPLACE INTO incidents VALUES (?, ?)", (name, alert))
                self.incidents.add(name)
            elif name in self.incidents:
                self._db.execute("DELETE FROM incidents WHERE id = ?", (name,))
                self.incidents.remove(name)

    def assume_open(self, alerts: Mapping[str, bytes]) -> None:
        """Begin the record of incidents in an outbox that an earlier release made."""
        with self._explained(), self._db:
            self._db.execute("BEGIN")
            self._db.execute(_INCIDENTS)
            self._record(alerts)
            self.predates_incidents = False

    def forget(self, incidents: Collection[str]) -> None:
        with self._explained(), self._db:
            self._record(dict.fromkeys(incidents))

    def alerts_of(self, incidents: Collection[str]) -> list[bytes]:
        """Return the last alert of each of these open incidents."""
        with self._explained():
            rows = self._db.execute("SELECT id, alert FROM incidents ORDER BY rowid")
            return [alert for name, alert in rows if name in incidents]

    def _without_replayed(self, events: Sequence[bytes]) -> Sequence[bytes]:
        """Skip the leading events that a resumed run has made again and that are still queued.

        Nothing is left out after the first event that is not here. That one may be an alert that
        was delivered, and its resolution must then follow it again.
        """
        for place, event in enumerate(events):
            if hash(event) not in self._inherited:
                self._inherited.clear()
                return events[place:]
            self._inherited.remove(hash(event))
        return ()

    def oldest(self, most: int) -> list[tuple[int, bytes]]:
        """Return up to `most` of the oldest events with their ids.

        They stay queued until `remove`.
        """
        rows, size = [], 0
        query = "SELECT id, body FROM events ORDER BY id LIMIT ?"
        with self._explained(), contextlib.closing(self._db.execute(query, (most,))) as cursor:
            for row in cursor:
                rows.append(row)
                size += len(row[1])
                if size > _LARGEST_BATCH:
                    break
        return rows

    def remove(self, rows: Sequence[tuple[int, bytes]]) -> None:
        with self._explained(), self._db:
            self._db.executemany("DELETE FROM events WHERE id = ?", (row[:1] for row in rows))
            self.count -= len(rows)
            self.size -= sum(len(body) for _, body in rows)

    def notes(self) -> dict[str, bytes]:
        with self._explained():
            return dict(self._db.execute("SELECT name, body FROM notes"))

    def note(self, changes: dict[str, bytes | None]) -> None:
        """Store a transport's notes. A value of None deletes one."""
        with self._explained(), self._db:
            for name, body in changes.items():
                if body is None:
                    self._db.execute("DELETE FROM notes WHERE name = ?", (name,))
                else:
                    self._db.execute("REPLACE INTO notes VALUES (?, ?)", (name, body))

    def sync(self) -> None:
        if self.path and self._unsynced:
            with self._explained():
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
                self._unsynced = False

    def close(self) -> None:
        with self._explained():
            self._db.close()
