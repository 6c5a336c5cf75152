"""How alert rules would have done: how often they page, and which incidents they catch."""

import logging
import os
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from copstream.analysis.inputs import batches_of, is_path, refuse_unfit, refuse_untimed_alerts
from copstream.analysis.labels import Label, LabelPlacer, RowRange, read_labels, windows_in
from copstream.base.arrays import Floats, Ints
from copstream.base.convert import to_values
from copstream.base.ranges import RANGE_COLUMNS, filled
from copstream.base.records import Records
from copstream.base.series import Series, groups_of
from copstream.base.system.jobs import spread
from copstream.base.times import NO_TIME, SECOND, UNITS
from copstream.engine.alerts.joint import JointAlerts
from copstream.engine.alerts.registry import RULES, rules_that_need
from copstream.engine.devices import DeviceIncidents
from copstream.engine.engine import Engine
from copstream.engine.saved_alerts import FieldNews
from copstream.engine.selection import all_within_hours
from copstream.engine.settings import AlertRule, Settings
from copstream.engine.unmatched import warn_of_idle_rules, warn_of_idle_tables
from copstream.errors import DataError, SettingsError
from copstream.events import AlertEvent, Event
from copstream.findings import AlertBacktest, RuleScore
from copstream.formats.fields import is_pattern
from copstream.formats.frames import is_frame
from copstream.formats.options import LabelledReadOptions, ReadOptions
from copstream.formats.time_range import TimeRange

log = logging.getLogger("copstream")


Fired = dict[str | None, list[int]]  # the rows at which each rule opened an incident
EventsByRow = list[tuple[int, list[Event]]]


class _Subject(NamedTuple):
    """A series or, with `fields`, the whole records of a key."""

    record_key: str | None
    series: Series
    marked: list[RowRange]
    fields: tuple[tuple[str, ...], Floats] | None


def _fired(settings: Settings, subject: _Subject) -> Fired:
    series = subject.series
    if subject.fields:
        joint, stamps = JointAlerts(settings, series.key, "record", 0), series.stamps().copy()
        names, table = subject.fields
        rules = [watch.spec for watch in joint.alerter.watches]
        rows = joint.take(names, None, table, stamps, np.full(len(stamps), NO_TIME))
        device_rules, device_rows = _device_events(settings, series, names, table)
        rules, rows = rules + device_rules, rows + device_rows
    else:
        own = tuple(rule for rule in settings.alerts if not rule.per)
        rules, rows = _series_events(msgspec.structs.replace(settings, alerts=own), series)
    fired: Fired = {rule.name: [] for rule in rules}
    for row, events in rows:
        for event in events:
            if isinstance(event, AlertEvent) and not event.reminder:
                fired[event.name].append(row)
    return fired


def _series_events(settings: Settings, series: Series) -> tuple[list[AlertRule], EventsByRow]:
    """The rules that hold for a series, and their events."""
    engine = Engine(settings, series.key)
    if engine.alerter is None:
        return [], []
    refuse_unfit(series, settings)
    return [watch.spec for watch in engine.alerter.watches], _events_by_row(engine, series)


def _device_events(
    settings: Settings, whole: Series, names: tuple[str, ...], table: Floats
) -> tuple[list[AlertRule], EventsByRow]:
    """The same for the rules that are `per` device, on the fields of one key."""
    settings = msgspec.structs.replace(settings, alerts=tuple(r for r in settings.alerts if r.per))
    rules: dict[AlertRule, None] = {}
    news: dict[int, list[tuple[str, FieldNews]]] = {}
    keys = Records(columns=names).series_names(whole.key)
    sized = [
        (name + (key or "").removeprefix(source or ""), key, values)
        for name, source, values in zip(names, keys, table.T, strict=True)
        for key in settings.series_from(source)
    ]
    for name, key, values in sized:
        own, rows = _series_events(settings, Series(key, values, whole.times))
        rules.update(dict.fromkeys(own))
        for row, events in rows:
            news.setdefault(row, []).extend((name, e) for e in events if isinstance(e, FieldNews))
    device = DeviceIncidents(whole.key)
    return list(rules), [(row, device.take(news[row])) for row in sorted(news)]


