"""Takes a pipeline's state out, and puts it back."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from copstream.base.times import NO_TIME
from copstream.engine import state
from copstream.engine.alerts.joint import restored
from copstream.engine.arguments import ARGUMENTS, make_settings
from copstream.engine.settings import Settings
from copstream.errors import StateError
from copstream.runtime.admission.idle import SavedIdle
from copstream.runtime.admission.jumps import SavedClock
from copstream.runtime.pipelines.engines import slot_of
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.pipelines.saved import Changes, Key, PipelineState


def whole(pipeline: MiningPipeline) -> PipelineState:
    return _state(pipeline, None, pipeline.engines, pipeline.engines_by_key.floors)


def changes(pipeline: MiningPipeline) -> Changes:
    """Since its `unsaved` was made, which must be kept."""
    unsaved, floors = pipeline.unsaved, pipeline.engines_by_key.floors
    slots = {slot_of(key) for key in (*unsaved.gone_keys, *unsaved.gone_series)} & floors.keys()
    series = {*unsaved.series, *unsaved.gone_series}
    part = _state(pipeline, unsaved.keys, series, {slot: floors[slot] for slot in slots})
    return Changes(unsaved.feeds, unsaved.gone_keys, unsaved.gone_series, part)


def _state(
    pipeline: MiningPipeline,
    keys: set[Key] | None,
    series: Collection[Key],
    floors: dict[int, int],
) -> PipelineState:
    """Of those keys, or of all."""
    intake, engines, joint = pipeline.intake, pipeline.engines, pipeline.joint
    return PipelineState(
        miners=[state.dump(engines[name]) for name in series if name in engines],
        keys=sorted(intake.keys if keys is None else intake.keys & keys, key=lambda key: key or ""),
        lanes=intake.reorder.save(keys) if intake.reorder else [],
        columns=(),
        source=pipeline.source.save(),
        joint=[joint[key].save() for key in (joint if keys is None else joint.keys() & keys)],
        ids=intake.repeats.save(whole=keys is None),
        fields=intake.choices.save(keys),
        clocks=intake.jumps.save(keys),
        latest=intake.jumps.latest,
        idle=pipeline.idle.save(keys) if pipeline.idle else None,
        floors=floors,
        names=list(pipeline.names),
    )


def settings_in(saved: Mapping[str, Any]) -> Settings:
    with _checked():
        return make_settings(**{name: saved[name] for name in ARGUMENTS if name in saved})


def restore(
    pipeline: MiningPipeline, saved: PipelineState, settings: Settings | None = None
) -> None:
    """It goes on with its own settings, or with `settings` if they are given."""
    settings = settings or pipeline.settings
    with _checked():
        _lay_over(pipeline, saved, settings)
        if saved.clocks is None:
            times = {key: engine.time for key, engine in pipeline.engines.items()}
            times |= {lane.key: lane.newest for lane in saved.lanes}
            known = {key: at for key, at in times.items() if at != NO_TIME and key in saved.keys}
            pipeline.intake.jumps.restore(SavedClock(*pair) for pair in known.items())
        pipeline.resume(settings)


def apply(pipeline: MiningPipeline, saved: Changes) -> None:
    """The pipeline must have the settings that they were made with."""
    intake, by_key = pipeline.intake, pipeline.engines_by_key
    with _checked():
        for feed in saved.feeds:
            if feed.keys:
                by_key.epoch = feed.epoch
                by_key.feed(feed.keys, *feed.arrays())
            else:
                pipeline.hear_gap()
        by_key.returned.clear()
        for name in saved.gone_series:
            pipeline.engines.pop(name, None)
        for key in saved.gone_keys:
            intake.keys.discard(key)
            intake.jumps.held.pop(key, None)
            intake.forget(key)
            pipeline.joint.pop(key, None)
            if pipeline.idle:
                pipeline.idle.forget(key)
        if intake.reorder:
            intake.reorder.drain(saved.gone_keys)
        _lay_over(pipeline, saved.state, pipeline.settings)


def _lay_over(pipeline: MiningPipeline, saved: PipelineState, settings: Settings) -> None:
    intake, shared = pipeline.intake, settings
    for data in saved.miners:
        engine = state.load(data, shared)
        pipeline.engines[engine.key], shared = engine, engine.settings
    if saved.source:
        pipeline.source = restored(saved.source, settings, "source")
    pipeline.joint.update({each.key: restored(each, settings, "record") for each in saved.joint})
    pipeline.names.update(dict.fromkeys(saved.names))
    pipeline.engines_by_key.floors.update(saved.floors)
    intake.keys.update(saved.keys)
    intake.repeats.restore(saved.ids)
    intake.choices.restore(saved.fields)
    intake.jumps.restore(saved.clocks or ())
    intake.jumps.latest = saved.latest
    if intake.reorder:
        intake.reorder.restore(saved.lanes, saved.columns)
    if pipeline.idle:
        pipeline.idle.restore(saved.idle or SavedIdle(), saved.keys)


@contextlib.contextmanager
def _checked() -> Iterator[None]:
    """A right checksum does not show that the content makes sense."""
    try:
        yield
    except StateError:
        raise
    except state.NONSENSE as error:
        raise StateError(f"the saved state is damaged: {error}") from None
