"""A miner as bytes.

Only what cannot be derived is stored. The occurrence lists, the tree and the counts of patterns
are rebuilt by replaying the window, so a later release is free to change them.
"""

import math
import zlib
from typing import Annotated, Any

import msgspec
import numpy as np

from copstream.base.envelope import seal, unseal
from copstream.base.shapes import Target
from copstream.base.times import NO_TIME
from copstream.engine.alerts.registry import RULES, parse_rules
from copstream.engine.arguments import saved_settings
from copstream.engine.builders import OBJECTS, EventBuilder
from copstream.engine.engine import Engine
from copstream.engine.forecast.forecaster import ForecasterState, ValuesState
from copstream.engine.prefix import FULL_EVERY
from copstream.engine.saved_alerts import AlerterState, Incident, WatchState
from copstream.engine.series_settings import shared as one_copy
from copstream.engine.settings import Settings
from copstream.errors import StateError
from copstream.mining.stream.bars import BarsState
from copstream.mining.stream.keypoints import DetectorState
from copstream.mining.stream.rate import RateState

MARK = b"COPM"
VERSION = 3
# What content that makes no sense can raise.
NONSENSE = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError, AssertionError)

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
    rules: list[list[list[float]]] = []  # only in format 1, which lacks all that follows
    alerter: AlerterState | None = None
    epoch: int = 0
    confirmed: bytes = b""
    steps: tuple[float, float] = (0.0, 0.0)
    bars: BarsState | None = None
    recent: ValuesState | None = None
    arrived: int | None = None  # format 2 lacks it
    move: float = 0.0
    before_glitch: tuple[float, float, float, float] | None = None
    rate: RateState | None = None
    ranges: tuple[float, float, float] | None = None  # the open bar's high and low, and the tip


def dump(engine: Engine) -> bytes:
    """O(window)."""
    return seal(MARK, VERSION, state_of(engine))


def changed(engine: Engine, settings: Settings) -> Engine:
    """The engine with other settings, whose changes must all be of the kind `direct`."""
    if settings == engine.settings:
        return engine
    state = state_of(engine)
    if settings.targets != engine.settings.targets:
        _fit_to_targets(state, engine.settings, settings)
    if "cops" in settings.emit and not engine.emits_cops:
        for tracker in state.trackers:
            tracker.reports = FULL_EVERY - 1  # its readers know no COPs yet
    return rebuilt(state, settings, engine)


def renamed(engine: Engine, key: str | None) -> Engine:
    """The engine under another key, whose readers know no COPs yet."""
    state = state_of(engine)
    state.key = key
    for tracker in state.trackers:
        tracker.reports = FULL_EVERY - 1
    return rebuilt(state, engine.settings, engine)


def rebuilt(state: MinerState, settings: Settings, old: Engine) -> Engine:
    """An engine to take the place of `old`."""
    new = _rebuild(state, settings, old.builder)
    if new.alerter and old.alerter:
        new.alerter.context.silent = old.alerter.context.silent
    return new


def _targets(settings: Settings) -> list[Target | None]:
    return [*settings.targets] or [None]


def new_targets(old: Settings, new: Settings) -> list[int]:
    """The places of the trackers that only the new settings have."""
    return [place for place, each in enumerate(_targets(new)) if each not in _targets(old)]


def _fit_to_targets(state: MinerState, old: Settings, new: Settings) -> None:
    """A new prefix or shape is counted over the window, and its model learns from that."""
    before = _targets(old)
    places = [before.index(each) if each in before else None for each in _targets(new)]
    trackers = state.trackers
    state.trackers = [
        TrackerState(0, FULL_EVERY - 1, []) if place is None else trackers[place]
        for place in places
    ]
    if state.model is None:
        return
    scale, samples, predictors = state.model
    unlearned = msgspec.structs.replace(state, model=None, alerter=None)
    if forecaster := _rebuild(unlearned, new, OBJECTS).forecaster:
        fresh = forecaster.save()[2]
        own = [fresh[n] if place is None else predictors[place] for n, place in enumerate(places)]
        state.model = scale, samples, own


