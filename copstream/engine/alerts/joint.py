"""Alerts that belong to no one series: those about a key's whole records, or the whole source."""

import logging
import math
from typing import Any, Final, final

import numpy as np
from librt.vecs import vec
from mypy_extensions import i64

from copstream.base.vectors import floats, integers
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.registry import Need, rules_that_need
from copstream.engine.alerts.rule import RuleContext
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.alerts.together import MOST_FIELDS
from copstream.engine.devices import DeviceIncidents
from copstream.engine.saved_alerts import JointState
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.events import Event
from copstream.mining.stream.keypoints import Detector

log = logging.getLogger("copstream")

SOURCE: Final = ""  # the key of the alerts that are about the whole source


@final
class JointAlerts:
    """`scope` is `record` or `source`. It numbers its own events, as a series does."""

    def __init__(self, settings: Settings, key: str | None, scope: Need, epoch: i64) -> None:
        self.sequencer = EventSequencer(key, "resolved" in settings.emit)
        self.sequencer.epoch = epoch
        self.context = RuleContext(Detector(False), [], None)
        self.context.in_bars = True  # it is told of values, and mines none
        rules = [rule for rule in rules_that_need(scope, settings.alerts) if rule.is_for(key)]
        self.alerter = Alerter(rules, settings, self.context, self.sequencer)
        self.devices = DeviceIncidents(key)
        self.seen: i64 = 0
        self._has_warned = False

    def hear(self, time: i64, received: i64, out: list[Event]) -> None:
        """A usable record has come."""
        self.alerter.arrive(0.0, time, received)
        self.alerter.check(self.seen, time, False, True, out)

    def take(
        self,
        columns: tuple[str, ...],
        absent: Any,
        value_array: Any,
        time_array: Any,
        received: Any,
    ) -> list[tuple[int, list[Event]]]:
        """Judge the rows of a matrix. Returns each row that caused events, with those."""
        found: list[tuple[int, list[Event]]] = []
        values, times, arrivals = (
            floats(value_array.ravel()),
            integers(time_array),
            integers(received),
        )
        lacks = vec[i64]() if absent is None else integers(absent.ravel().astype(np.int64))
        width: i64 = len(columns)
        places, out = self._places(columns), list[Event]()
        for row in range(len(times)):
            first = row * width
            for column in range(width):
                if places[column] < 0 and (len(lacks) == 0 or lacks[first + column] == 0):
                    self._add_name(columns[column])
                    places = self._places(columns)
            fields, usable = vec[float]([math.nan] * len(self.context.names)), False
            for column in range(width):
                value = values[first + column]
                if places[column] >= 0 and value - value == 0.0:
                    fields[places[column]], usable = value, True
            if usable:
                self.context.fields = fields
                self.hear(times[row], arrivals[row], out)
            if len(out) > 0:
                found.append((int(row), out))
                out = []
            self.seen += 1
        return found

    def _places(self, columns: tuple[str, ...]) -> vec[i64]:
        names = self.context.names
        return vec[i64]([names.index(name) if name in names else -1 for name in columns])

    def _add_name(self, name: str) -> None:
        """They are kept sorted, so that nothing depends on the order of a batch's columns."""
        if len(self.context.names) < MOST_FIELDS:
            self.context.names = sorted([*self.context.names, name])
        elif not self._has_warned:
            self._has_warned = True
            log.warning("together judges %d fields at most, so not %r", MOST_FIELDS, name)

    def save(self) -> JointState:
        sequencer = self.sequencer
        names, alerts = self.context.names, self.alerter.save()
        return JointState(
            sequencer.key,
            sequencer.seq,
            self.seen,
            sequencer.epoch,
            names,
            alerts,
            list(self.devices.open.values()),
        )


def restored(state: JointState, settings: Settings, scope: Need) -> JointAlerts:
    """The rules may have changed."""
    joint = JointAlerts(settings, state.key, scope, state.epoch)
    joint.sequencer.seq, joint.seen, joint.context.names = state.seq, state.seen, state.names
    joint.sequencer.index = max(state.seen - 1, 0)
    joint.alerter.restore(state.alerter)
    joint.devices = DeviceIncidents(state.key, state.devices)
    return joint


def needs_fields_error() -> SettingsError:
    return SettingsError(
        "the alert together judges several fields; name them with --value, or give --value '*'"
    )
