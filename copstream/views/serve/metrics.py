"""/metrics and /healthz. No metric has a label for each key."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from copstream.base.extras import require
from copstream.engine.settings import EVENT_TYPES
from copstream.events import Event
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.runtime.outage import ongoing

_prometheus = require("prometheus_client", "serve")
_families = require("prometheus_client.core", "serve")

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STUCK_AFTER = 60.0  # seconds


class Metrics(Sink):
    """Counts events as a sink, and reads the rest off the loop when it is asked."""

    def __init__(self) -> None:
        self.loop: Loop | None = None
        self._events = Counter(dict.fromkeys(EVENT_TYPES, 0))
        self._registry = _prometheus.CollectorRegistry()
        self._registry.register(self)
        _prometheus.ProcessCollector("copstream", registry=self._registry)

    def write(self, events: Sequence[Event]) -> None:
        self._events.update([event.type for event in events])

    def exposition(self) -> bytes:
        return bytes(_prometheus.generate_latest(self._registry))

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
        now = time.monotonic()
        for name, text, level in (
            ("series", "Series being mined.", loop.summary.series),
            ("outages", "Sources and sinks that cannot be reached.", len(ongoing())),
            (
                "seconds_since_record",
                "Since a record last came, or the start.",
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
        """Why the run is not healthy."""
        if outages := ongoing():
            return "waiting for " + ", ".join(outages)
        if self.loop and time.monotonic() - self.loop.turned_at > _STUCK_AFTER:
            return f"the loop has not turned for {_STUCK_AFTER:.0f} s"
        return None
