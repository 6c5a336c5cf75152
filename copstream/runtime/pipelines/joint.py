"""The alerts of a run that belong to no one series: about whole records, or the whole source."""

import time
from collections.abc import Callable, Iterable, Iterator

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.series import groups_of
from copstream.base.times import NO_TIME
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.joint import SOURCE, JointAlerts, needs_fields_error, restored
from copstream.engine.alerts.registry import follows_clock, rules_that_need
from copstream.engine.learning import with_memory
from copstream.engine.saved_alerts import FieldNews, Incident, JointState, set_known_at
from copstream.engine.settings import AlertRule, Settings
from copstream.events import AlertEvent, Event
from copstream.runtime.pipelines.engines_port import continue_numbers
from copstream.runtime.pipelines.rule_status import RuleStatus, statuses_of
from copstream.runtime.pipelines.timers import Timers


class JointAlertsByKey:
    """`first_seq` gives the number from which a new key's events count."""

    def __init__(
        self, settings: Settings, first_seq: Callable[[str | None], int] = lambda key: 0
    ) -> None:
        self.source = JointAlerts(settings, SOURCE, "source", time.time_ns())
        self.by_key: dict[str | None, JointAlerts] = {}
        self.judges_source = True  # of a group's pipelines, one does
        self.source_was_heard = False
        self._first_seq = first_seq
        self._unsent: list[Event] | None = None
        self._timers = Timers()
        self.change(settings)

    def change(self, settings: Settings) -> None:
        self._settings = settings
        self._judges_records = bool(rules_that_need("record", settings.alerts))
        self._follows_clock = follows_clock(settings)
        self.restore(*self.save(None))

    def learn_from(self, other: "JointAlertsByKey", rules: list[AlertRule]) -> None:
        """Give these new rules the memory that they have in `other`."""
        for key, each in other.by_key.items() if rules else ():
            own, learned = self._joint_of(key, each.sequencer.epoch, 0).save(), each.save()
            if not own.names:
                own.names, own.seen = learned.names, learned.seen
            if own.names == learned.names:
                own.alerter = with_memory(own.alerter, learned.alerter, rules)
                self.restore(None, [own])

    def send_unsent_to(self, unsent: list[Event]) -> None:
        self._unsent = unsent
        for joint in self.source, *self.by_key.values():
            joint.sequencer.unsent = unsent

    def announce(self) -> list[Event]:
        events: list[Event] = []
        for joint in self.by_key.values():
            joint.sequencer.announce(_incidents_of(joint), events)
        return events

    def hear(self, records: Records) -> None:
        if self.source.alerter.watches and not self.source_was_heard:
            self.source_was_heard = bool(np.isfinite(records.values).any())

    def judge(self, records: Records, epoch: int = 0) -> list[tuple[int, list[Event]]]:
        """Each row that causes events, with those, in the order of the rows.

        The caller has them `numbered` in turn, because a device's events share their numbers.
        """
        if not self._judges_records:
            return []
        if not records.columns:
            raise needs_fields_error()
        none = np.full(len(records), NO_TIME)
        times, received = (
            none if each is None else each for each in (records.times, records.received)
        )
        found = []
        for key, chosen in groups_of(records):
            rows = np.arange(len(records))[chosen]
            joint = self._joint_of(key, epoch or max(int(received[rows[0]]), 0), epoch)
            seq = joint.sequencer.seq
            absent = None if records.absent is None else records.absent[rows]
            own = joint.take(
                records.columns, absent, records.values[rows], times[rows], received[rows]
            )
            joint.sequencer.seq = seq
            found += [(int(rows[row]), events) for row, events in own]
            if self._follows_clock:
                self._timers.heard[joint.alerter] = None
        return sorted(found, key=lambda pair: pair[0])

    def _joint_of(self, key: str | None, began: int, epoch: int) -> JointAlerts:
        if (joint := self.by_key.get(key)) is None:
            joint = self.by_key[key] = JointAlerts(self._settings, key, "record", began)
            joint.sequencer.unsent = self._unsent
            continue_numbers(joint.sequencer, self._first_seq(key), epoch)
        return joint

    def numbered(self, events: list[Event]) -> list[Event]:
        numbered = []
        for event in events:
            joint = self.by_key[event.key]
            event = msgspec.structs.replace(event, seq=joint.sequencer.take_seq())
            if (
                getattr(event, "rule", "") == "together" and self._settings.bars
            ):  # it judges each record
                set_known_at(event, event.time)
            for incident in _incidents_of(joint) if isinstance(event, AlertEvent) else ():
                if incident.id == getattr(event, "incident", None):
                    incident.alert = event
            numbered.append(event)
        return numbered

    def take_news(self, key: str | None, news: list[tuple[str, FieldNews]]) -> list[Event]:
        """The events of a device, from what one moment has done to its fields."""
        joint = self._joint_of(key, 0, 0)
        events = joint.devices.take(news)
        if joint.sequencer.tells_ends:
            return self.numbered(events)
        if self._unsent is not None:
            self._unsent += [each for each in events if each.type != "alert"]
        return self.numbered([each for each in events if each.type == "alert"])

    def has_device_incidents(self) -> bool:
        return any(joint.devices.open for joint in self.by_key.values())

    def open_incidents(self) -> Iterator[tuple[str | None, Incident]]:
        for joint in [self.source] * self.judges_source + list(self.by_key.values()):
            yield from ((joint.sequencer.key, each) for each in _incidents_of(joint))

    def rule_statuses(self) -> list[RuleStatus]:
        joints = [self.source] * self.judges_source + list(self.by_key.values())
        return [each for joint in joints for each in statuses_of(joint.alerter)]

    def wait(self, seconds: float, out: list[Event]) -> list[Alerter]:
        """Let so much time pass. Returns the alerters whose incidents have changed."""
        alerter, before = self.source.alerter, len(out)
        if not self.judges_source:
            self._timers.discard(alerter)
        elif self.source_was_heard:
            self.source.hear(NO_TIME, time.time_ns(), out)
            self._timers.heard[alerter] = None
        self.source_was_heard = False
        return [alerter] * (len(out) > before) + self._timers.wait(seconds, out)

    def pop(self, key: str | None) -> JointAlerts | None:
        if joint := self.by_key.pop(key, None):
            self._timers.discard(joint.alerter)
        return joint

    def alerters(self) -> Iterator[Alerter]:
        """Each is up to date with the clock."""
        for joint in [self.source] * self.judges_source + list(self.by_key.values()):
            self._timers.catch_up(joint.alerter)
            yield joint.alerter

    def save(self, keys: Iterable[str | None] | None) -> tuple[JointState, list[JointState]]:
        """The source's alerts, and those of some keys or of all."""
        by_key = self.by_key
        chosen = [by_key[key] for key in (by_key if keys is None else keys) if key in by_key]
        for joint in [self.source] * self.judges_source + chosen:
            self._timers.catch_up(joint.alerter)
        return self.source.save(), [joint.save() for joint in chosen]

    def restore(self, source: JointState | None, by_key: list[JointState]) -> None:
        if source:
            self._timers.discard(self.source.alerter)
            self.source = restored(source, self._settings, "source")
            self.source.sequencer.unsent = self._unsent
            self._timers.add(self.source.alerter)
        for saved in by_key:
            if old := self.by_key.get(saved.key):
                self._timers.discard(old.alerter)
            joint = self.by_key[saved.key] = restored(saved, self._settings, "record")
            joint.sequencer.unsent = self._unsent
            self._timers.add(joint.alerter)


def _incidents_of(joint: JointAlerts) -> list[Incident]:
    return joint.alerter.open_incidents() + [each.incident for each in joint.devices.open.values()]
