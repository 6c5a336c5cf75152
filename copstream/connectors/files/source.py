"""Files and standard input."""

import contextlib
import glob
import logging
import os
import sys
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from typing import IO, Any

import msgspec

from copstream.base.records import Records
from copstream.connectors.files.account import Account
from copstream.connectors.files.chunks import follow_chunks, is_regular, read_chunks
from copstream.connectors.files.newest_first import oldest_first
from copstream.connectors.files.pacing import paced
from copstream.connectors.files.position import Bookmark, after, bookmark_of
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats.containers import natural_order
from copstream.formats.naming import series_names
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader
from copstream.formats.text_input import NoValuesError
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_WORTH_A_THREAD = 2_000_000  # bytes
_STEPS_IN_A_PIPE = 20  # a few swapped times must not make a live feed wait for its end


class FileSource(RecordSource):
    """Replays `patterns` in order. With `follow` it then waits for the last file to grow."""

    def __init__(
        self,
        patterns: Sequence[str],
        options: ReadOptions,
        follow: bool = False,
        speed: float | None = None,
        resumable: bool = False,
    ) -> None:
        self.paths = [path for pattern in patterns for path in _expand(pattern)]
        self.name = _name(self.paths[0]) + (" and the files after it" if self.paths[1:] else "")
        self.series = series_names(list(map(_name, self.paths))) if options.key_from_file else {}
        self.follow = follow
        self.speed = speed
        self.expects_more = follow or resumable
        are_files = all(path != "-" and os.path.isfile(path) for path in self.paths)
        if follow and not are_files:
            raise SettingsError("--follow is for files; a pipe is followed anyway")
        self.resumable = resumable and are_files
        self.size = sum(map(os.path.getsize, self.paths)) if are_files and not follow else 0
        self.done = 0
        self.reader = Reader(options)
        self.account = Account(self.reader)
        if are_files:
            self.reader.time_parser.look_ahead = self._order_of_dates

    def share(self) -> float | None:
        return self.done / self.size if self.size else None

    def read(self, position: Any) -> Generator[Records, None, None]:
        mark = bookmark_of(position if self.resumable else None)
        paths = self.paths[-1:] if mark.rotated_among == len(self.paths) else self.paths
        carried = self.reader.carried
        carried.header = mark.header
        carried.units.update({(column, key): unit for column, key, unit in mark.units})
        if self.follow and mark.rows:  # it would wait for ever for the rest of a shorter file
            with _quiet():
                any(map(len, after(self._batches(paths, False), mark, self.name)))
        while True:
            batches = self._accounted(self._batches(paths, self.follow))
            if mark.rows or mark.rejects or mark.filtered:
                batches = after(batches, msgspec.structs.replace(mark), self.name)
            for records in paced(batches, self.speed) if self.speed else batches:
                records.piped = not self.size
                if self.resumable and not records.unfinished and not records.is_empty():
                    mark.advance(records)
                    records.position = msgspec.to_builtins(mark)
                yield records
            if not self.follow:
                return
            log.info("%s was rotated; reading the new file", paths[-1])
            paths, units = paths[-1:], [(*series, unit) for series, unit in carried.units.items()]
            mark = Bookmark(rotated_among=len(self.paths), header=carried.header, units=units)
            yield Records(position=msgspec.to_builtins(mark))

    def _accounted(self, batches: Iterator[Records]) -> Iterator[Records]:
        for records in batches:
            self.account.take(records)
            yield records

    def _batches(self, paths: list[str], follow: bool) -> Iterator[Records]:
        """Only the very last batch can be `unfinished`, and only if it can be read again."""
        held, seen = None, False
        for number, path in enumerate(paths, 1):
            for records in self._file(path, follow and number == len(paths)):
                seen = seen or not records.is_empty()
                if held is not None:
                    held.unfinished = False
                    yield held
                records.unfinished &= self.resumable and not follow
                held = records if records.unfinished else None
                if held is None:
                    yield records
        if held is not None:
            yield held
        if not seen and not self.expects_more:
            raise DataError(f"{self.name} is empty: it holds no values")

    def _file(self, path: str, follow: bool) -> Iterator[Records]:
        with _open(path) as file, contextlib.ExitStack() as stack:
            self.reader.carried.following = follow
            name = _name(path)
            read = partial(self.reader.read, name, series=self.series.get(name, ""))
            if follow:
                with contextlib.suppress(NoValuesError):
                    yield from read(follow_chunks(file, path))
                return
            regular, done = is_regular(file), self.done
            batches = read(read_chunks(file), file if regular else None)
            if regular and os.fstat(file.fileno()).st_size > _WORTH_A_THREAD:
                from copstream.connectors.files.prefetch import read_ahead

                batches = stack.enter_context(contextlib.closing(read_ahead(batches)))
            try:
                for records in oldest_first(batches, 1 if regular else _STEPS_IN_A_PIPE):
                    self.done = done + os.lseek(file.fileno(), 0, os.SEEK_CUR) if regular else 0
                    yield records
            except NoValuesError as error:
                if not self.expects_more and len(self.paths) == 1:
                    raise
                log.warning("%s", error)

    def _order_of_dates(self) -> str | None:
        """Read on, apart from the run, until a date shows whether the day comes first."""
        scout = Reader(self.reader.options)
        scout.time_parser.scouting = True
        with _quiet(), contextlib.suppress(CopstreamError):
            for path in self.paths:
                with _open(path) as file:
                    for _ in scout.read(path, read_chunks(file), file):
                        if scout.time_parser.order:
                            return scout.time_parser.order
        return None


def _name(path: str) -> str:
    return "standard input" if path == "-" else path.encode(errors="backslashreplace").decode()


def _open(path: str) -> IO[bytes]:
    return open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")


def _expand(pattern: str) -> list[str]:
    """A glob's files."""
    if pattern == "-":
        return [pattern]
    if os.path.isdir(pattern):
        raise DataError(
            f"{pattern} is a folder; name its files, as in '{os.path.join(pattern, '*.csv')}'"
        )
    paths = (
        [pattern]
        if os.path.exists(pattern)
        else list(filter(os.path.isfile, glob.glob(pattern, recursive=True)))
    )
    if not paths:
        raise DataError(f"{pattern}: No such file")
    return sorted(paths, key=natural_order)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """For a second pass over the input, whose notices the user has had."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(nothing)
    try:
        yield
    finally:
        log.removeFilter(nothing)
