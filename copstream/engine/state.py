"""A miner as bytes.

Only what cannot be derived is stored. The occurrence lists, the tree and the counts of patterns
are rebuilt by replaying the window, so a later release is free to change them.
"""

import math
from typing import Annotated, Any

import msgspec
import numpy as np

from copstream.base.envelope import seal, unseal
from copstream.engine.arguments import make_settings
from copstream.engine.engine import Engine
from copstream.engine.forecast.forecaster import ForecasterState
from copstream.engine.settings import Settings
from copstream.errors import StateError
from copstream.mining.stream.bars import BarsState
from copstream.mining.stream.keypoints import DetectorState

MARK = b"COPM"
VERSION = 2

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class TrackerState(msgspec.Struct):
    reported_at: Count
    reports: Count
    unreported: list[tuple[tuple[int, ...], Count, Count]]  # pattern, support then, support now


class MinerState(msgspec.Struct):
    settings: dict[str, Any]
    key: str | None
    seen: Count
    time: int
    seq: Count
    finished: bool
    detector: DetectorState
    start: Count
    values: bytes  # these three hold the window, as little-endian arrays
    confirmers: bytes
    indexes: bytes
    marks: list[tuple[Count, int]]
    trackers: list[TrackerState] = msgspec.field(name="tracks")
    model: ForecasterState | None
    rules: list[list[list[float]]]
    # Format 1 lacks these.
    confirmed: bytes = b""
    steps: tuple[float, float] = (0.0, 0.0)
    bars: BarsState | None = None


def dump(engine: Engine) -> bytes:
    """O(window)."""
    window = engine.window
    places = np.arange(window.start, window.end) & window.mask

    def unrolled(ring: Any, kind: str) -> bytes:
        return np.asarray(ring, kind).take(places).tobytes()

    state = MinerState(
        settings=engine.settings.arguments(),
        key=engine.key,
        seen=engine.index + 1,
        time=engine.time,
        seq=engine.seq,
        finished=engine.finished,
        detector=engine.detector.save(),
        start=window.start,
        values=unrolled(window.values, "<f8"),
        confirmers=unrolled(window.confirmers, "<f8"),
        indexes=unrolled(window.indexes, "<i8"),
        marks=list(zip(window.marks.snapshot(), window.mark_times.snapshot(), strict=True)),
        trackers=[
            TrackerState(
                tracker.reported_at,
                tracker.reports,
                sorted((c.pattern, c.before, c.now) for c in tracker.log.pending.values()),
            )
            for tracker in engine.trackers
        ],
        model=None if engine.forecaster is None else engine.forecaster.save(),
        rules=[rule.save() for rule in engine.rules],
        confirmed=unrolled(window.confirmed, "<i8"),
        steps=(engine.detector.steps, engine.detector.mean_step),
        bars=None if engine.bars is None else engine.bars.save(),
    )
    return seal(MARK, VERSION, state)


def load(data: bytes, shared: Settings | None = None) -> Engine:
    """O(window). Engines that are given equal `shared` settings hold one copy of them."""
    state = unseal(data, MARK, VERSION, MinerState, "the miner's state")
    try:
        if shared is None or shared.arguments() != state.settings:
            shared = make_settings(**state.settings)
        return _rebuild(state, shared)
    except (ValueError, TypeError, ArithmeticError, IndexError) as error:
        raise StateError(f"the miner's state is damaged: {error}") from None


def _rebuild(state: MinerState, settings: Settings) -> Engine:
    engine = Engine(settings, state.key)
    window = engine.window
    window.start = window.end = state.start
    if forecaster := engine.forecaster:
        forecaster.start = forecaster.end = forecaster.stretch_start = state.start
    values = np.frombuffer(state.values, "<f8")
    if 0 < settings.count < len(values) or not np.isfinite(values).all():
        raise ValueError("its window is impossible")
    engine.log_changes(False)
    for value, index, confirmer, confirmed in zip(
        values.tolist(),
        np.frombuffer(state.indexes, "<i8").tolist(),
        np.frombuffer(state.confirmers, "<f8").tolist(),
        np.frombuffer(state.confirmed, "<i8").tolist() or [-1] * len(values),
        strict=True,
    ):
        engine.add_keypoint(value, index, confirmer, confirmed, False)
        if math.isnan(confirmer):
            window.cut()
    engine.log_changes(engine.emits_cops)
    for position, time in state.marks:
        if not window.start <= position < window.end:
            raise ValueError("a time lies outside its window")
        window.marks.push(position)
        window.mark_times.push(time)
    for tracker, saved in zip(engine.trackers, state.trackers, strict=True):
        tracker.reported_at, tracker.reports = saved.reported_at, saved.reports
        for change in saved.unreported:
            tracker.log.note(*change)
    if forecaster:
        if state.model is None:
            raise ValueError("its model is missing")
        forecaster.restore(state.model)
    for rule, memory in zip(engine.rules, state.rules, strict=True):
        rule.restore(memory)
    engine.detector.restore(state.detector)
    engine.index, engine.time, engine.seq = state.seen - 1, state.time, state.seq
    engine.detector.steps, engine.detector.mean_step = state.steps
    if engine.bars and state.bars:
        engine.bars.restore(state.bars)
    engine.arrived = state.time
    engine.finished = state.finished
    return engine
