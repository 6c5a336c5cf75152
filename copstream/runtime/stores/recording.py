"""A store that also records values and incidents, and so can learn from them again."""

import tempfile
from pathlib import Path
from typing import Any

from copstream.engine.settings import Settings
from copstream.runtime.options import Keeping
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.stores.mark import RecorderMark
from copstream.runtime.stores.recorder import Recorder
from copstream.runtime.stores.relearning import change_and_learn
from copstream.runtime.stores.store import MemoryStore


class RecordingStore(MemoryStore):
    pipeline: MiningPipeline
    recorder: Recorder

    def __init__(self, pipeline: MiningPipeline, folder: Path, keeping: Keeping) -> None:
        super().__init__(pipeline)
        self.folder = folder
        self.recorder = Recorder(pipeline, folder, keeping.span, keeping.most_bytes)

    def change(self, settings: Settings) -> None:
        change_and_learn(self.pipeline, settings, self.recorder)

    def close(self) -> None:
        self.recorder.close()


class TemporaryStore(RecordingStore):
    """For --serve without --state. Its folder is deleted when the run ends."""

    def __init__(self, pipeline: MiningPipeline, keeping: Keeping) -> None:
        self._temporary = tempfile.TemporaryDirectory(prefix="copstream-")
        super().__init__(pipeline, Path(self._temporary.name), keeping)

    def resume(self) -> Any:
        self.recorder.start(RecorderMark())

    def save(self, position: Any, closing: bool = False) -> None:
        self.recorder.mark_saved(self.recorder.write_all(), 0)

    def close(self) -> None:
        super().close()
        self._temporary.cleanup()