def state_of(engine: Engine) -> MinerState:
    window = engine.window
    places = np.arange(window.start, window.end) & window.mask

    def unrolled(ring: Any, kind: str) -> bytes:
        return np.asarray(ring, kind).take(places).tobytes()

    return MinerState(
        settings=engine.settings.arguments(),
        key=engine.key,
        seen=engine.index + 1,
        time=engine.time,
        seq=engine.sequencer.seq,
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
                tracker.log.save(),
            )
            for tracker in engine.trackers
        ],
        model=None if engine.forecaster is None else engine.forecaster.save(),
        alerter=None if engine.alerter is None else engine.alerter.save(),
        epoch=engine.sequencer.epoch,
        confirmed=unrolled(window.confirmed, "<i8"),
        steps=(engine.detector.steps, engine.detector.mean_step),
        move=engine.detector.move,
        before_glitch=engine.detector.before_glitch,
        bars=None if engine.bars is None else engine.bars.save(),
        rate=None if engine.rate is None else engine.rate.save(),
        arrived=engine.arrived,
        ranges=engine.ranges and (engine.ranges.top, engine.ranges.bottom, engine.detector.tip),
        recent=None if engine.forecaster is None else engine.forecaster.save_values(),
    )


def load(data: bytes, shared: Settings | None = None, builder: EventBuilder = OBJECTS) -> Engine:
    """O(window). Engines that are given equal `shared` settings hold one copy of them."""
    state = unseal(data, MARK, VERSION, MinerState, "the miner's state")
    try:
        if shared is None or shared.arguments() != state.settings:
            shared = one_copy(saved_settings(state.settings))
        return _rebuild(state, shared.for_key(state.key), builder)
    except NONSENSE as error:
        raise StateError(f"the miner's state is damaged: {error}") from None


def _rebuild(state: MinerState, settings: Settings, builder: EventBuilder) -> Engine:
    engine = Engine(settings, state.key, builder)
    window = engine.window
    window.start = window.end = state.start
    if forecaster := engine.forecaster:
        forecaster.start = forecaster.end = forecaster.stretch_start = state.start
    values = np.frombuffer(state.values, "<f8")
    if 0 < settings.count < len(values) or not np.isfinite(values).all():
        raise ValueError("its window is impossible")
    engine.log_changes(False)
    # A model that the saved settings had no use for learns from the window.
    for value, index, confirmer, confirmed in zip(
        values.tolist(),
        np.frombuffer(state.indexes, "<i8").tolist(),
        np.frombuffer(state.confirmers, "<f8").tolist(),
        np.frombuffer(state.confirmed, "<i8").tolist() or [-1] * len(values),
        strict=True,
    ):
        engine.add_keypoint(value, index, confirmer, confirmed, state.model is None)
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
        if engine.emits_cops and saved.unreported:
            tracker.log.restore(saved.unreported, tracker.tree.frequent())
    if forecaster and state.model:
        forecaster.restore(state.model, state.recent)
    if alerts := state.alerter or _alerts_of_format_1(state):
        engine.alerter = engine.alerter or engine.new_alerter([])
        engine.alerter.restore(alerts)
        if not engine.alerter.watches and not engine.alerter.orphans:
            engine.alerter = None
    engine.sequencer.index, engine.sequencer.epoch = max(state.seen - 1, 0), state.epoch
    engine.detector.restore(state.detector)
    engine.index, engine.time, engine.sequencer.seq = state.seen - 1, state.time, state.seq
    engine.detector.steps, engine.detector.mean_step = state.steps
    engine.detector.move, engine.detector.before_glitch = state.move, state.before_glitch
    if engine.bars and state.bars:
        engine.bars.restore(state.bars)
    if state.ranges:
        ranges = engine.use_ranges()
        ranges.top, ranges.bottom, engine.detector.tip = state.ranges
    if engine.rate and state.rate:
        engine.rate.restore(state.rate)
    engine.arrived = state.time if state.arrived is None else state.arrived
    engine.finished = state.finished
    return engine


def _alerts_of_format_1(state: MinerState) -> AlerterState | None:
    """Each rule kept its own episode. One that was under way becomes an open incident."""
    rules = [rule for rule in parse_rules(state.settings.get("alerts", ())) if rule.kind != "stale"]
    if not state.rules:
        return None
    watches = []
    for rule, memory in zip(rules, state.rules, strict=True):
        watch, fine = WatchState(rule.identity, rule.kind, memory), 0
        is_open = rule.kind == "surprise" and memory[0][0] <= memory[0][5] != 0
        if rule.kind in ("above", "below"):
            watch.memory, fine = [], int(memory[0][0])
            is_open = fine < 10
        if is_open:
            name = (
                f"{zlib.crc32(msgspec.json.encode([state.key, rule.identity])):08x}{state.seq:016x}"
            )
            watch.open = [Incident(name, rule.kind, str(rule), RULES[rule.kind].severity)]
            watch.counts = (0, 0, fine, 0, 0, NO_TIME, 0, 0)
        watches.append(watch)
    return AlerterState(watches, value=state.detector[2], times=(state.time, state.time))
