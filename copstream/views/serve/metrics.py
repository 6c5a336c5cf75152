"""/metrics and /healthz. Keys and values are data, so only a trusted caller gets them."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from copstream.base.system.extras import require
from copstream.engine.settings import EVENT_TYPES
from copstream.events import Event
from copstream.ports import Sink
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.loop import Loop
from copstream.runtime.outage import ongoing
from copstream.views.serve.figures import SeriesFigures

log = logging.getLogger("copstream")

_prometheus = require("prometheus_client", "serve")
_families = require("prometheus_client.core", "serve")

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STUCK_AFTER = 60.0  # seconds
_OF_SERIES = {
    "value": "The newest value that was mined.",
    "surprise_score": "How unusual that value is. By default the rule surprise alerts at 1.",
    "expected": "The value that the rule seasonal expects.",
    "incidents_open": "Incidents that are open.",
}


class Metrics(Sink):
    """Counts events as a sink, and reads the rest off the loop when it is asked."""

    types = frozenset(EVENT_TYPES)

    def __init__(self, most_series: int) -> None:
        self.loop: Loop | None = None
        self.figures = SeriesFigures(most_series)
        self._warns = most_series > 0
        self._events = Counter(dict.fromkeys(EVENT_TYPES, 0))
        self._registry = _prometheus.CollectorRegistry()
        self._registry.register(self)
        _prometheus.ProcessCollector("copstream", registry=self._registry)

    def write(self, events: Sequence[Event]) -> None:
        self._events.update([event.type for event in events])

    def exposition(self, shows_series: bool) -> bytes:
        of_series = SimpleNamespace(collect=lambda: self._of_series(shows_series))
        return b"".join(map(_prometheus.generate_latest, (self._registry, of_series)))

    def _of_series(self, shows_series: bool) -> Iterator[Any]:
        by_key, left_out = self.figures.latest
        gauge = _families.GaugeMetricFamily
        family = gauge(
            "copstream_series_left_out",
            "Series whose own figures are not here: over --metrics-series, or for lack of a token.",
            labels=["reason"],
        )
        family.add_metric(["limit"], left_out)
        family.add_metric(["token"], 0 if shows_series else len(by_key))
        yield family
        if not shows_series:
            return
        if left_out and self._warns:
            self._warns = False
            log.warning("/metrics leaves out %s series; see --metrics-series", f"{left_out:,}")
        for name, text in _OF_SERIES.items():
            family = gauge(f"copstream_{name}", text, labels=["key"])
            for key, figures in by_key.items():
                if not math.isnan(level := getattr(figures, name)):
                    family.add_metric([key], level)
            yield family

    def collect(self) -> Iterator[Any]:
        if (loop := self.loop) is None:
            return
        outcomes = {
            name: getattr(loop.summary, name)
            for name in ("used", "missing", "filtered", "rejected")
        }
        for name, text, label, counts in (
            ("records", "Records read, by what became of them.", "outcome", outcomes),
            ("events", "Events made.", "type", dict(self._events)),
        ):
            family = _families.CounterMetricFamily(f"copstream_{name}", text, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family
        yield _families.CounterMetricFamily(
            "copstream_sink_seconds", "Time spent waiting for sinks.", loop.sink_seconds
        )
        yield from _of_senders(loop.delivery.senders)
        lag = _families.GaugeMetricFamily(
            "copstream_kafka_lag", "Offsets yet to be read.", labels=["topic", "partition"]
        )
        for (topic, partition), count in loop.source.lags().items():
            lag.add_metric([topic, str(partition)], count)
        yield lag
        now = time.monotonic()
        for name, text, level in (
            ("series", "Series being mined.", loop.summary.series),
            ("outages", "Sources and sinks that cannot be reached.", len(ongoing())),
            (
                "seconds_since_record",
                "Since a usable record last came, or the start.",
                now - loop.heard_at,
            ),
            (
                "seconds_since_commit",
                "Since the last commit, or the start.",
                now - loop.committed_at,
            ),
        ):
            yield _families.GaugeMetricFamily(f"copstream_{name}", text, level)

    def trouble(self) -> str | None:
        """Return why the run is unhealthy, or None."""
        senders = self.loop.delivery.senders if self.loop else []
        holding = self.loop.delivery.holding if self.loop else []
        reasons = {each.name: f": {reason}" for each in senders if (reason := each.reason)}
        lines = [f"waiting for {name}{reasons.get(name, '')}" for name in ongoing()]
        lines += [f"{each} has failed: {each.reason}" for each in senders if each.refused]
        # A sink that is only slower than a replay is no trouble.
        lines += [f"{each} holds the source back" for each in holding if lines]
        if not lines and self.loop and time.monotonic() - self.loop.turned_at > _STUCK_AFTER:
            return f"the loop has not turned for {_STUCK_AFTER:.0f} s"
        return "\n".join(lines) or None


def _of_senders(senders: Sequence[Sender]) -> Iterator[Any]:
    gauge, counter = _families.GaugeMetricFamily, _families.CounterMetricFamily
    for kind, name, text, field in (
        (gauge, "outbox_events", "Events that a sink has yet to take.", "outbox.count"),
        (gauge, "outbox_bytes", "The size of those events.", "outbox.size"),
        (gauge, "outbox_full", "Whether an outbox is at its limit.", "is_full"),
        (counter, "sink_delivered", "Events that a sink has taken.", "delivered"),
        (counter, "sink_dropped", "Events that a sink will never get.", "dropped"),
        (gauge, "sink_failed", "Whether a sink has failed for good.", "refused"),
    ):
        family = kind(f"copstream_{name}", text, labels=["sink"])
        for sender in senders:
            family.add_metric([sender.name], attrgetter(field)(sender))
        yield family
    family = gauge("copstream_sink_error", "Why the last try failed.", labels=["sink", "reason"])
    for sender in senders:
        if reason := sender.reason:
            family.add_metric([sender.name, reason], 1)
    yield family