class AlertTrial:
    """Scores alert rules.

    `labels` are known incidents, or the name of the column that marks them. There may be none.
    """

    def __init__(self, settings: Settings, labels: list[Label] | str, options: ReadOptions) -> None:
        by_clock = rules_that_need("clock", settings.alerts)
        for rule in by_clock:
            log.warning("the alert %s follows the clock, so it is not scored", rule.kind)
        self._as_given = settings
        self._given = [rule for rule in settings.alerts if rule not in by_clock]
        if not self._given:
            raise SettingsError("backtest needs an --alert that it can score")
        self._tried = list(dict.fromkeys(v for rule in self._given for v in _variants(rule)))
        # Each is named by its place, which tells their alerts apart.
        named = tuple(_named(rule, place) for place, rule in enumerate(self._tried))
        self._settings = msgspec.structs.replace(settings, emit=("alert",), alerts=named)
        self._placer = None if isinstance(labels, str) else LabelPlacer(labels, options)
        self._column = labels if isinstance(labels, str) else None
        self._names_columns = len(options.values) > 1 or any(map(is_pattern, options.values))
        self._batches: dict[str | None, list[Records]] = {}
        self._firsts: dict[str | None, int] = {}

    def add(self, records: Records) -> None:
        self._firsts.update(records.first_indexes or {})
        self._names_columns |= self._column is None and bool(records.field_names)
        for key, rows in groups_of(records):
            self._batches.setdefault(key, []).append(records.rows(rows))

    def results(self, jobs: int = 1) -> list[AlertBacktest]:
        subjects = [each for pair in self._batches.items() for each in self._of_key(*pair)]
        series_keys = [each.series.key for each in subjects if each.fields is None]
        warn_of_idle_rules(self._as_given, series_keys, list(self._batches))
        warn_of_idle_tables(self._as_given, series_keys)
        tasks = [(each.series.key, each) for each in subjects]
        outcomes = spread(partial(_fired, self._settings), tasks, min(jobs, len(tasks)))
        found = []
        for (key, series, marked, _), fired in zip(subjects, outcomes, strict=True):
            if fired:
                windows = self._placer.windows(series, key) if self._placer else marked
                found.append(self._result(series, windows, fired))
        if self._placer:
            self._placer.refuse_unplaced()
        if not found:
            raise SettingsError("no rule matches any series")
        return found

    def _of_key(self, key: str | None, batches: list[Records]) -> Iterator[_Subject]:
        names = list(dict.fromkeys(name for batch in batches for name in batch.columns or [""]))
        table = np.concatenate([_widened(batch, names) for batch in batches])
        whole = Series(key, table[:, 0], None)
        if any(batch.times is not None for batch in batches):
            parts = [Series(key, batch.values[:, 0], batch.times).stamps() for batch in batches]
            whole = whole._replace(times=np.concatenate(parts))
        marked: list[RowRange] = []
        if self._column is not None:
            # The field of labels is the last that was read, under its name in the input.
            at = names.index(self._column if self._column in names else batches[0].columns[-1])
            marked, table = windows_in(table[:, at]), np.delete(table, at, 1)
            del names[at]
        ranges = None
        if tuple(names) == RANGE_COLUMNS:
            names, table, ranges = [""], table[:, :1], filled(table[:, 0], table[:, 1:])
        refuse_untimed_alerts(whole, self._settings)
        titles = Records(columns=tuple(names) * self._names_columns).series_names(key)
        whole = whole._replace(first=min(self._firsts.get(title, 0) for title in titles))
        if rules_that_need("record", self._given) or any(rule.per for rule in self._given):
            yield _Subject(key, whole, marked, (tuple(names), table))
        for title, values in zip(titles, table.T, strict=True):
            for name in self._settings.series_from(title):
                series = Series(name, values, whole.times, whole.first, ranges=ranges)
                yield _Subject(key, series, marked, None)

    def _result(self, series: Series, windows: list[RowRange], fired: Fired) -> AlertBacktest:
        by_rule = {self._tried[int(name or 0)]: alerts for name, alerts in fired.items()}
        given = [rule for rule in self._given if rule in by_rule]
        together = sorted(row for rule in given for row in by_rule[rule])
        score = _score(", ".join(map(_title, given)), together, windows, series.times)
        rules = [_score(_title(r), alerts, windows, series.times) for r, alerts in by_rule.items()]
        return AlertBacktest(**msgspec.structs.asdict(score), key=series.key, rules=rules)


