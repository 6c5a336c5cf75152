"""Keeps a key and `seq` from standing for two events, where a crash loses input for good."""

import logging
from pathlib import Path
from typing import Any

from copstream.base.system.files import sync_folder
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.stores.store import StateStore

log = logging.getLogger("copstream")


class CrashMarker:
    """A file in the state folder, which says that sinks may have events that no replay will make.

    It is made before the first such event goes out, and deleted after a run's last checkpoint.
    Without a folder it does nothing.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder / "running" if folder else None
        self._is_set = False

    def recover(self, store: StateStore, position: Any) -> bool:
        """If the last run left the file, move past the numbers that it may have used."""
        self._is_set = self._path is not None and self._path.exists()
        if not self._is_set:
            return False
        log.info("the last run ended with input that was not saved, so seq skips ahead")
        for pipeline in store.pipelines():
            if isinstance(pipeline, MiningPipeline):
                pipeline.skip_numbers()
        store.save(position)  # so that another crash skips on from here
        self.clear()
        return True

    def set(self) -> None:
        if self._path and not self._is_set:
            self._path.touch()
            self._is_set = True
            sync_folder(self._path.parent)

    def clear(self) -> None:
        if self._path and self._is_set:
            self._path.unlink(missing_ok=True)
            self._is_set = False
