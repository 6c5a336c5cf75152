"""A table or a query as a source. The database sorts it by time, and it is read in batches.

PostgreSQL and SQLite are opened for reading only. Rows of one time are ordered by the primary key,
or by a column of whole numbers named `id` or `seq`. A row whose time is NULL is malformed, and lies
in no range. A recent row whose value is updated counts as a new one. When clocks go back, both
passes of the repeated hour read as the first.
"""

import contextlib
import hashlib
import logging
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from copstream.base.records import Records
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import DownError
from copstream.connectors.files.account import ReadingReporter
from copstream.connectors.sql.cells import to_records
from copstream.connectors.sql.moments import Moments
from copstream.connectors.sql.url import Url, sa
from copstream.errors import CopstreamError, SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.fields import Fields, listed
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader
from copstream.formats.tables.columns import pick_table
from copstream.formats.text_input import SAMPLE_ROWS
from copstream.runtime.options import Options

log = logging.getLogger("copstream")

_CELLS = 131_072  # in a batch
_FETCHED = 2048  # rows at once; more would live long enough to keep the garbage collector busy
_COUNTERS = ("id", "seq")
# PostgreSQL's date, timestamp and timestamptz. As text they are quicker, and may be infinite.
_TIME_TYPES = (1082, 1114, 1184)

Batch = list[list[Any]]  # the cells of each column


class _Plan(NamedTuple):
    fields: Fields
    moments: Moments
    select: Any  # of all rows, in order
    first: Any  # selects the least time


class SqlDatabase(Database):
    def __init__(self, url: Url, options: ReadOptions) -> None:
        if options.query is not None and options.table is not None:
            raise SettingsError("give --query or --table, not both")
        if options.step is not None:
            raise SettingsError("--step is for Prometheus only; see --bars")
        if "#" in url.name and not (url.path and url.path.exists()):
            raise SettingsError("name a source's table with --table; #TABLE is for a sink")
        self._url, self._options, self.name = url, options, url.name
        asked = f"{url.name} {options.table!r} {options.query!r}"
        self.identity = f"sql {hashlib.sha256(asked.encode(errors='replace')).hexdigest()[:32]}"
        self._engine = url.engine(writes=False)
        if self._engine.driver == "psycopg":
            sa.event.listen(self._engine, "connect", _times_as_text)
        # A row is read many times, and must have the same time whatever came before it.
        parser = TimeParser(options.time_format, options.timezone, remembers=False)
        numbers = NumberParser(options.na, options.decimal)
        self._builder = RecordsBuilder(f"{self.name}, row", numbers, parser)
        reader = Reader(options)
        reader.time_parser = parser
        reader.carried.builder, reader.carried.format = self._builder, "SQL"
        self.account = ReadingReporter(reader)
        self._plan: _Plan | None = None
        self._doubts_ties = False

    def rows(self, since: int | None, until: int) -> Iterator[Records]:
        place = 1
        for batch in self._fetch(since, until):
            assert self._plan
            records = to_records(batch, self._plan.fields, self._builder, place)
            place += len(batch[0])
            if records.times is not None:
                outside = records.times >= until
                if since is not None:
                    outside |= records.times < since
                records = records.without(outside) if outside.any() else records
                self._look_for_ties(records)
            yield records

    def _fetch(self, since: int | None, until: int) -> Iterator[Batch]:
        """One statement gives the whole range, so that no row falls between two pages."""
        with contextlib.ExitStack() as stack:
            connection = stack.enter_context(self._connection())
            if (plan := self._planned(connection)) is None:
                return
            select = plan.select.where(*plan.moments.within(since, until))
            if self._engine.driver == "psycopg":
                yield from _from_psycopg(connection, select, _CELLS // len(plan.fields.used))
                return
            result = connection.execute(select.execution_options(yield_per=_FETCHED))
            batches = _batches(stack.enter_context(result).partitions(_FETCHED))
            if self._url.path and connection.scalar(sa.text("PRAGMA journal_mode")) != "wal":
                yield from _spooled(batches)  # for its writers must wait while it is read
            else:
                yield from batches

    def earliest(self) -> int | None:
        if self._options.query is not None:
            return None
        with self._connection() as connection:
            plan = self._planned(connection)
            cell = plan and connection.scalar(plan.first)
        with contextlib.suppress(CopstreamError):
            return self._builder.time_parser.parse(cell)
        return None

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Any]:
        if self._url.path and not self._url.path.is_file():
            raise CopstreamError(f"{self.name}: there is no file {self._url.path}")
        try:
            with self._engine.connect() as connection:
                yield connection
        except sa.exc.SQLAlchemyError as error:
            reason = self._url.explain(error)
            if self._url.may_pass(error):
                raise DownError(f"cannot read {self.name}: {reason}", reason) from None
            raise CopstreamError(f"{self.name}: {reason}") from None

    def _planned(self, connection: Any) -> _Plan | None:
        """Choose the fields from the first rows, as soon as there are any."""
        if self._plan:
            return self._plan
        relation, primary = self._relation(connection)
        result = connection.execute(
            sa.select(sa.text("*")).select_from(relation).limit(SAMPLE_ROWS)
        )
        names = list(result.keys())
        types = dict(zip(names, (each[1] for each in result.cursor.description), strict=True))
        if not (rows := result.all()):
            return None
        if len(types) < len(names):
            raise SettingsError(f"{self.name}: columns share a name ({listed(names)}); use AS")
        sample = {name: [row[place] for row in rows] for place, name in enumerate(names)}
        try:
            fields = self._builder.learn(sample, self._options, "table")
            if len(fields.time) != 1:
                raise SettingsError(
                    f"the times are in the columns {listed(fields.time)}; join them in --query"
                    if fields.time
                    else f"say which column holds the times with --time: {listed(names)}"
                )
            time, parser = fields.time[0], self._builder.time_parser
            is_timestamp = self._url.kind == "postgresql" and types[time] in _TIME_TYPES
            moments = Moments(time, sample[time], parser, self._url.kind, is_timestamp)
        except SettingsError as error:
            raise SettingsError(f"{self.name}: {error}") from None
        ties = _columns(self._tie_breakers(sample, primary, fields))
        select = sa.select(*_columns(fields.used)).select_from(relation)
        first = sa.select(sa.func.min(*_columns([time]))).select_from(relation)
        self._plan = _Plan(fields, moments, select.order_by(*moments.order, *ties), first)
        return self._plan

    def _relation(self, connection: Any) -> tuple[Any, list[str]]:
        """Return what is read, and its primary key."""
        if (query := self._options.query) is not None:
            # A colon would start a parameter, and a comment would hide the closing bracket.
            text = query.rstrip("; \t\r\n").replace(":", r"\:") + "\n"
            return sa.text(text).columns().subquery("asked"), []
        inspector, name, schema = sa.inspect(connection), self._options.table, None
        if name is not None and not inspector.has_table(name) and "." in name:
            schema, name = name.split(".", 1)
        if name is None or not inspector.has_table(name, schema):
            tables = inspector.get_multi_columns()
            columns = {key[1]: [each["name"] for each in own] for key, own in tables.items()}
            try:
                name, schema = pick_table(columns, self._options), None
            except CopstreamError as error:
                raise type(error)(f"{self.name}: {error}") from None
        primary = inspector.get_pk_constraint(name, schema)["constrained_columns"]
        if self._url.path and not primary and name in inspector.get_table_names():
            primary = ["rowid"]
        quoted = schema and sa.quoted_name(schema, True)
        return sa.table(sa.quoted_name(name, True), schema=quoted), primary

    def _tie_breakers(
        self, sample: dict[str, list[Any]], primary: list[str], fields: Fields
    ) -> list[str]:
        """Return the columns that order the rows of one time, as they were written if possible."""
        counters = [
            name
            for name in (*primary, *(name for name in sample if name.lower() in _COUNTERS))
            if name not in fields.used and type(sample.get(name, [0])[0]) is int
        ]
        self._doubts_ties = not counters
        names = dict.fromkeys([*counters, *(primary or reversed(fields.used))])
        return [name for name in names if name not in fields.time]

    def _look_for_ties(self, records: Records) -> None:
        if not self._doubts_ties or records.times is None or len(records) < 2:
            return
        order = np.argsort(records.key_codes(), kind="stable")
        ties = (np.diff(records.times[order]) == 0) & (np.diff(records.key_codes()[order]) == 0)
        if ties.any():
            self._doubts_ties = False
            log.warning(
                "%s: a series has several rows of this time, and their true order is unknown; "
                "give --key, or select a whole number that orders them AS id in --query",
                records.place(int(order[ties.argmax()])),
            )

    def close(self) -> None:
        self._engine.dispose()


