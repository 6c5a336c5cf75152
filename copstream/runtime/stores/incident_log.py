"""incidents.db: a row for each incident, with when it opened and when it was resolved."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from copstream.base.times import iso
from copstream.events import AlertEvent, Event, ResolvedEvent
from copstream.runtime.stores.database import Database, log_size

NAME = "incidents.db"
# `opened_in` and `resolved_in` count saves, so that the log can be cut back to a checkpoint.
SCHEMA = """
CREATE TABLE incidents (
    incident TEXT NOT NULL UNIQUE, key TEXT, name TEXT, severity TEXT, message TEXT,
    opened TEXT, resolved TEXT, alert TEXT NOT NULL, resolution TEXT,
    opened_in INTEGER NOT NULL, resolved_in INTEGER);
"""
MOST_RESOLVED = 100_000


class LoggedIncident(NamedTuple):
    incident: str
    key: str | None
    name: str
    severity: str
    message: str
    opened: str
    resolved: str | None
    alert: dict[str, Any]  # the one that opened it
    resolution: str | None  # the message that ended it


class IncidentLog:
    """Events wait in memory until `write`. The file may run ahead of the checkpoint."""

    def __init__(self, path: Path, most_bytes: int, saved: int) -> None:
        self.path, self._most_bytes = path, most_bytes
        self.count = saved  # of the saves that have had something to write
        self.waiting: list[Event] = []
        self._is_ahead = False
        self._db = Database.for_writing(path, SCHEMA)
        try:
            with self._db.transaction():
                cut_back(self._db, saved)
        except BaseException:
            self._db.close()
            raise

    def agree_with(self, alerts: Iterable[AlertEvent]) -> None:
        """Have just these incidents open. The log differs if it is new, or a write has failed."""
        db, still_open = self._db, {each.incident: each for each in alerts}
        now = _now()
        with db.transaction():
            logged = db.execute("SELECT incident FROM incidents WHERE resolved IS NULL").fetchall()
            ended = [name for (name,) in logged if name not in still_open]
            self._resolve([(now, "When it ended was not recorded.", self.count, n) for n in ended])
            self._open(still_open.values(), self.count)

    def write(self) -> None:
        if not self.waiting:
            return
        db, number = self._db, self.count + (not self._is_ahead)
        with db.transaction():
            self._open([each for each in self.waiting if isinstance(each, AlertEvent)], number)
            self._resolve(
                (each.time or _now(), each.message, number, each.incident)
                for each in self.waiting
                if isinstance(each, ResolvedEvent)
            )
            self._drop_oldest()
        self.count, self._is_ahead, self.waiting = number, True, []
        if log_size(self.path) > self._most_bytes // 4:
            db.empty_log()

    def mark_saved(self) -> None:
        self._is_ahead = False

    def _open(self, alerts: Iterable[AlertEvent], number: int) -> None:
        self._db.executemany(
            "INSERT OR IGNORE INTO incidents VALUES (?, ?, ?, ?, ?, ?, NULL, ?, NULL, ?, NULL)",
            (
                (
                    *(each.incident, each.key, each.name, each.severity, each.message),
                    *(each.time or _now(), msgspec.json.encode(each).decode(), number),
                )
                for each in alerts
            ),
        )

    def _resolve(self, rows: Iterable[tuple[str | None, str, int, str]]) -> None:
        self._db.executemany(
            "UPDATE incidents SET resolved = ?, resolution = ?, resolved_in = ? "
            "WHERE incident = ? AND resolved IS NULL",
            rows,
        )

    def _drop_oldest(self) -> None:
        """Open incidents always stay."""
        db, resolved = self._db, "FROM incidents WHERE resolved IS NOT NULL"
        newest = db.number("SELECT max(rowid) FROM incidents")
        db.execute(f"DELETE {resolved} AND rowid <= ?", (newest - MOST_RESOLVED,))
        some = f"DELETE FROM incidents WHERE rowid IN (SELECT rowid {resolved} LIMIT 10)"
        while db.size() > self._most_bytes // 2 and db.execute(some).rowcount:
            pass

    def latest(self, most: int) -> list[LoggedIncident]:
        """Return the open incidents and the newest `most`, the oldest first."""
        oldest = self._db.number("SELECT max(rowid) FROM incidents") - most
        return _selected(self._db, "WHERE resolved IS NULL OR rowid > ? ORDER BY rowid", oldest)

    def close(self) -> None:
        self._db.close()


def _now() -> str | None:
    return iso(time.time_ns() // 10**9 * 10**9)


def cut_back(db: Database, count: int) -> None:
    db.execute("DELETE FROM incidents WHERE opened_in > ?", (count,))
    db.execute(
        "UPDATE incidents SET resolved = NULL, resolution = NULL, resolved_in = NULL "
        "WHERE resolved_in > ?",
        (count,),
    )


def incidents_in(db: Database) -> list[LoggedIncident]:
    """Return the open ones first, and of each kind the newest first."""
    return _selected(db, "ORDER BY resolved IS NOT NULL, rowid DESC")


def _selected(db: Database, clause: str, *parameters: int) -> list[LoggedIncident]:
    query = f"SELECT {', '.join(LoggedIncident._fields)} FROM incidents {clause}"
    rows = db.execute(query, parameters)
    return [LoggedIncident(*row)._replace(alert=msgspec.json.decode(row[7])) for row in rows]
