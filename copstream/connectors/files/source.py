"""Files and standard input."""

import logging
import os
import time
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import msgspec

from copstream.base.records import Records
from copstream.connectors.files.account import ReadingReporter
from copstream.connectors.files.anchors import Anchors
from copstream.connectors.files.pacing import paced
from copstream.connectors.files.paths import expand
from copstream.connectors.files.position import (
    Bookmark,
    Counts,
    after,
    bookmark_of,
    with_more_fields,
)
from copstream.connectors.files.replay import Replay
from copstream.connectors.files.resuming import find_start
from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_LATELY = 0.5  # seconds


class FileSource(RecordSource):
    """Replays `patterns` in order. With `follow` it then waits for the last file to grow."""

    is_divisible = True

    def __init__(
        self,
        patterns: Sequence[str],
        options: ReadOptions,
        follow: bool = False,
        speed: float | None = None,
        resumable: bool = False,
    ) -> None:
        self.paths = [path for pattern in patterns for path in expand(pattern)]
        self.follow = follow
        self.speed = speed
        are_files = all(path != "-" and os.path.isfile(path) for path in self.paths)
        if follow and not are_files:
            raise SettingsError("--follow is for files; a pipe is followed anyway")
        self.size = sum(map(os.path.getsize, self.paths)) if are_files and not follow else 0
        self._replay = Replay(
            self.paths, options, resumable and are_files, patterns[-1] if follow else None
        )
        self.replays = are_files
        self._replay.expects_more |= resumable
        self.name, self.reader = self._replay.name, self._replay.reader
        self.account = ReadingReporter(self.reader)
        self._anchors = Anchors(self.paths, self.reader)
        self._mark = Bookmark()

    def share(self) -> float | None:
        return self._replay.done / self.size if self.size else None

    def keeps_up(self) -> bool:
        return not self.speed and time.monotonic() - self._replay.dry_at < _LATELY

    def read(self, position: Any) -> Generator[Records, None, None]:
        batches = self._resumed(bookmark_of(position if self._replay.resumable else None))
        while True:
            for records in paced(batches, self.speed) if self.speed else batches:
                records.piped = not self.size
                yield records
            if not self.follow:
                return
            log.info("%s was rotated; reading the new file", self.paths[-1])
            self._anchors.rotate(self._replay.visit)
            carried = self.reader.carried
            self._mark = Bookmark(
                rotated_among=len(self.paths),
                header=carried.header,
                units=[(*series, unit) for series, unit in carried.units.items()],
                was_cut=self._replay.starts_within_a_line,
            )
            yield Records(position=True)
            batches = self._accounted(self._replay.batches(len(self.paths) - 1))

    def _resumed(self, mark: Bookmark) -> Iterator[Records]:
        start = find_start(self.paths, mark, self.reader.options, self.follow)
        self._mark, replay, anchors = start.mark, self._replay, self._anchors
        anchors.anchor, anchors.finished, anchors.passed = start.anchor, start.finished, start.first
        replay.done = sum(map(os.path.getsize, self.paths[: start.first]))
        replay.restore_carryover(start.mark)
        batches = self._accounted(replay.batches(start.first, start.anchor))
        if start.mark.counts() == Counts():
            return batches
        seen = start.anchor.counts.counts() if start.anchor else None
        return after(batches, start.mark.counts(), self.name, seen, anchors.note)

    def _accounted(self, batches: Iterator[Records]) -> Iterator[Records]:
        for records in batches:
            self.account.take(records)
            yield records

    with_more_fields = staticmethod(with_more_fields)

    def position_after(self, part: Records) -> Any:
        if not self._replay.resumable:
            return None
        anchors = self._anchors
        anchors.note(part, self._mark)
        self._mark.advance(part)
        return msgspec.structs.replace(self._mark, anchor=anchors.anchor, finished=anchors.finished)
