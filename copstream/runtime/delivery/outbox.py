"""The events that one sink has yet to take, in memory or in a file."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from copstream.errors import CopstreamError

_LARGEST_BATCH = 4_000_000  # bytes
# With these settings a write survives a kill at once, and a power cut after `sync`.
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, body BLOB NOT NULL);
"""


class Outbox:
    """A queue that the run's thread fills and a sender's thread empties."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._unsynced = False
        with self._explained(), contextlib.ExitStack() as failing:
            self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
            failing.callback(self._db.close)
            self._db.executescript(_SCHEMA)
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

    def add(self, events: Sequence[bytes]) -> None:
        events = self._without_replayed(events)
        with self._explained(), self._db:
            self._db.executemany("INSERT INTO events (body) VALUES (?)", zip(events))
            self.count += len(events)
            self.size += sum(map(len, events))
            self._unsynced = True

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
