"""The changes since a checkpoint, appended to a file that belongs to it."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from copstream.base.envelope import NewerStateError, seal, unseal
from copstream.base.system.files import sync
from copstream.errors import StateError
from copstream.runtime.pipelines.saved import Changes
from copstream.runtime.stores.mark import RecorderMark

log = logging.getLogger("copstream")

MARK = b"COPJ"
VERSION = 2
_HEADER = 8  # bytes, which hold the length of an entry

E = TypeVar("E")

Marks = dict[str, tuple[int, int]]


class Entry(msgspec.Struct):
    position: Any
    outputs: Marks
    changes: Changes | None
    recorded: RecorderMark = RecorderMark()  # format 1 lacks it


class Journal:
    """It may end at any entry: what follows is then mined again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0  # of its whole entries

    def entries(self, kind: type[E]) -> Iterator[E]:
        """Yield each entry as `Entry`, or as a struct with only some of its fields."""
        try:
            data = memoryview(self.path.read_bytes())
        except FileNotFoundError:
            return
        while self.size < len(data):
            start = self.size + _HEADER
            end = start + int.from_bytes(data[self.size : start], "big")
            try:
                entry = unseal(bytes(data[start:end]), MARK, VERSION, kind, str(self.path))
            except NewerStateError:
                raise
            except StateError:
                if end < len(data):  # a crash can cut off only the last
                    log.warning("%s is damaged; going on from its last good entry", self.path)
                return
            yield entry
            self.size = end

    def append(self, entry: Entry) -> None:
        data = seal(MARK, VERSION, entry)
        with self.path.open("ab") as file:
            file.truncate(self.size)
            file.write(len(data).to_bytes(_HEADER, "big") + data)
            file.flush()
            sync(file.fileno())
        self.size += _HEADER + len(data)
