"""The live view."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from textwrap import wrap

from rich.console import Console
from rich.live import Live
from rich.text import Text

from copstream.base.patterns import Pattern
from copstream.base.text import format_number, printable
from copstream.events import AlertEvent, CopsEvent, CopSupport, Event, ForecastEvent, KeypointEvent
from copstream.ports import Sink
from copstream.views.text import cop_table, forecast_table, heading

_LINES_A_SERIES = 14


class _Panel:
    """What the events have said of one series."""

    def __init__(self) -> None:
        self.reports: dict[Pattern | str | None, CopsEvent] = {}
        self.supports: dict[Pattern | str | None, dict[Pattern, int]] = {}
        self.forecast: ForecastEvent | None = None
        self.keypoint: KeypointEvent | None = None

    def take(self, event: Event) -> None:
        if isinstance(event, CopsEvent):
            self.reports[event.shape or event.prefix] = event
            supports = self.supports.setdefault(event.shape or event.prefix, {})
            for pattern in list(supports) if event.full else event.removed:
                supports.pop(pattern, None)
            supports.update((cop.pattern, cop.support) for cop in event.cops)
        elif isinstance(event, ForecastEvent):
            self.forecast = event
        elif isinstance(event, KeypointEvent):
            self.keypoint = event

    def lines(self, key: str | None, height: int) -> list[tuple[str, str]]:
        """Each line with its style."""
        below = []
        if self.forecast:
            title, *bands = forecast_table(self.forecast)
            below = [(title, "bold"), *((line, "cyan") for line in bands)]
        if self.keypoint:
            value, index = format_number(self.keypoint.value), self.keypoint.at
            below.append((f"last keypoint: {value} at index {index:,}", ""))
        lines = [] if self.reports else [(f"{key or 'the series'}: no cops event yet", "bold")]
        shown = min(len(self.reports), max(1, (height - len(below)) // 4))
        if shown < len(self.reports):
            below.insert(0, (f"and {len(self.reports) - shown} more prefixes", "dim"))
        for prefix, report in islice(self.reports.items(), shown):
            supports, base = self.supports[prefix], report.prefix_support
            room = max(1, (height - len(below)) // shown - 3)
            top = sorted(supports, key=lambda pattern: (-supports[pattern], pattern))[:room]
            cops = [CopSupport(p, supports[p], supports[p] / base if base else None) for p in top]
            header, *rows = cop_table(cops, prefix is not None)
            lines += [(heading(key, report, len(supports)), "bold"), (header, "dim")]
            lines += [*((row, "") for row in rows), ("", "")]
        return lines + below


class TerminalSink(Sink):
    """Redraws a few times a second. Where the output is no terminal, it prints the last picture."""

    def __init__(self) -> None:
        self._status: Callable[[], str] = str
        self._share: Callable[[], float | None] | None = None
        self._panels: dict[str | None, _Panel] = {}
        self._alerts: deque[AlertEvent] = deque(maxlen=3)
        self._lock = threading.Lock()
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, get_renderable=self._draw, refresh_per_second=8)

    def write(self, events: Sequence[Event]) -> None:
        with self._lock:
            for event in events:
                if event.key not in self._panels:
                    self._panels[event.key] = _Panel()
                self._panels[event.key].take(event)
                if isinstance(event, AlertEvent):
                    self._alerts.append(event)

    def _forget(self, keys: Sequence[str | None]) -> None:
        with self._lock:
            for key in keys:
                self._panels.pop(key, None)

    def start(self, status: Callable[[], str], share: Callable[[], float | None] | None) -> None:
        """`share` is how much of the input has been read, if that can be known."""
        self._status, self._share = status, share
        self._live.start()

    def _draw(self) -> Text:
        with self._lock:
            done = (self._share() or 0.0) if self._share else 1.0
            bar = f"{'━' * round(12 * done):─<12} {done:.0%}  " if done < 1 else ""
            lines = [(bar + self._status(), "dim")]
            sentences = [f"! {printable(alert.message)}" for alert in self._alerts]
            alerts = [
                line for text in sentences for line in wrap(text, self._console.width, max_lines=3)
            ]
            height = min(self._console.height - 3 - len(alerts), 24 * len(self._panels))
            shown = min(len(self._panels), max(1, height // _LINES_A_SERIES))
            for key, panel in islice(self._panels.items(), shown):
                lines += [("", ""), *panel.lines(key, height // shown - 1)]
            if len(self._panels) > shown:
                lines.append((f"and {len(self._panels) - shown:,} more series; see --where", "dim"))
            lines += [(line, "bold red") for line in alerts]
        joint = Text("\n", no_wrap=True, overflow="ellipsis")
        return joint.join(Text(printable(line), style) for line, style in lines)

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()
            if not self._console.is_terminal:
                self._console.line()
