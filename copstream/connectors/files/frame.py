"""A DataFrame as the source of a run. It resumes as a file does."""

from collections.abc import Iterator
from typing import Any

from copstream.base.arrays import CHUNK
from copstream.base.records import Records
from copstream.connectors.files.pacing import paced
from copstream.connectors.files.position import after, bookmark_of, with_more_fields
from copstream.formats.frames import frame_records
from copstream.formats.options import ReadOptions
from copstream.runtime.source import RecordSource


class FrameSource(RecordSource):
    is_divisible = replays = True

    def __init__(self, frame: Any, options: ReadOptions, speed: float | None) -> None:
        self._records = frame_records(frame, options)
        self._filtered = len(frame) - len(self._records)
        self._speed = speed

    def read(self, position: Any) -> Iterator[Records]:
        self._counts = bookmark_of(position).counts()
        batches = after(self._batches(), self._counts.counts(), "the DataFrame")
        return paced(batches, self._speed) if self._speed else batches

    with_more_fields = staticmethod(with_more_fields)

    def position_after(self, part: Records) -> Any:
        self._counts.advance(part)
        return self._counts.counts()

    def _batches(self) -> Iterator[Records]:
        yield Records(filtered=self._filtered)
        for start in range(0, len(self._records), CHUNK):
            yield self._records.rows(slice(start, start + CHUNK))
