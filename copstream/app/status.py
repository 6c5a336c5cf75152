"""What a state folder says of its run: its series, rules and incidents, and if it goes on."""

import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from copstream.base.times import iso
from copstream.engine.engine import Engine
from copstream.errors import StateError
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.rule_status import RuleStatus
from copstream.runtime.pipelines.saved import settings_in
from copstream.runtime.stores.folder import (
    Checkpoint,
    is_state_folder,
    kept_values,
    load_checkpoint,
    logged_incidents,
)
from copstream.runtime.stores.journal import Entry, Journal
from copstream.runtime.stores.kept_values import KeptSeries
from copstream.runtime.stores.lock import is_locked

log = logging.getLogger("copstream")

T = TypeVar("T")


class SeriesStatus(msgspec.Struct):
    key: str | None
    values: int | None  # that it has had; not known of bars whose values are not kept
    last: float | None
    time: str | None
    kept: int = 0


class IncidentStatus(msgspec.Struct):
    incident: str
    key: str | None
    name: str
    severity: str
    message: str
    opened: str | None  # earlier releases did not store it
    resolved: str | None = None


class Status(msgspec.Struct):
    running: bool | None
    series: list[SeriesStatus]
    incidents: list[IncidentStatus]
    rules: list[RuleStatus]


def read_status(path: str | os.PathLike[str]) -> Status:
    """Describe a folder as of its last checkpoint. It writes nothing, and holds no run up."""
    folder = Path(path)
    pipeline = restored_pipeline(folder)
    series = {key: _of_engine(engine) for key, engine in pipeline.engines.items()}
    for key, kept in (_unless_damaged(_kept_series, folder) or {}).items():
        for name in pipeline.settings.series_from(key):
            series[name] = SeriesStatus(
                name, kept.end, _finite(kept.last), iso(kept.time), kept.end - kept.first
            )
    logged = _unless_damaged(logged_incidents, folder)
    incidents = [IncidentStatus(*each[:7]) for each in logged or ()]
    if logged is None:
        for key, each in pipeline.open_incidents():
            alert = each.last_alert(key)
            incidents.append(
                IncidentStatus(each.id, key, each.name, each.severity, alert.message, alert.time)
            )
    return Status(is_locked(folder), list(series.values()), incidents, pipeline.rule_statuses())


def restored_pipeline(folder: Path) -> MiningPipeline:
    """Load the checkpoint and its journal, without the folder's lock."""
    if not is_state_folder(folder) or (found := load_checkpoint(folder, Checkpoint)) is None:
        cause = "it has no checkpoint" if folder.is_dir() else "there is no such folder"
        raise StateError(f"{folder} is not the --state folder of a run: {cause}")
    saved = found[0]
    entries = list(Journal(folder / f"journal-{saved.journal}").entries(Entry))
    settings = settings_in(saved.mining or saved.settings)
    pipeline = MiningPipeline(settings, Policy(skip=True, max_keys=1, lateness=0), Summary())
    pipeline.restore(saved.pipeline)
    for entry in entries:
        if entry.changes:
            pipeline.apply(entry.changes)
    return pipeline


def _kept_series(folder: Path) -> dict[str | None, KeptSeries]:
    with kept_values(folder) as kept:
        return kept.series if kept else {}


def _unless_damaged(read: Callable[[Path], T], folder: Path) -> T | None:
    try:
        return read(folder)
    except StateError as error:
        log.warning("%s; the checkpoint is shown in its place", error)
        return None


def _of_engine(engine: Engine) -> SeriesStatus:
    last = _finite(engine.detector.last) if engine.window.end else None
    values = None if engine.bars else engine.index + 1
    return SeriesStatus(engine.key, values, last, iso(engine.time))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