def _columns(names: Iterable[str]) -> list[Any]:
    return [sa.column(sa.quoted_name(name, True)) for name in names]


def _times_as_text(connection: Any, _: object) -> None:
    for kind in _TIME_TYPES:
        connection.adapters.register_loader(kind, connection.adapters.get_loader(25, 0))  # text's
    connection.execute("SET DateStyle = ISO")
    connection.commit()


def _from_psycopg(connection: Any, select: Any, count: int) -> Iterator[Batch]:
    """Fetch through the driver's own cursor, which spares an object for each row."""
    compiled, failure = select.compile(connection), connection.dialect.loaded_dbapi.Error
    try:
        with connection.connection.cursor("copstream") as cursor:
            cursor.execute(str(compiled), compiled.params)
            while rows := cursor.fetchmany(count):
                yield [[row[place] for row in rows] for place in range(len(rows[0]))]
    except failure as error:
        connection.invalidate()
        raise sa.exc.DBAPIError.instance(None, None, error, failure) from None


def _batches(parts: Iterable[Sequence[Sequence[Any]]]) -> Iterator[Batch]:
    batch: Batch = []
    for rows in parts:
        batch = batch or [[] for _ in rows[0]]
        for place, column in enumerate(batch):
            column += [row[place] for row in rows]
        if len(batch) * len(batch[0]) >= _CELLS:
            yield batch
            batch = []
    if batch:
        yield batch


def _spooled(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Take all the batches before the first is given."""
    with tempfile.TemporaryFile() as file:
        count = 0
        for batch in batches:
            pickle.dump(batch, file)
            count += 1
        file.seek(0)
        for _ in range(count):
            yield pickle.load(file)


def open_database(url: str, options: Options) -> Database:
    return SqlDatabase(Url(url), options.reading)
