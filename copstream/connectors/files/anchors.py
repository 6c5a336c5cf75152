"""Notes places in the files from which a resumed run can read, without parsing all before them."""

import os
import zlib
from collections import deque
from collections.abc import Sequence
from typing import IO

from copstream.base.records import Records
from copstream.connectors.files.paths import name_of
from copstream.connectors.files.position import Anchor, Counts, Edge, Finished
from copstream.formats.options import MAX_RECORD
from copstream.formats.reader import Reader
from copstream.formats.text import Chunks, Skipped

HEAD = 2 * MAX_RECORD  # bytes by which a file's layout is judged
_BY_LINES = ("csv", "jsonl", "numbers", "influx", "logfmt")


def checksum_of(file: IO[bytes], size: int) -> int | None:
    """Of its first bytes, or None if it has too few."""
    checksum, descriptor = 0, file.fileno()
    os.lseek(descriptor, 0, os.SEEK_SET)
    while size > 0:
        if not (data := os.read(descriptor, min(size, MAX_RECORD))):
            return None
        checksum, size = zlib.crc32(data, checksum), size - len(data)
    return checksum


def finished(path: str) -> Finished:
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            return Finished(
                status.st_size, checksum_of(file, status.st_size) or 0, status.st_mtime_ns
            )
    except FileNotFoundError:
        return Finished(0, 0)


def known_among(paths: Sequence[str], known: Sequence[Finished]) -> list[Finished]:
    """Match the first paths to files that were read whole, even if those have been renamed."""
    found: list[Finished] = []
    by_size: dict[int, list[Finished]] = {}
    for each in known:
        by_size.setdefault(each.size, []).append(each)
    for path in paths:
        status = os.stat(path)
        alike = by_size.get(status.st_size, [])
        same = [each for each in alike if each.changed_at == status.st_mtime_ns]
        if alike and not same:
            checksum = finished(path).checksum
            same = [each for each in alike if each.checksum == checksum]
        if not same:
            break
        alike.remove(same[0])
        found.append(same[0])
    return found


class Visit:
    """One reading of one file. Its bytes pass through here, perhaps on another thread."""

    def __init__(self, path: str, number: int, header: list[str]) -> None:
        self.path, self.number, self.header = path, number, header
        self.edges = deque[Edge]()  # that the records have not reached
        self.end = Edge()  # of the bytes so far, which may lie within a line
        self.is_by_lines = True
        self.is_in_head = False  # which is read only for the layout
        self._noted = HEAD

    def passing(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            if chunk:
                self._note(chunk)
            yield chunk

    def _note(self, chunk: bytes) -> None:
        end, cut = self.end, chunk.rfind(b"\n") + 1
        # Lines that end in a bare return, or in another encoding, are not counted here.
        if b"\0" in chunk or (
            b"\r" in chunk and chunk.count(b"\r") > chunk.count(b"\r\n") + chunk.endswith(b"\r")
        ):
            self.is_by_lines = False
        view, line = memoryview(chunk), end.line + chunk.count(b"\n")
        checksum = zlib.crc32(view[:cut], end.checksum)
        if cut and self.is_by_lines and end.offset + cut >= self._noted + MAX_RECORD // 2:
            self._noted = end.offset + cut
            self.edges.append(Edge(self._noted, line, checksum))
        self.end = Edge(end.offset + len(chunk), line, zlib.crc32(view[cut:], checksum))

    def head_and_skip(self, file: IO[bytes], edge: Edge) -> Chunks:
        """Yield the first lines and a `Skipped` for the rest before `edge`, and seek there."""
        self.is_in_head = True
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        head = os.read(file.fileno(), HEAD)
        head = head[: head.rfind(b"\n") + 1]
        yield from (head[:MAX_RECORD], head[MAX_RECORD:])
        skipped = Skipped()
        skipped.lines = edge.line - 1 - head.count(b"\n")
        yield skipped
        self.is_in_head, self.end, self._noted = False, edge, edge.offset
        os.lseek(file.fileno(), edge.offset, os.SEEK_SET)


class Anchors:
    """The anchor lags the records, so that a resumed run can check some against the bookmark."""

    def __init__(self, paths: list[str], reader: Reader) -> None:
        self._paths, self._reader = paths, reader
        self.anchor: Anchor | None = None
        self.finished: tuple[Finished, ...] = ()
        self.passed = 0  # the paths that `finished` tells of
        self._visit: Visit | None = None
        self._next: Anchor | None = None
        self._line = 0  # of the last record

    def note(self, part: Records, before: Counts) -> None:
        visit: Visit | None = part.visit
        if visit is None or part.is_empty():
            return
        if visit is not self._visit:
            self._visit, self._line = visit, 0
            is_resumed = self.anchor and visit.number == self.passed
            self._next = self.anchor if is_resumed else self._anchor(visit, Edge(), before)
        if not len(part):
            return
        first, last = int(part.places[0]), int(part.places[-1])
        if not self._line:
            self.finished += tuple(map(finished, self._paths[self.passed : visit.number]))
            self.anchor, self.passed = self._next, visit.number
        if not self._line <= first <= last or self._reader.carried.format not in _BY_LINES:
            visit.is_by_lines = False  # as when it runs newest first
        if (builder := self._reader.carried.builder) and not builder.can_skip_lines:
            visit.is_by_lines = False
        edge = None
        while visit.edges and visit.edges[0].line <= first:
            edge = visit.edges.popleft()
        if edge and visit.is_by_lines and 0 < self._line < edge.line:
            self.anchor, self._next = self._next, self._anchor(visit, edge, before)
        self._line = last

    def _anchor(self, visit: Visit, edge: Edge, before: Counts) -> Anchor:
        carried = self._reader.carried
        units = [(*series, unit) for series, unit in list(carried.units.items())]
        decimal = carried.builder.numbers.mark if carried.builder and edge.offset else None
        order = self._reader.time_parser.order
        return Anchor(
            name_of(visit.path), edge, before.counts(), visit.header, units, decimal, order
        )

    def rotate(self, visit: Visit) -> None:
        """Record the followed file as finished, because a new file has replaced it."""
        self.finished += tuple(map(finished, self._paths[self.passed : visit.number]))
        self.finished = (*self.finished, Finished(visit.end.offset, visit.end.checksum))[
            -len(self._paths) - 100 :
        ]
        self.anchor, self.passed = None, visit.number
