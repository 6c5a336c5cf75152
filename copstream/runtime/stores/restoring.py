"""Brings a pipeline to where a checkpoint and its journal left it, for a run and for --check."""

import time
from pathlib import Path
from typing import Any, NamedTuple

from copstream.base.settings.changes import added_fields, differences
from copstream.base.settings.table import Change
from copstream.errors import StateError
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.saved import settings_in
from copstream.runtime.stores.folder import Checkpoint
from copstream.runtime.stores.journal import Entry, Journal
from copstream.runtime.stores.relearning import to_relearn


class Restored(NamedTuple):
    journal: Journal
    last: Entry  # the position and the marks that were stored last
    replay_seconds: float
    relearning: int  # series that must learn again


def changed_settings(saved: Checkpoint, now: dict[str, Any], *allowed: Change) -> str:
    """Describe what differs from the saved settings, but for the changes that lose nothing."""
    if added_fields(saved.settings, now):
        now = now | {name: saved.settings.get(name) for name in ("value", "exclude")}
    return differences(saved.settings, now, ("direct", "restart", *allowed))


def restore(
    pipeline: MiningPipeline,
    folder: Path,
    saved: Checkpoint,
    now: dict[str, Any],
    may_relearn: bool,
) -> Restored:
    """Refuse settings that do not fit. The pipeline gets the saved ones, and no file is changed."""
    if changed := changed_settings(saved, now, "relearn"):
        raise _refusal(folder, changed)
    settings = wanted = pipeline.settings
    if saved.journal or changed_settings(saved, now):
        settings = settings_in(saved.mining or saved.settings)
    pipeline.restore(saved.pipeline, wanted if settings == wanted else settings)
    journal, started = Journal(folder / f"journal-{saved.journal}"), time.monotonic()
    last = Entry(saved.position, saved.outputs, None, saved.recorded)
    for entry in journal.entries(Entry):
        if entry.changes:
            pipeline.apply(entry.changes)
        last = Entry(entry.position, entry.outputs, None, entry.recorded)
    seconds = time.monotonic() - started
    if (anew := to_relearn(pipeline, wanted)) and not may_relearn:
        key, changed = next(iter(anew.items()))
        changed += f" for {key!r}" * (len(anew) < len(pipeline.engines))
        raise _refusal(folder, changed, "add --relearn to learn again from the kept values, ")
    return Restored(journal, last, seconds, len(anew))


def _refusal(folder: Path, changed: str, advice: str = "") -> StateError:
    return StateError(
        f"{folder} was saved with other settings: {changed}; "
        f"give the same, {advice}or use a new --state folder"
    )
