"""--state: checkpoints in a folder.

A checkpoint holds the miners, the source's position and the file sinks' lengths. The end of the
input is not the end of the series, because the file may grow. A last line with no line end may be
half written, so file sinks get its events provisionally, and with any other sink it waits for the
next run. The finished files of a glob may be deleted or renamed between runs.
"""

import contextlib
import errno
import logging
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from copstream.base.envelope import seal
from copstream.base.settings.changes import added_fields
from copstream.base.system.files import sync, sync_folder
from copstream.errors import CopstreamError
from copstream.runtime.options import Keeping
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.source import RecordSource
from copstream.runtime.stores.folder import (
    MARK,
    NEWEST,
    PREVIOUS,
    VERSION,
    Checkpoint,
    load_checkpoint,
)
from copstream.runtime.stores.journal import Entry, Journal, Marks
from copstream.runtime.stores.lock import lock_folder
from copstream.runtime.stores.mark import RecorderMark
from copstream.runtime.stores.recording import RecordingStore
from copstream.runtime.stores.restoring import changed_settings, restore

log = logging.getLogger("copstream")

_NO_ROOM = errno.ENOSPC, errno.EDQUOT
WORTH_A_JOURNAL = 500_000  # bytes of a checkpoint
_REPLAY = 1.0, 0.2  # seconds that a journal's replay may take, and more for each MB of checkpoint


class Rewindable(Protocol):
    """An output that can be cut back, which makes it exactly-once."""

    path: str
    on_rotation: Callable[[], None] | None

    def mark(self) -> tuple[int, int]: ...
    def rewind(self, mark: tuple[int, int] | None) -> None: ...


