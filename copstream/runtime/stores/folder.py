"""Reads a state folder, also while its run goes on. It takes no lock, and writes nothing."""

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from copstream.base.envelope import NewerStateError, unseal
from copstream.errors import StateError
from copstream.runtime.pipelines.saved import PipelineState
from copstream.runtime.stores import incident_log, value_tables
from copstream.runtime.stores.database import Database
from copstream.runtime.stores.incident_log import LoggedIncident
from copstream.runtime.stores.journal import Journal, Marks
from copstream.runtime.stores.kept_values import KeptValues, damage_explained
from copstream.runtime.stores.mark import RecorderMark

log = logging.getLogger("copstream")

MARK = b"COPC"
VERSION = 3
NEWEST, PREVIOUS = "checkpoint", "checkpoint.previous"

T = TypeVar("T")
_JournalName = Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{0,32}$")]


class Checkpoint(msgspec.Struct):
    settings: dict[str, Any]
    position: Any
    outputs: Marks  # by path from the folder, so that both can move together
    pipeline: PipelineState
    # Format 1 lacks these.
    journal: _JournalName = ""
    mining: dict[str, Any] = {}  # the settings that the journal is replayed with
    # Format 2 lacks this too.
    recorded: RecorderMark = RecorderMark()


class _OnlyMark(msgspec.Struct):
    journal: _JournalName = ""
    recorded: RecorderMark = RecorderMark()


class _OnlySettings(msgspec.Struct):
    settings: dict[str, Any]


def is_state_folder(path: str | os.PathLike[str]) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in (NEWEST, PREVIOUS))


def load_checkpoint(folder: Path, kind: type[T]) -> tuple[T, Path, int] | None:
    """Return the newest checkpoint that is whole, with its path and its size."""
    damage = None
    for path in folder / NEWEST, folder / PREVIOUS:
        try:
            data = path.read_bytes()
            saved = unseal(data, MARK, VERSION, kind, str(path))
        except FileNotFoundError:
            continue
        except NewerStateError:
            raise
        except StateError as error:
            damage = damage or error
            continue
        if damage:
            log.warning("%s is damaged; going back to the checkpoint before it", folder / NEWEST)
        return saved, path, len(data)
    if damage:
        raise damage
    return None


def saved_settings(folder: Path) -> dict[str, Any]:
    """Return the settings of mining and of reading that the folder's run had."""
    found = load_checkpoint(folder, _OnlySettings)
    return found[0].settings if found else {}


def _last_mark(folder: Path) -> RecorderMark:
    if (found := load_checkpoint(folder, _OnlyMark)) is None:
        raise StateError(f"{folder} is not a state folder, for it has no checkpoint")
    entries = Journal(folder / f"journal-{found[0].journal}").entries(_OnlyMark)
    return [found[0], *entries][-1].recorded


@contextlib.contextmanager
def _copy_of(path: Path) -> Iterator[Database | None]:
    with damage_explained(path):
        copy = Database.copy_of(path)
    with contextlib.closing(copy) if copy else contextlib.nullcontext():
        yield copy


@contextlib.contextmanager
def kept_values(folder: Path) -> Iterator[KeptValues | None]:
    """Give the values up to the last checkpoint, or None if the folder keeps none.

    The file is copied before the mark is read, so that all which the mark cuts off is newer.
    """
    path = folder / value_tables.NAME
    with _copy_of(path) as copy:
        kept = KeptValues(copy, path, _last_mark(folder)) if copy else None
        yield kept if kept and kept.series else None


def logged_incidents(folder: Path) -> list[LoggedIncident] | None:
    """Return the incidents up to the last checkpoint, or None if the folder has no log."""
    path = folder / incident_log.NAME
    with _copy_of(path) as copy:
        if copy is None:
            return None
        mark = _last_mark(folder)
        with damage_explained(path):
            incident_log.cut_back(copy, mark.incident_saves)
            return incident_log.incidents_in(copy)
