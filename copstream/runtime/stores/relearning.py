"""Changes a run's settings without loss, by mining its kept values again where that is needed.

Nothing is saved until that has ended, so a kill loses nothing. Each series keeps its indexes, but
with bars they count from the first kept value. Its next `cops` event is a full one. After a SIGHUP
the run is held up while it learns.
"""

import logging
from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.base.times import NO_TIME
from copstream.engine import learning
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.selection import within_hours
from copstream.engine.settings import Settings
from copstream.errors import SettingsError, StateError
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy, times_needed_by
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.stores.kept_values import KeptValues
from copstream.runtime.stores.recorder import Recorder

log = logging.getLogger("copstream")

Key = str | None

NO_VALUES = "it was saved by an earlier release or with --keep 0, or has had no value yet"


def to_relearn(pipeline: MiningPipeline, settings: Settings) -> dict[Key, str]:
    """Return the series whose keypoints or patterns would change, each with what changes."""
    old = pipeline.settings
    changes = {
        key: learning.breaking_changes(engine.settings, settings.for_key(key))
        for key, engine in pipeline.engines.items()
    }
    for key in pipeline.engines if old.has_sizes or settings.has_sizes else ():
        changes[key] = learning.changes_for(key, old, settings)
    return {key: text for key, text in changes.items() if text}


def change_and_learn(pipeline: MiningPipeline, settings: Settings, recorder: Recorder) -> None:
    """Go on with other settings. What they add or replace first learns from the kept values."""
    anew = to_relearn(pipeline, settings)
    learners = learning.new_learners(pipeline.settings.alerts, settings.alerts)
    rules = rules_that_need("record", learners)
    names = {
        pipeline.settings.origin_of(key)[0]
        for key, engine in pipeline.engines.items()
        if rules or key in anew or learning.has_more_to_learn(engine, settings.for_key(key))
    }
    if not names:
        pipeline.change(settings)
        return
    with recorder.kept_values() as kept:
        if kept is None and anew:
            raise StateError(
                f"{recorder.folder} holds no values to learn from: {NO_VALUES}; "
                "give the same settings, or use a new --state folder"
            )
        if lacking := sum(
            bool(kept and pipeline.settings.origin_of(key)[0] not in kept.series) for key in anew
        ):
            log.warning("%d of the series have no kept values, and start anew", lacking)
        if kept is None and learners:
            log.warning("no values are kept, so a new alert rule learns from now on")
        learned = _mined_again(kept, names, settings) if kept else None
    pipeline.change(settings, learned)


def _mined_again(kept: KeptValues, names: Collection[Key], settings: Settings) -> MiningPipeline:
    own = {name: each for name, each in kept.series.items() if name in names}
    count = sum(each.end - each.first for each in own.values())
    log.info("learning from %s kept values of %s series", f"{count:,}", f"{len(own):,}")
    quiet = replace(settings, emit=tuple(kind for kind in settings.emit if kind == "forecast"))
    scratch = MiningPipeline(quiet, Policy(True, 1, 0), Summary())
    firsts = {name: each.first for name, each in own.items()}
    if settings.hours_flags:  # so that the newest value keeps its index
        firsts = {name: each.end for name, each in own.items()}
        for records in kept.batches(names):
            used = within_hours(records, settings).one_value_each()
            for name, rows in groups_of(used):
                firsts[name] -= len(used.values[rows])
    scratch.start_at(firsts)
    for records in kept.batches(names, as_received=True):
        for part in scratch.slicer.slices(_timed(records, settings)):
            scratch.take(part)
    return scratch


def _timed(records: Records, settings: Settings) -> Records:
    needs = [times_needed_by(settings, records, key) for key in records.keys]
    if not (required_by := next(filter(None, needs), None)):
        return records
    records.times = records.received if records.times is None else records.times
    needed = np.array(list(map(bool, needs)))[records.key_codes()]
    if records.times is None:
        if not needed.any():
            return records
        raise SettingsError(f"{required_by} needs times, and the kept values have none")
    return records.rows((records.times != NO_TIME) | ~needed)