class CheckpointStore(RecordingStore):
    """A checkpoint is replaced atomically. The one before is kept in case the disk tears it.

    A large one stays while changes are appended to its journal, until that is as large or takes
    long to replay.
    """

    durable = True

    def __init__(
        self,
        pipeline: MiningPipeline,
        folder: str,
        settings: dict[str, Any],
        outputs: Sequence[Rewindable],
        keeping: Keeping = Keeping(),  # noqa: B008
        may_relearn: bool = False,
    ) -> None:
        super().__init__(pipeline, Path(folder), keeping)
        self.settings = settings
        self.with_more_fields = RecordSource.with_more_fields  # that of the run's source
        self._may_relearn = may_relearn
        self._old_fields: dict[str, Any] = {}  # saved in place of the new until those have come
        self.folder.mkdir(parents=True, exist_ok=True)
        self.outputs = {os.path.relpath(output.path, folder): output for output in outputs}
        self._newest, self._previous = self.folder / NEWEST, self.folder / PREVIOUS
        self._newest_is_good = self._has_changed = False
        self._journal = Journal(self.folder / "journal-")
        self._saved = Entry(None, {}, None)  # the position and the marks that were stored last
        self._size = 0  # of the checkpoint
        self._lock = lock_folder(self.folder)

    def resume(self) -> Any:
        for name, output in self.outputs.items():
            output.on_rotation = partial(self._note_rotation, name)
        saved = self._load()
        # A run that mined nothing, perhaps for a wrong flag, does not bind the next.
        if saved is None or (
            saved.pipeline.is_blank()
            and (changed_settings(saved, self.settings) or saved.position is None)
        ):
            if saved:  # `no-data` may have fired meanwhile
                self.pipeline.restore_source_alerts(saved.pipeline)
            self.recorder.start(saved.recorded if saved else RecorderMark())
            self.save(None)
            return None
        self._restore(saved)
        marks = self._saved.outputs
        for name, output in self.outputs.items():
            # Where the folder has moved on its own, a file is known by its name and its content.
            moved = (n for n in marks if n not in self.outputs and Path(n).name == Path(name).name)
            output.rewind(marks.get(name) or next((marks[n] for n in moved if marks[n][0]), None))
        # Before anything is written, so that a crash finds a new sink known.
        if not self._is_current(saved) or marks != self._marks() or self._has_changed:
            self.save(self._saved.position)
        log.info("resuming %s series from %s", f"{len(self.pipeline.series()):,}", self.folder)
        if held := self.pipeline.intake.jumps.count_held():
            log.info("%d records whose time has jumped wait for those after them", held)
        return self._saved.position

    def _is_current(self, saved: Checkpoint) -> bool:
        return bool(saved.journal) and self._newest_is_good

    def _restore(self, saved: Checkpoint) -> None:
        pipeline, wanted = self.pipeline, self.pipeline.settings
        restored = restore(pipeline, self.folder, saved, self.settings, self._may_relearn)
        self._journal, self._saved = restored.journal, restored.last
        if self._is_current(saved) and bool(saved.pipeline.idle) == bool(pipeline.intake.idle):
            self._mark_saved(self._replay_seconds() - restored.replay_seconds)
        self.recorder.start(self._saved.recorded)
        self._has_changed = pipeline.settings != wanted
        self.change(wanted)
        if added_fields(saved.settings, self.settings):
            before = pipeline.expect_more_fields(saved.settings["value"], self.settings["value"])
            self._saved.position = self.with_more_fields(self._saved.position, before)
            self._old_fields, self._has_changed = {"value": saved.settings["value"]}, True

    def _replay_seconds(self) -> float:
        return _REPLAY[0] + _REPLAY[1] * self._size / 1e6

    def _mark_saved(self, seconds: float | None) -> None:
        is_worth_it = self._size >= WORTH_A_JOURNAL and self.pipeline.series()
        self.pipeline.mark_saved(self._size - self._journal.size if is_worth_it else 0, seconds)

    def _load(self) -> Checkpoint | None:
        if (found := load_checkpoint(self.folder, Checkpoint)) is None:
            return None
        saved, path, self._size = found
        self._newest_is_good = path == self._newest
        return saved

    def _marks(self) -> Marks:
        return {name: output.mark() for name, output in self.outputs.items()}

    def save(self, position: Any, closing: bool = False) -> None:
        """Append the changes to the journal, or replace the checkpoint.

        The loop has flushed the sinks. A crash at any step leaves the last save standing:

        1. Write the new values and incidents. Note how far they and each output file reach, so
           that a resumed run can cut them back.
        2. Write the entry, or the new checkpoint under another name, and sync it.
        3. For a checkpoint: keep the old one as the previous, and rename the new one.
        4. Sync the folder, and delete the journals that no checkpoint needs.
        """
        with self._explained():
            try:
                self._save(position, closing)
            except OSError as error:
                if error.errno not in _NO_ROOM or not self.recorder.make_room():
                    raise
                self.pipeline.require_snapshot()
                self._save(position, closing)

    def _save(self, position: Any, closing: bool) -> None:
        marks, recorded = self._marks(), self.recorder.write_all()
        if changes := self.pipeline.changes(closing):
            self._append(Entry(position, marks, changes, recorded))
            self._mark_saved(None)
        else:
            self._replace(position, marks, recorded)
            self._mark_saved(self._replay_seconds())
        self._saved = Entry(position, marks, None, recorded)
        self.recorder.mark_saved(recorded, self._size)

    def _note_rotation(self, name: str) -> None:
        """A sink has begun a new file, which a resumed run must know before it is written to."""
        self._saved.outputs[name] = self.outputs[name].mark()
        with self._explained():
            self._append(self._saved)

    def _append(self, entry: Entry) -> None:
        is_new = not self._journal.size
        self._journal.append(entry)
        if is_new:
            sync_folder(self.folder)

    def _replace(self, position: Any, marks: Marks, recorded: RecorderMark) -> None:
        name, state = secrets.token_hex(8), self.pipeline.snapshot()
        mining = self.pipeline.settings.arguments()
        settings = self.settings | (self._old_fields if self.pipeline.awaits_fields else {})
        content = Checkpoint(settings, position, marks, state, name, mining, recorded)
        data = seal(MARK, VERSION, content)
        new = self.folder / "checkpoint.new"
        try:
            with new.open("wb") as file:
                file.write(data)
                file.flush()
                sync(file.fileno())
            if self._newest_is_good:
                self._newest.replace(self._previous)
            new.replace(self._newest)
        finally:
            new.unlink(missing_ok=True)
        sync_folder(self.folder)
        for path in self.folder.glob("journal-" + "[0-9a-f]" * len(name)):
            if path != self._journal.path:  # which belongs to the checkpoint before
                path.unlink()
        self._newest_is_good, self._size = True, len(data)
        self._journal = Journal(self.folder / f"journal-{name}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CopstreamError(
                f"cannot save to {self.folder}: {error.strerror}; the last checkpoint stands, "
                "so run the same command once that is put right"
            ) from None

    def close(self) -> None:
        super().close()
        self._lock.release()
