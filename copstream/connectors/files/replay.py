"""Reads a run's files in turn, and with --follow waits for more."""

import contextlib
import logging
import os
import time
from collections.abc import Generator, Iterator
from itertools import chain
from typing import IO

from copstream.base.records import Records, Reject
from copstream.connectors.files.anchors import Visit
from copstream.connectors.files.chunks import is_regular, read_chunks
from copstream.connectors.files.following import CutLineError, Follower, from_a_line_start
from copstream.connectors.files.newest_first import oldest_first
from copstream.connectors.files.paths import open_input, shown, successors
from copstream.connectors.files.position import Anchor, Bookmark
from copstream.errors import CopstreamError, DataError
from copstream.formats.naming import series_names
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader
from copstream.formats.text import Chunks
from copstream.formats.text_input import NoValuesError

log = logging.getLogger("copstream")

_WORTH_A_THREAD = 2_000_000  # bytes
_STEPS_IN_A_PIPE = 20  # a few swapped times must not make a live feed wait for its end
_LOOK_FOR_FILES = 1.0  # seconds
_CUT = "the file was emptied within this line, so it is skipped with the first of the new file"


class Replay:
    """Reads the files of a run, one after another.

    With `resumable`, it notes the places from which a later run can resume. With `pattern`, it
    follows the last file, and goes on to new files that match.
    """

    def __init__(
        self, paths: list[str], options: ReadOptions, resumable: bool, pattern: str | None = None
    ) -> None:
        self.paths, self.resumable, self.pattern = paths, resumable, pattern
        self.name = shown(paths[0]) + (" and the files after it" if paths[1:] else "")
        self.expects_more = resumable or pattern is not None
        self.reader = Reader(options)
        self.done = 0  # bytes
        self.dry_at = 0.0  # when the input last had nothing more to give
        self.visit = Visit(paths[0], 0, [])
        self._series = self._series_names()
        self.starts_within_a_line = False  # whether the followed file does, since it was emptied
        self._looked_at = 0.0
        if all(path != "-" and os.path.isfile(path) for path in paths):
            self.reader.time_parser.look_ahead = self._order_of_dates

    def _series_names(self) -> dict[str, str]:
        wanted = self.reader.options.key_from_file
        return series_names(list(map(shown, self.paths))) if wanted else {}

    def restore_carryover(self, mark: Bookmark) -> None:
        """Restore the header and units of the rotated file."""
        self.reader.carried.header, self.starts_within_a_line = mark.header, mark.was_cut
        self.reader.carried.units.update({(name, key): unit for name, key, unit in mark.units})

    def batches(
        self, first: int = 0, anchor: Anchor | None = None
    ) -> Generator[Records, None, None]:
        """Read from `anchor` in file number `first`, to the end or until a file is rotated.

        Only the very last batch can be `unfinished`, and only if it can be read again.
        """
        if anchor:
            self.reader.carried.header = anchor.header
            self.reader.carried.units.update(
                {(name, key): unit for name, key, unit in anchor.units}
            )
            self.reader.time_parser.order = self.reader.time_parser.order or anchor.order
        held, seen, number = None, False, first
        while number < len(self.paths):
            for records in self._file(number, anchor if number == first else None):
                seen = seen or not records.is_empty()
                if held is not None:
                    held.unfinished = False
                    yield held
                records.unfinished &= self.resumable and self.pattern is None
                held = records if records.unfinished else None
                if held is None:
                    yield records
            number += 1
        if held is not None:
            yield held
        if not seen and not self.expects_more:
            raise DataError(f"{self.name} is empty: it holds no values")

    def _file(self, number: int, anchor: Anchor | None) -> Iterator[Records]:
        path, carried = self.paths[number], self.reader.carried
        visit = self.visit = Visit(path, number, carried.header)
        carried.following = self.pattern is not None and number == len(self.paths) - 1
        with open_input(path) as file:
            read = self._followed if carried.following else self._to_its_end
            for records in read(file, visit, anchor):
                records.visit = visit
                yield records

    def _parsed(
        self, chunks: Chunks, file: IO[bytes], visit: Visit, anchor: Anchor | None
    ) -> Iterator[Records]:
        carried, name = self.reader.carried, shown(visit.path)
        if skips := anchor and anchor.edge.offset:
            chunks = chain(visit.head_and_skip(file, anchor.edge), chunks)
        whole = file if is_regular(file) and not (skips or carried.following) else None
        for records in self.reader.read(name, chunks, whole, self._series.get(name, "")):
            if not visit.is_in_head:
                yield records
            elif anchor and carried.builder:
                carried.builder.numbers.mark = anchor.decimal or carried.builder.numbers.mark

    def _from_a_line_start(self, chunks: Chunks, visit: Visit) -> Chunks:
        was_cut, self.starts_within_a_line = self.starts_within_a_line, False
        visit.is_by_lines = not was_cut
        is_rotated = self.pattern is not None or was_cut
        return from_a_line_start(chunks, was_cut) if is_rotated else chunks

    def _watched(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            if not chunk:
                self.dry_at = time.monotonic()
            yield chunk

    def _to_its_end(
        self, file: IO[bytes], visit: Visit, anchor: Anchor | None
    ) -> Iterator[Records]:
        regular, done = is_regular(file), self.done
        chunks = read_chunks(file) if regular else self._watched(read_chunks(file))
        if self.resumable:
            chunks = self._from_a_line_start(visit.passing(chunks), visit)
        batches = self._parsed(chunks, file, visit, anchor)
        with contextlib.ExitStack() as stack:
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

    def _followed(self, file: IO[bytes], visit: Visit, anchor: Anchor | None) -> Iterator[Records]:
        follower = Follower(file, visit, self._has_successor)
        chunks = self._watched(visit.passing(follower.chunks()))
        chunks = self._from_a_line_start(chunks, visit)
        try:
            with contextlib.suppress(NoValuesError):
                yield from self._parsed(chunks, file, visit, anchor)
        except CutLineError:
            self.starts_within_a_line = True
            place = f"{shown(visit.path)}, line {visit.end.line}"
            yield Records(rejects=[Reject(0, place, _CUT, follower.last_line, False)])

    def _has_successor(self) -> bool:
        if time.monotonic() - self._looked_at < _LOOK_FOR_FILES:
            return False
        self._looked_at = time.monotonic()
        if later := successors(self.pattern or "", self.paths):
            log.info("going on to %s", shown(later[0]))
            self.paths += later
            self._series = self._series_names() | self._series
        return bool(later)

    def _order_of_dates(self) -> str | None:
        """Scan the files with a second reader until a date shows whether the day comes first."""
        scout = Reader(self.reader.options)
        scout.time_parser.scouting = True
        with quiet(), contextlib.suppress(CopstreamError):
            for path in self.paths:
                with open_input(path) as file:
                    for _ in scout.read(path, read_chunks(file), file):
                        if scout.time_parser.order:
                            return scout.time_parser.order
        return None


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence the log during a second pass over the input, so that no notice comes twice."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(nothing)
    try:
        yield
    finally:
        log.removeFilter(nothing)
