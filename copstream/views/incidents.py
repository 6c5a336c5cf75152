"""Incidents and the states of rules, as JSON for the pages."""

from collections.abc import Collection, Iterable

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.series import Series
from copstream.base.times import NO_TIME, to_time
from copstream.engine.settings import Settings
from copstream.runtime.pipelines.rule_status import RuleStatus
from copstream.views.board import Board, Entry, Key
from copstream.views.lines import Json

BEFORE, AFTER = 150, 50  # values around an alert that the pages show
MOST_LISTED = 50  # on an overview


def described(entry: Entry) -> Json:
    """Return the alert with what became of it. Times are in milliseconds."""
    times = {"opened": entry.opened, "resolved": entry.resolved, "silentSince": entry.silent_since}
    return (
        entry.alert.to_dict()
        | {name: None if time == NO_TIME else time // 10**6 for name, time in times.items()}
        | {"open": entry.is_open, "series": entry.series, "resolution": entry.resolution}
        | {"isGone": entry.is_gone}
    )


def placed(entry: Entry, series: Series, settings: Settings, first_record: int = 0) -> Json:
    """As `described`, with this series' own evidence, and with `at` and `end` as its indexes.

    An alert of `together` counts records, from `first_record`, where the series may count bars.
    """
    alert, is_own = entry.joined.get(series.key, (entry.alert, True))
    size = settings.bars.size if settings.bars else 0

    def place(index: int | None, time: int) -> int | None:
        if index is not None and alert.rule == "together":
            index = index // (size or 1) if settings.bars else index + first_record
        if alert.time is None or series.times is None or time == NO_TIME:
            return index
        guess = None if index is None else index - series.first
        return series.first + _place_at(time, series.times, guess, ends_bars=size > 0)

    at, end = place(alert.index, to_time(alert.time)), place(entry.end, entry.resolved)
    return described(entry) | alert.to_dict() | {"at": at, "end": end, "isOwn": is_own}


def _place_at(time: int, times: Ints, guess: int | None, ends_bars: bool) -> int:
    """Return the place of the value or bar that holds a time. Of several, the nearest to `guess`.

    The guess is an index, which is wrong if the bars have changed since. But times may repeat or
    jump, so they alone cannot decide. Bars by count have the time of their end.
    """
    count = len(times)
    if guess is not None and 0 <= guess < count and times[guess] == time:
        return guess
    if time < times.min():
        return 0 if ends_bars and guess == 0 else min(-1 if guess is None else guess, -1)
    if time > times[-1] and (guess == count or (ends_bars and time > times.max())):
        return count  # the open bar
    fits = times >= time if ends_bars else times <= time
    nearest = times[fits].min(initial=times.max()) if ends_bars else times[fits].max()
    places = np.flatnonzero(times == nearest)
    return int(places[abs(places - (guess or 0)).argmin()])


def stretch_of(incident: Json) -> tuple[int, int]:
    """Return the first and the last index that a page shows for an incident from `placed`."""
    at, occurrence = incident["at"], incident.get("occurrence")
    before = max(4 * (at - occurrence[0]), 40) if occurrence else BEFORE
    return at - before, max(incident["end"] or at, at) + AFTER


class Rules:
    """The rules of each series that are not simply watching."""

    def __init__(self, statuses: Iterable[RuleStatus], series: Collection[Key]) -> None:
        self._series = series
        self._by_key: dict[Key, list[RuleStatus]] = {}
        for each in statuses:
            self._by_key.setdefault(each.key, []).append(each)

    def _all_of(self, key: Key) -> list[RuleStatus]:
        """Those on whole records have the key with which the series' name starts."""
        parts = (key or "").split("/")
        owners: list[Key] = [None, *("/".join(parts[:count]) for count in range(1, len(parts)))]
        owners = [each for each in owners if each != "" and each not in self._series]
        return [status for owner in (key, *owners) for status in self._by_key.get(owner, ())]

    def of(self, key: Key) -> list[tuple[str, str, str]]:
        return [(s.name, s.state, s.reason) for s in self._all_of(key) if s.state != "watching"]

    def is_watched(self, key: Key) -> bool:
        return any(each.state == "watching" for each in self._all_of(key))


def tally(board: Board, rules: Rules, keys: Iterable[Key], empty: Collection[Key]) -> Json:
    """Count series by their state. Only one with values and a watching rule can be calm."""
    counts = dict.fromkeys(["open", "empty", "past", "unwatched", "calm"], 0)
    for key in keys:
        states = key in board.open, key in empty, board.troubles[key]
        kind = next((name for name, holds in zip(counts, states, strict=False) if holds), None)
        counts[kind or ("calm" if rules.is_watched(key) else "unwatched")] += 1
    return counts


def ranked(board: Board, keys: Iterable[Key], empty: Collection[Key]) -> list[Key]:
    """Sort by trouble: open incidents, then no data, then the number of earlier alerts."""
    return sorted(
        board.ranked(keys), key=lambda key: 0 if key in board.open else 2 - (key in empty)
    )


def trouble(board: Board, rules: Rules, key: Key) -> Json:
    return {
        "open": [[each.name, each.severity] for each in board.open.get(key, ())],
        "alertCount": board.counts[key],
        "troubles": board.troubles[key],
        "rules": rules.of(key),
    }


def listed(board: Board) -> Json:
    """The incidents of all series, for an overview."""
    return {"incidents": list(map(described, board.latest(MOST_LISTED))), "total": board.total}
