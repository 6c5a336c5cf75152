"""Gives an engine what another has learned, which has mined its kept values with new settings."""

import functools
from collections.abc import Sequence

from msgspec.structs import replace

from copstream.base.settings.changes import differences
from copstream.engine import state
from copstream.engine.alerts.alerter import rules_for
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.engine import Engine
from copstream.engine.prefix import FULL_EVERY
from copstream.engine.saved_alerts import AlerterState, WatchState
from copstream.engine.settings import AlertRule, Settings


@functools.lru_cache(64)
def breaking_changes(old: Settings, new: Settings) -> str:
    """Describe the changes after which a series must be mined again, or return "" for none."""
    return "" if old == new else differences(old.arguments(), new.arguments())


def changes_for(key: str | None, old: Settings, new: Settings) -> str:
    """`breaking_changes` for one series, which the new settings may no longer have."""
    source = old.origin_of(key)[0]
    if old.series_from(source) == new.series_from(source):
        return breaking_changes(old.for_key(key), new.for_key(key))
    return breaking_changes(old.for_values(source), new.for_values(source))


def new_learners(old: Sequence[AlertRule], new: Sequence[AlertRule]) -> list[AlertRule]:
    """Return the added rules that must learn. One that replaces its like takes its memory."""
    before, now = ({rule.identity for rule in rules} for rules in (old, new))
    gone = {rule.kind for rule in old if rule.identity not in now}
    added = [rule for rule in new if rule.identity not in before and rule.kind not in gone]
    return rules_that_need("learning", added)


def _own_learners(engine: Engine, settings: Settings) -> list[AlertRule]:
    return new_learners(*(rules_for(engine.key, s.alerts) for s in (engine.settings, settings)))


def has_more_to_learn(engine: Engine, settings: Settings) -> bool:
    """Return whether the settings add a rule that learns, or a forecast model."""
    if settings == engine.settings:
        return False
    rules = rules_for(engine.key, settings.alerts)
    forecasts = settings.model == "adaptive" and "forecast" in settings.emit
    has_model = forecasts or bool(rules_that_need("swings", rules))
    is_new = engine.forecaster is None or bool(state.new_targets(engine.settings, settings))
    return (has_model and is_new) or bool(_own_learners(engine, settings))


def changed(engine: Engine, settings: Settings, other: Engine | None) -> Engine:
    """Return the engine with other settings, and with what `other` has learned under those."""
    if breaking_changes(engine.settings, settings):
        return replaced(engine, settings, other)
    new = state.changed(engine, settings)
    if other is None or not has_more_to_learn(engine, settings):
        return new
    own, learned = state.state_of(new), state.state_of(other)
    if own.alerter and learned.alerter:
        own.alerter = with_memory(own.alerter, learned.alerter, _own_learners(engine, settings))
    # A model that has seen less than the window is no better than the one made from the window.
    if own.model and learned.model and len(learned.values) >= len(own.values):
        if engine.forecaster is None and learned.start == own.start:
            own.model, own.recent = learned.model, learned.recent
        for number in state.new_targets(engine.settings, settings):
            own.model[2][number] = learned.model[2][number]
    return state.rebuilt(own, settings, engine)


def replaced(engine: Engine, settings: Settings, other: Engine | None) -> Engine:
    """Only the numbers of its events and its incidents stay, so that open ones still resolve."""
    if other is None:
        other = Engine(settings, engine.key)
        other.index = engine.index
    old, new = state.state_of(engine), state.state_of(other)
    new.seq, new.epoch = old.seq, old.epoch
    if new.alerter:
        own = old.alerter or replace(new.alerter, watches=[], orphans=[])
        new.alerter = with_memory(own, new.alerter, settings.alerts)
    else:
        new.alerter = old.alerter
    for tracker in new.trackers:
        tracker.reports, tracker.unreported = FULL_EVERY - 1, []
    return state.rebuilt(new, settings, engine)


def with_memory(
    own: AlerterState, learned: AlerterState, rules: Sequence[AlertRule]
) -> AlerterState:
    """Give these rules the memory that they have in `learned`, and none of its incidents."""
    watches = {each.identity: each for each in own.watches}
    wanted = {rule.identity for rule in rules}
    for each in learned.watches:
        if each.identity in wanted:
            watch = watches.get(each.identity) or WatchState(each.identity, each.kind, [])
            watches[each.identity] = replace(watch, memory=each.memory)
    return replace(own, watches=list(watches.values()))
