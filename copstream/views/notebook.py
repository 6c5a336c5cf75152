"""Results as small pieces of HTML, for notebooks. They need no script."""

import html
from collections.abc import Iterable, Sequence

from copstream.base.patterns import Pattern
from copstream.base.text import label
from copstream.events import ForecastEvent
from copstream.results import Cop
from copstream.views.text import band_range, forecast_heading

_ROWS = 40


def _shape(pattern: Pattern | None) -> str:
    if pattern is None:
        return ""
    step, rise = min(12, 160 / len(pattern)), 22 / max(max(pattern) - 1, 1)
    points = " ".join(
        f"{3 + n * step:.1f},{25 - (rank - 1) * rise:.1f}" for n, rank in enumerate(pattern)
    )
    return (
        f'<svg width="{6 + step * len(pattern):.0f}" height="28"><polyline points="{points}" '
        'fill="none" stroke="currentColor" stroke-width="1.5"/></svg>'
    )


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in rows)
    head = "<tr><th>" + "</th><th>".join(header) + "</th></tr>"
    return f"<table><caption>{html.escape(caption)}</caption>{head}{body}</table>"


def cops_html(cops: Sequence[Cop]) -> str:
    rows = [
        (
            _shape(c.pattern),
            str(c.pattern),
            f"{c.support:,}",
            f"{c.confidence:.1%}" if c.confidence else "",
        )
        for c in cops[:_ROWS]
    ]
    caption = f"COPs: {len(cops):,}" + (
        f"; the first {_ROWS} are shown" if len(cops) > _ROWS else ""
    )
    return _table(caption, ("shape", "pattern", "support", "confidence"), rows)


def forecast_html(forecast: ForecastEvent) -> str:
    rows = [
        (
            _shape(b.pattern),
            band_range(b),
            f'{b.probability:.0%} <meter value="{b.probability:.3f}"></meter>',
        )
        for b in reversed(forecast.bands)
    ]
    caption = label(forecast.key) + forecast_heading(forecast)
    return _table(caption, ("shape", "band", "probability"), rows)
