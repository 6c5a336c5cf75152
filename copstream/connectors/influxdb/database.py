"""Asks InfluxQL through /query, which versions 1, 2 and 3 of InfluxDB all have.

A point is read once, even if it is later overwritten or gains a field. With GROUP BY time, empty
buckets and those that the range cuts are left out, and reading stays 30 seconds behind the present.
COPSTREAM_INFLUXDB_DELAY sets such a delay for any query.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import msgspec

from copstream.base.records import Records
from copstream.base.times import SECOND, UNITS, iso
from copstream.connectors.databases.over_http import BATCH, HttpDatabase, round_up
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.influxdb.statement import parse_statement
from copstream.errors import DataError, SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.columns import text_of
from copstream.formats.fields import Fields, listed
from copstream.runtime.options import Options

_DAWN = -9 * 10**18  # in 1684; InfluxDB's own times begin a little earlier
_SAMPLE = 200  # cells of a field


class _Series(msgspec.Struct):
    name: str
    columns: list[str]
    tags: dict[str, str | None] | None = None
    values: list[list[Any]] = []
    partial: bool = False


class _Result(msgspec.Struct):
    series: list[_Series] = []
    error: str = ""
    partial: bool = False


class _Answer(msgspec.Struct):
    results: list[_Result] | None = None
    error: str = ""


def open_database(endpoint: Endpoint, options: Options) -> Database:
    return InfluxDB(endpoint, options)


def series_key(measurement: str, tags: dict[str, str]) -> str:
    r"""Name a series as line protocol does.

    >>> print(series_key("air", {"room": "a b", "floor": "2"}))
    air,floor=2,room=a\ b
    """
    pairs = sorted([re.sub("[ ,=]", r"\\\g<0>", text) for text in tag] for tag in tags.items())
    return ",".join([re.sub("[ ,]", r"\\\g<0>", measurement), *map("=".join, pairs)])


class InfluxDB(HttpDatabase[list[_Series]]):
    token_kind = "Token"
    hint = "check the names of the database, measurement and fields, whose case matters"
    too_much = ("max-select-point", "max-select-buckets", "file limit", "Parquet files")
    passing = ("timeout", "interrupted", "shutdown", "is closed", "max-concurrent-queries")
    width = UNITS["h"]

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        prefix, _, database = endpoint.path.rstrip("/").rpartition("/")
        has_more = set("?#") & set(endpoint.path)
        super().__init__(endpoint if has_more else replace(endpoint, path=prefix), options)
        if not database:
            raise SettingsError(f"{self.name} names no database; add /DATABASE to the address")
        self._database, self._statement = unquote(database), parse_statement(self.query)
        self.identify(self._database)
        self.step = self._statement.bucket
        self.settles_in = self.delay(30 * SECOND if self.step else 0)
        self._first: int | None = None
        self._sample: dict[str, list[object]] = {}
        self._fields: Fields | None = None
        numbers, times = NumberParser(self.reading.na, "."), TimeParser(None, "UTC")
        self._builder = RecordsBuilder(f"{self.name}, at nanosecond", numbers, times)

    def earliest(self) -> int | None:
        if self._first is None:
            found = self._select(self._statement.for_first_point(), _DAWN, -_DAWN)
            if times := [row[0] for series in found for row in series.values]:
                self._first = min(times) - min(times) % (self.step or 1)
        return self._first

    def rows(self, since: int | None, until: int) -> Iterator[Records]:
        """A bucket of GROUP BY time counts only if the range holds all of it."""
        if since is None and (since := self.earliest()) is None:
            return iter(())
        step = self.step or 1
        return self.pages(round_up(since, step), until - until % step)

    def page(self, start: int, end: int) -> list[_Series]:
        return self._select(self._statement.for_range(), start, end)

    def _select(self, query: str, start: int, end: int) -> list[_Series]:
        ends = msgspec.json.encode({"since": iso(start), "until": iso(end)}).decode()
        # The server's max-row-limit does not cut an answer that comes in chunks.
        asked = {"db": self._database, "q": query, "params": ends, "epoch": "ns", "chunked": "true"}
        results: list[_Result] = []
        for line in self.ask("query", asked).strip().split(b"\n"):
            answer = self.decoded(line, _Answer)
            for error in filter(None, [answer.error, *(r.error for r in answer.results or ())]):
                raise self.failure("an error", error)
            if answer.results is None:
                raise self.strange_answer()
            results += answer.results
        page = [series for result in results for series in result.series]
        unfinished = {_key(series): series.partial for series in page}
        if any(result.partial for result in results[-1:]) or any(unfinished.values()):
            raise self.down("its answer is partial")
        for series in page:
            if any(len(r) != len(series.columns) or type(r[0]) is not int for r in series.values):
                raise self.strange_answer()
        return page

    def batches(self, page: list[_Series]) -> Iterator[Records]:
        builder, fields = self._builder, self._fields_of(page)
        if fields is not None:
            numeric = set(fields.numeric)
            for time, key, cells in self._points(page):
                if numeric.isdisjoint(cells):
                    continue
                if any(text_of(cells.get(n)) not in texts for n, texts in fields.where.items()):
                    builder.filtered += 1
                    continue
                name = self.chosen_key(cells, key) if self.reading.key else key
                builder.add(time, cells, fields, f"{key} {time}", name, time)
                if len(builder.values) >= BATCH:
                    yield builder.take()
        yield builder.take()

    def _points(self, page: list[_Series]) -> Iterator[tuple[int, str, dict[str, Any]]]:
        """Yield each row's time, its series, and its tags and fields, by time and then series."""
        heads = [(_key(s), {"measurement": s.name} | _tags(s), s.columns[1:]) for s in page]
        rows = [(row, head) for s, head in zip(page, heads, strict=True) for row in s.values]
        rows.sort(key=lambda each: (each[0][0], each[1][0]))
        for (time, *cells), (key, labels, names) in rows:
            filled = {n: cell for n, cell in zip(names, cells, strict=True) if cell is not None}
            yield time, key, labels | filled

    def _fields_of(self, page: list[_Series]) -> Fields | None:
        """Choose the values again whenever a new field appears."""
        known = len(self._sample)
        for series in page:
            for at, name in enumerate(series.columns):
                if at and name not in self._sample:
                    cells = [row[at] for row in series.values if row[at] is not None]
                    self._sample |= {name: cells[:_SAMPLE]} if cells else {}
        if len(self._sample) > known:
            reading = msgspec.structs.replace(self.reading, time="none", id=None)
            fields = self._builder.learn(self._sample, reading, "documents")
            if self._fields and not reading.values and fields.values != self._fields.values:
                names = listed(list(self._sample))
                raise DataError(f"say which field holds the values with --value: {names}")
            self._fields = fields._replace(key=None)
            self.hint = f"check --value, for its fields are {listed(list(self._sample))}"
        return self._fields


def _tags(series: _Series) -> dict[str, str]:
    """A series that lacks a tag of its measurement is answered with an empty one."""
    return {name: text for name, text in (series.tags or {}).items() if text}


def _key(series: _Series) -> str:
    return series_key(series.name, _tags(series))
