"""Opens the SQLite files of a state folder, which other processes may read while a run writes."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from copstream.base.envelope import NewerStateError

VERSION = 1  # of values.db and incidents.db
_META = "CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value INTEGER NOT NULL);"


class Database:
    """One file in write-ahead mode, so that a reader never makes the writer wait."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self.execute, self.executemany = connection.execute, connection.executemany

    @classmethod
    def for_writing(cls, path: Path, schema: str) -> "Database":
        connection = sqlite3.connect(path, timeout=2.0, isolation_level=None)
        with contextlib.ExitStack() as failing:
            failing.callback(connection.close)
            connection.execute("PRAGMA fullfsync = ON")  # only macOS heeds it
            if _version(connection, path) == 0:
                connection.executescript(
                    "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; BEGIN;"
                    f"{_META} {schema} PRAGMA user_version = {VERSION}; COMMIT;"
                )
            connection.executescript("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 0;")
            failing.pop_all()
        return cls(connection)

    @classmethod
    def copy_of(cls, path: Path) -> "Database | None":
        """Return a private copy, or None if there is no such file yet.

        A slow reader of the file itself would keep its write-ahead log growing.
        """
        if not path.exists():
            return None
        try:
            return cls._copied(path, "mode=ro")
        except sqlite3.OperationalError:
            if path.with_name(f"{path.name}-wal").exists():
                raise
            return cls._copied(path, "immutable=1")  # in a folder that cannot be written to

    @classmethod
    def _copied(cls, path: Path, mode: str) -> "Database | None":
        address = f"{path.resolve().as_uri()}?{mode}"
        with contextlib.ExitStack() as failing, contextlib.ExitStack() as reading:
            original = sqlite3.connect(address, uri=True)
            reading.callback(original.close)
            if _version(original, path) == 0:
                return None
            copy = sqlite3.connect("", isolation_level=None, check_same_thread=False)
            failing.callback(copy.close)
            original.backup(copy)
            failing.pop_all()
        return cls(copy)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self.connection:
            self.execute("BEGIN IMMEDIATE")
            yield

    def number(self, query: str, *parameters: object) -> int:
        """Return the one number that a query selects, or 0 for none."""
        row = self.execute(query, parameters).fetchone()
        return int(row[0] or 0) if row else 0

    def get(self, name: str) -> int:
        return self.number("SELECT value FROM meta WHERE name = ?", name)

    def set(self, name: str, value: int) -> None:
        self.execute("REPLACE INTO meta VALUES (?, ?)", (name, value))

    def size(self) -> int:
        """Return the bytes in use, without the write-ahead log."""
        pages = self.number("PRAGMA page_count") - self.number("PRAGMA freelist_count")
        return pages * self.number("PRAGMA page_size")

    def empty_log(self) -> None:
        """Move the write-ahead log into the file, unless a reader is in the way."""
        self.execute("PRAGMA busy_timeout = 0")
        self.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self.execute("PRAGMA busy_timeout = 2000")

    def close(self) -> None:
        self.connection.close()


def _version(connection: sqlite3.Connection, path: Path) -> int:
    [(found,)] = connection.execute("PRAGMA user_version")
    if found > VERSION:
        raise NewerStateError(
            f"{path} has format {found}, which is newer than this release's {VERSION}; "
            "upgrade copstream"
        )
    return int(found)


def log_size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.with_name(f"{path.name}-wal").stat().st_size
    return 0


def remove(path: Path, keep_a_copy: bool = False) -> None:
    """Delete a database that is closed, or rename it so that a person can look into it."""
    for suffix in "-wal", "-shm":
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    if keep_a_copy and path.exists():
        path.replace(path.with_name(f"{path.name}.damaged"))
    path.unlink(missing_ok=True)