def _variants(rule: AlertRule) -> list[AlertRule]:
    if RULES[rule.kind].usage != "[:S]":
        return [rule]
    own = float(rule.arguments[0]) if rule.arguments else 1.0
    spelt = [RULES[rule.kind].parse([repr(min(max(own * by, 0.01), 100.0))]) for by in (0.5, 1, 2)]
    return [msgspec.structs.replace(rule, arguments=tuple(arguments)) for arguments in spelt]


def _named(rule: AlertRule, place: int) -> AlertRule:
    return msgspec.structs.replace(rule, name=str(place), muted_as=rule.title)


def _title(rule: AlertRule) -> str:
    return f"{rule.name} ({rule})" if rule.name else str(rule)


def _widened(batch: Records, names: list[str]) -> Floats:
    table = np.full((len(batch), len(names)), np.nan)
    table[:, [names.index(name) for name in batch.columns or [""]]] = batch.values
    return table


def _events_by_row(engine: Engine, series: Series) -> EventsByRow:
    """Return the events of each row.

    Values are fed singly, because with bars an index is not a row.
    """
    found, events = [], list[Event]()
    for row, pair in enumerate(zip(series.values.tolist(), series.stamps().tolist(), strict=True)):
        if series.ranges is None:
            engine.feed(pair[0], pair[1], events)
        else:
            high, low = series.ranges[row].tolist()
            engine.feed_range(pair[0], high, low, pair[1], events)
        if events:
            found.append((row, events))
            events = []
    return found


def _score(rule: str, alerts: list[int], windows: list[RowRange], times: Ints | None) -> RuleScore:
    rows, inside = np.array(alerts, np.int64), np.zeros(len(alerts), bool)
    caught = []
    for first, last in windows:
        within = (first <= rows) & (rows <= last)
        inside |= within
        caught += [(first, row) for row in rows[within][:1].tolist()]
    false = int((~inside).sum())
    delay = float(np.median([row - first for first, row in caught])) if caught else None
    seconds = a_day = a_week = None
    if times is not None and (times != NO_TIME).all():
        waits = [(int(times[row]) - int(times[first])) / SECOND for first, row in caught]
        days = (int(times.max()) - int(times.min())) / UNITS["d"]
        seconds, a_day = float(np.median(waits)) if waits else None, false / days if days else None
        a_week = 7 * len(alerts) / days if days else None
    figures = len(windows), len(caught), false, delay, seconds, a_day
    return RuleScore(rule, *figures, pages=len(alerts), pages_a_week=a_week)


def score_alerts(
    data: Any,
    times: Any,
    columns: ReadOptions,
    settings: Settings,
    labels: Any,
    jobs: int,
    time_range: TimeRange,
) -> list[AlertBacktest]:
    """Score alerts for the library.

    `labels` is a DataFrame's column, a flag for each value, pairs, or None.
    """
    flags = None
    if isinstance(labels, str) and is_frame(data):
        columns = LabelledReadOptions(**msgspec.structs.asdict(columns), labels=labels)
    elif isinstance(labels, str | os.PathLike):
        labels = read_labels(os.fspath(labels))
    else:
        items = [] if labels is None else list(labels)
        if items and not isinstance(items[0], list | tuple):
            if is_frame(data) or is_path(data) or len(items) != len(data):
                raise DataError("give a label for each value, or name a DataFrame's column of them")
            flags, items = to_values(items), []
        if any(not isinstance(item, list | tuple) or len(item) not in (2, 3) for item in items):
            raise DataError("each label must be (start, end) or (start, end, key)")
        labels = [Label(f"label {n}", *[*item, None][:3]) for n, item in enumerate(items, 1)]
    batches = all_within_hours(batches_of(data, times, columns, time_range, settings), settings)
    if flags is not None:
        windows = windows_in(flags[batches[0].places])
        labels = [Label(f"label {n}", *window, None) for n, window in enumerate(windows, 1)]
    trial = AlertTrial(settings, labels, columns)
    for records in batches:
        trial.add(records)
    return trial.results(jobs)
