"""--state: checkpoints in a folder."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import msgspec
from filelock import FileLock, Timeout

from copstream.base.envelope import NewerStateError, seal, unseal
from copstream.engine.settings import differences
from copstream.errors import CopstreamError, StateError
from copstream.runtime.mining import MiningPipeline, PipelineState
from copstream.runtime.store import MemoryStore

log = logging.getLogger("copstream")

MARK = b"COPC"
VERSION = 2


class Rewindable(Protocol):
    """An output that can be cut back, which makes it exactly-once."""

    path: str

    def mark(self) -> tuple[int, int]: ...
    def rewind(self, mark: tuple[int, int]) -> None: ...


class Checkpoint(msgspec.Struct):
    settings: dict[str, Any]
    position: Any
    outputs: dict[str, tuple[int, int]]  # by path from the folder, so that both can move together
    pipeline: PipelineState


class CheckpointStore(MemoryStore):
    """A checkpoint is replaced atomically. The one before is kept in case the disk tears it."""

    durable = True
    pipeline: MiningPipeline

    def __init__(
        self,
        pipeline: MiningPipeline,
        folder: str,
        settings: dict[str, Any],
        outputs: Sequence[Rewindable],
    ) -> None:
        super().__init__(pipeline)
        self.folder = Path(folder)
        self.settings = settings
        self.folder.mkdir(parents=True, exist_ok=True)
        self.outputs = {os.path.relpath(output.path, folder): output for output in outputs}
        self._newest, self._previous = (
            self.folder / "checkpoint",
            self.folder / "checkpoint.previous",
        )
        self._newest_is_good = False
        self._lock = FileLock(self.folder / "lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise StateError(f"{folder} is in use by another run; stop that one first") from None

    def resume(self) -> Any:
        saved = self._load()
        changed = differences(saved.settings, self.settings) if saved else ""
        # A run that mined nothing, perhaps for a wrong flag, does not bind the next.
        if saved is None or (not saved.pipeline.keys and (changed or saved.position is None)):
            self.save(None)
            return None
        if changed:
            raise StateError(
                f"{self.folder} was saved with other settings: {changed}; "
                "give the same, or use a new --state folder"
            )
        self.pipeline.restore(saved.pipeline)
        for name, output in self.outputs.items():
            # Where the folder has moved on its own, a file is known by its name and its content.
            alike = [m for n, m in saved.outputs.items() if Path(n).name == Path(name).name]
            if mark := saved.outputs.get(name) or next(iter(alike), None):
                output.rewind(mark)
        log.info("resuming %s series from %s", f"{len(saved.pipeline.miners):,}", self.folder)
        return saved.position

    def _load(self) -> Checkpoint | None:
        damage = None
        for path in self._newest, self._previous:
            try:
                saved = unseal(path.read_bytes(), MARK, VERSION, Checkpoint, str(path))
            except FileNotFoundError:
                continue
            except NewerStateError:
                raise
            except StateError as error:
                damage = damage or error
                continue
            if damage:
                log.warning("%s is damaged; going back to the checkpoint before it", self._newest)
            self._newest_is_good = path == self._newest
            return saved
        if damage:
            raise damage
        return None

    def save(self, position: Any, closing: bool = False) -> None:
        marks = {name: output.mark() for name, output in self.outputs.items()}
        data = seal(MARK, VERSION, Checkpoint(self.settings, position, marks, self.pipeline.save()))
        new = self.folder / "checkpoint.new"
        try:
            with new.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if self._newest_is_good:
                self._newest.replace(self._previous)
            new.replace(self._newest)
            self._newest_is_good = True
            _sync_folder(self.folder)
        except OSError as error:
            new.unlink(missing_ok=True)
            raise CopstreamError(
                f"cannot save to {self.folder}: {error.strerror}; the last checkpoint stands, "
                "so run the same command once that is put right"
            ) from None

    def close(self) -> None:
        self._lock.release()


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
