"""The events that a stream had made, but not yet given, when its consumer left."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from copstream import events as kinds
from copstream.base.envelope import seal, unseal
from copstream.base.system.files import sync, sync_folder
from copstream.errors import CopstreamError, StateError
from copstream.events import Event

_MARK, _VERSION = b"COPU", 1


class _Saved(msgspec.Struct):
    events: list[tuple[str, msgspec.Raw]]  # each with its class, which its `type` does not tell


class Unread:
    """A file in the state folder, which is there only while it holds events."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "unread"

    def load(self) -> list[Event]:
        if not self._path.exists():
            return []
        saved = unseal(self._path.read_bytes(), _MARK, _VERSION, _Saved, str(self._path))
        if unknown := {name for name, _ in saved.events} - set(kinds.__all__):
            raise StateError(f"{self._path} holds a {min(unknown)}; upgrade copstream")
        return [msgspec.msgpack.decode(raw, type=getattr(kinds, n)) for n, raw in saved.events]

    def save(self, events: Sequence[Event]) -> None:
        try:
            if events:
                self._replace(events)
            elif self._path.exists():
                self._path.unlink()
            else:
                return
            sync_folder(self._path.parent)
        except OSError as error:
            raise CopstreamError(
                f"cannot save to {self._path.parent}: {error.strerror}; the last checkpoint stands"
            ) from None

    def _replace(self, events: Sequence[Event]) -> None:
        rows = [(type(each).__name__, msgspec.Raw(msgspec.msgpack.encode(each))) for each in events]
        new = self._path.with_suffix(".new")
        with new.open("wb") as file:
            file.write(seal(_MARK, _VERSION, _Saved(rows)))
            file.flush()
            sync(file.fileno())
        new.replace(self._path)
