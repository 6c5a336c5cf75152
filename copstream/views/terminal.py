"""The live view."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from textwrap import wrap

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from copstream.base.patterns import Pattern
from copstream.base.text import format_number, printable, told_apart
from copstream.engine.engine import Engine
from copstream.events import AlertEvent, CopsEvent, CopSupport, Event, ForecastEvent, KeypointEvent
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.views import scene
from copstream.views.board import Board
from copstream.views.text import columns, cop_table, counted, forecast_table, heading, picture

_SPARK, _NAME = 14, 24  # characters
_BARS = "▁▂▃▄▅▆▇█"


class _Panel:
    """The latest COPs, forecast and keypoint of one series."""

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
        """Return each line with its style."""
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


def _when(alert: AlertEvent) -> str:
    return (
        f"index {alert.index:,}" if alert.time is None else alert.time[:19].replace("T", " ") + "Z"
    )


def _row(key: str | None, name: str, engine: Engine | None, board: Board) -> list[str]:
    """Return a series' row in the overview. Under --jobs, `engine` is None."""
    spark = last = shape = ""
    if engine and engine.window.end:
        values = scene.window_of(engine)[1] / 2
        means = np.array([part.mean() for part in np.array_split(values, min(_SPARK, len(values)))])
        heights = np.nan_to_num((means - means.min()) / (np.ptp(means) or 1))
        spark = "".join(_BARS[round(7 * height)] for height in heights.tolist())
        last = f"{format_number(engine.detector.last)} {engine.settings.unit}".rstrip()
        latest = scene.latest_shape(engine)
        shape = f"{picture(latest['ranks'])} {latest['name']}" if latest else ""
    trouble = ", ".join(printable(str(each.name)) for each in board.open.get(key, ()))
    if trouble:
        trouble = f"open: {trouble}"
    elif board.counts[key]:
        trouble = f"{counted(board.counts[key], 'alert')} earlier"
    return [
        name,
        trouble[:_NAME],
        spark,
        last,
        shape,
    ]


class TerminalSink(Sink):
    """Redraws a few times a second. Where the output is no terminal, it prints the last picture."""

    def __init__(self) -> None:
        self._status: Callable[[], str] = str
        self._share: Callable[[], float | None] | None = None
        self._panels: dict[str | None, _Panel] = {}
        self._alerts: deque[AlertEvent] = deque(maxlen=3)
        self._board = Board()
        self._overview: list[tuple[str, str]] = []
        self._due = 0.0
        self._lock = threading.Lock()
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, get_renderable=self._draw, refresh_per_second=8)

    def write(self, events: Sequence[Event]) -> None:
        self._board.take(events)
        with self._lock:
            for event in events:
                if event.key not in self._panels:
                    self._panels[event.key] = _Panel()
                self._panels[event.key].take(event)
                if isinstance(event, AlertEvent):
                    self._alerts.append(event)

    def _forget(self, keys: Sequence[str | None]) -> None:
        self._board.forget(keys)
        with self._lock:
            for key in keys:
                self._panels.pop(key, None)

    def start(self, status: Callable[[], str], share: Callable[[], float | None] | None) -> None:
        """Start drawing. `share` returns how much of the input has been read, if that is known."""
        self._status, self._share = status, share
        self._live.start()

    def look(self, loop: Loop, is_last: bool = False) -> None:
        """Update the overview. Call it on the loop's thread, which alone may read the miners."""
        started = time.monotonic()
        if started < self._due and not is_last:
            return
        pipelines, board = list(loop.store.pipelines()), self._board
        keys = [key for each in pipelines for key in each.series()]
        if len(keys) < 2:
            self._overview = []
            return
        engines = {key: engine for each in pipelines for key, engine in each.engines.items()}
        board.note_open(pair for each in pipelines for pair in each.open_incidents())
        shown = board.ranked(keys)[: max(self._console.height - 15, 3)]
        names = told_apart([printable(key or "no key") for key in shown], _NAME)
        rows = [_row(k, name, engines.get(k), board) for k, name in zip(shown, names, strict=True)]
        header, *texts = columns(
            [["series", "incidents", "window", "last", "latest shape"], *rows], "<<<><"
        )
        styles = ("red" if key in board.open else "" for key in shown)
        lines = [("", ""), (header, "dim"), *zip(texts, styles, strict=True)]
        if more := len(keys) - len(shown):
            lines.append((f"and {more:,} calmer series; see --where and --serve", "dim"))
        self._overview = [*lines, ("", "")]
        self._due = started + max(0.25, 50 * (time.monotonic() - started))

    def _draw(self) -> Text:
        with self._lock:
            done = (self._share() or 0.0) if self._share else 1.0
            bar = f"{'━' * round(12 * done):─<12} {done:.0%}  " if done < 1 else ""
            lines = [(bar + self._status(), "dim")]
            sentences = [f"! {_when(alert)}  {printable(alert.message)}" for alert in self._alerts]
            alerts = [
                line for text in sentences for line in wrap(text, self._console.width, max_lines=3)
            ]
            lines += self._overview
            series = ((key, panel) for key, panel in self._panels.items() if key != "")
            for key, panel in islice(series, 0 if self._overview else 1):
                lines += [
                    ("", ""),
                    *panel.lines(key, min(self._console.height - 4 - len(alerts), 23)),
                ]
            lines += [(line, "bold red") for line in alerts]
        joint = Text("\n", no_wrap=True, overflow="ellipsis")
        return joint.join(Text(printable(line), style) for line, style in lines)

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()
            if not self._console.is_terminal:
                self._console.line()
