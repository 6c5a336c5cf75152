"""A DataFrame as the source of a run. It resumes as a file does."""

from collections.abc import Iterator
from typing import Any

import msgspec

from copstream.base.arrays import CHUNK
from copstream.base.records import Records
from copstream.connectors.files.pacing import paced
from copstream.connectors.files.position import after, bookmark_of
from copstream.formats.frames import frame_records
from copstream.formats.options import ReadOptions
from copstream.runtime.source import RecordSource


class FrameSource(RecordSource):
    def __init__(self, frame: Any, options: ReadOptions, speed: float | None) -> None:
        self._records = frame_records(frame, options)
        self._filtered = len(frame) - len(self._records)
        self._speed = speed

    def read(self, position: Any) -> Iterator[Records]:
        mark = bookmark_of(position)
        batches = after(self._batches(), msgspec.structs.replace(mark), "the DataFrame")
        for records in paced(batches, self._speed) if self._speed else batches:
            if not records.is_empty():
                mark.advance(records)
                records.position = msgspec.to_builtins(mark)
            yield records

    def _batches(self) -> Iterator[Records]:
        yield Records(filtered=self._filtered)
        for start in range(0, len(self._records), CHUNK):
            yield self._records.rows(slice(start, start + CHUNK))
