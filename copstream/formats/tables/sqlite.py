"""A table or a view of an SQLite database, which is opened for reading only."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from copstream.base.records import Records
from copstream.formats.builder import RecordsBuilder
from copstream.formats.options import ReadOptions
from copstream.formats.tables.columns import (
    Columns,
    damage_reported,
    pick_table,
    read_columns,
)

_TABLES = "SELECT name FROM sqlite_master WHERE type IN (%s) AND name NOT GLOB 'sqlite_*'"


def read_sqlite(
    file: IO[bytes], options: ReadOptions, builder: RecordsBuilder
) -> Iterator[Records]:
    def batches(rows: int, used: list[str] | None) -> Iterator[Columns]:
        # With all columns asked for, rows come in the table's order and not in that of an index.
        cursor = database.execute(f"SELECT * FROM {_quoted(table)} NOT INDEXED")
        names = [column[0] for column in cursor.description]
        while found := cursor.fetchmany(min(rows, 10_000)):
            yield dict(zip(names, zip(*found, strict=True), strict=True))

    with (
        _path_of(file) as path,
        damage_reported("SQLite database"),
        contextlib.closing(
            sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, check_same_thread=False)
        ) as database,
    ):
        database.text_factory = lambda data: data.decode(errors="backslashreplace")
        # A view is a program, so it runs only when it is asked for.
        kinds = "'table'" if options.table is None else "'table', 'view'"
        tables = {
            name: [row[1] for row in database.execute(f"PRAGMA table_info({_quoted(name)})")]
            for (name,) in database.execute(_TABLES % kinds).fetchall()
        }
        table = pick_table(tables, options)
        yield from read_columns(batches, options, builder)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextlib.contextmanager
def _path_of(file: IO[bytes]) -> Iterator[Path]:
    """The file's own path if it has one, because its latest rows may be in a log beside it."""
    if isinstance(name := getattr(file, "name", None), str):
        yield Path(name).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy.sqlite")
        with path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
        yield path
