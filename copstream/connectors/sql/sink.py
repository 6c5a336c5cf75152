"""Events to a table, in which a key and a `seq` have one row however often they are sent.

A table of the user's own needs the same columns, and a unique index on (key, seq), or on (key, seq,
time) as TimescaleDB requires. A series without a key is stored under the empty text.
"""

import contextlib
import datetime as dt
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import msgspec

from copstream.connectors.sql.url import Url, sa
from copstream.errors import SettingsError
from copstream.runtime.delivery.transport import (
    Notes,
    Receipt,
    RefusedError,
    Transport,
    UnavailableError,
)

_UNIQUE = ({"key", "seq"}, {"key", "seq", "time"})  # the second is what TimescaleDB allows
_UNFIT_STATES = ("22", "54")  # as SQLSTATE begins if a row's own content is refused
_MADE_MEANWHILE = ("23505", "42P07", "42710")
_ESCAPE = re.compile(rb"\\(?:u0000|.)")
_TAKEN = (
    "the table holds another event with the same key and seq; a run that starts afresh needs "
    "a table of its own, and --state lets one go on"
)


class _UnfitError(Exception):
    """The database cannot store one of the rows."""


class SqlSink(Transport):
    keeps_rejects = False

    def __init__(self, url: Url, table: str) -> None:
        if url.kind not in ("postgresql", "sqlite"):
            raise SettingsError("a SQL sink must be in PostgreSQL or SQLite")
        self._url = url
        self.name = self.identity = f"{url.name}#{table}"
        self._engine = url.engine(writes=True)
        dialect = import_module(f"sqlalchemy.dialects.{url.kind}")
        schema, _, name = table.rpartition(".") if not url.path else ("", "", table)
        self._table = sa.Table(
            name,
            sa.MetaData(),
            sa.Column("key", sa.Text, primary_key=True),  # never NULL, for NULLs all differ
            sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
            sa.Column("type", sa.Text, nullable=False),
            sa.Column("time", sa.DateTime(timezone=True)),
            sa.Column("event", sa.JSON if url.path else dialect.JSONB, nullable=False),
            schema=schema or None,
            quote=True,
            quote_schema=True,
        )
        insert = dialect.insert(self._table).on_conflict_do_nothing()
        self._insert = insert.returning(self._table.c.key, self._table.c.seq)
        self._is_ready = False

    def check(self) -> str:
        if path := self._url.path:
            if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
                raise RefusedError(f"there is no folder {path.parent} that may be written to")
            if not path.exists():
                return "the database can be created"
        with self._connection() as connection:  # which commits nothing
            if not self._has_table(connection):
                if not path:
                    self._table.create(connection)
                return "the table can be created"
            names, nothing = self._table.c.keys(), self._table.select().where(sa.false())
            connection.execute(self._table.insert().from_select(names, nothing))
            return "the table can be written to"

    def connect(self, notes: Notes) -> None:
        self._prepare()

    def _prepare(self) -> None:
        with self._connection() as connection:
            if not self._has_table(connection):
                try:
                    connection.execute(sa.schema.CreateTable(self._table, if_not_exists=True))
                except sa.exc.DBAPIError as error:
                    if _state(error) not in _MADE_MEANWHILE:  # by another worker of the group
                        raise
            connection.commit()
        self._is_ready = True

    def _has_table(self, connection: Any) -> bool:
        """Refuse one that would not keep each event once."""
        inspector, where = sa.inspect(connection), (self._table.name, self._table.schema)
        if not inspector.has_table(*where):
            return False
        names = {column["name"] for column in inspector.get_columns(*where)}
        if lacking := [column.name for column in self._table.c if column.name not in names]:
            raise RefusedError(f"the table lacks the columns {', '.join(lacking)}")
        unique = [
            inspector.get_pk_constraint(*where)["constrained_columns"],
            *(each["column_names"] for each in inspector.get_unique_constraints(*where)),
            *(each["column_names"] for each in inspector.get_indexes(*where) if each["unique"]),
        ]
        if not any(set(columns) in _UNIQUE for columns in unique):
            raise RefusedError("the table needs a unique index on key and seq")
        return True

    def send(self, events: Sequence[bytes]) -> Receipt:
        if not self._is_ready:
            self._prepare()
        try:
            return Receipt(range(len(events)), self._store(list(map(_row, events))))
        except _UnfitError as error:
            if len(events) == 1:
                return Receipt([0], [str(error)])
            return self.send(events[: len(events) // 2])

    def _store(self, rows: list[dict[str, Any]]) -> list[str]:
        """Return a reason for each row whose place another event has."""
        columns = self._table.c
        with self._connection() as connection:
            added = set(map(tuple, connection.execute(self._insert, rows)))
            repeats = defaultdict(list)
            for row in rows:
                if (identity := (row["key"], row["seq"])) in added:
                    added.remove(identity)
                else:
                    repeats[row["key"]].append(row)
            dropped = []
            for key, own in repeats.items():
                select = sa.select(columns.seq, sa.cast(columns.event, sa.Text)).where(
                    columns.key == key, columns.seq.in_([row["seq"] for row in own])
                )
                stored = [(seq, _content(text)) for seq, text in connection.execute(select)]
                sent = ((row["seq"], _content(json.dumps(row["event"]))) for row in own)
                dropped += [_TAKEN for each in sent if each not in stored]
            connection.commit()
        return dropped

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Any]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except sa.exc.SQLAlchemyError as error:
            reason = self._url.explain(error)
            if self._is_ready and _state(error).startswith(_UNFIT_STATES):
                raise _UnfitError(reason) from None
            self._is_ready = False
            raise (UnavailableError if self._url.may_pass(error) else RefusedError)(
                reason
            ) from None

    def close(self) -> None:
        self._engine.dispose()


def _state(error: Any) -> str:
    return getattr(getattr(error, "orig", None), "sqlstate", None) or ""


def _row(body: bytes) -> dict[str, Any]:
    if rb"\u0000" in body:  # which PostgreSQL cannot store, so it gets the sign for it
        body = _ESCAPE.sub(lambda found: found[0].replace(b"u0000", b"u2400"), body)
    event = msgspec.json.decode(body)
    time = event.get("time")
    return {
        "key": event["key"] or "",
        "seq": event["seq"],
        "type": event["type"],
        "time": time and dt.datetime.fromisoformat(time),
        "event": event,
    }


def _content(text: str) -> Any:
    """A database may spell a number in its own way."""
    return json.loads(text, parse_int=float)


def open_sink(address: str) -> Transport:
    url, mark, table = address.rpartition("#")
    # What follows a # in a password is no table, and must not be shown as one.
    if not (mark and table.strip(".")) or re.search("[@&]", table) or not table.isprintable():
        raise SettingsError("a SQL sink ends in its table, as in sql+sqlite:///events.db#events")
    return SqlSink(Url(url), table)
