"""Results as lines of text."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from copstream.base.patterns import Pattern, format_pattern
from copstream.base.text import format_number, label, printable, told_apart
from copstream.events import Band, CopsEvent, ForecastEvent, Interval
from copstream.results import Cops

FEW_SERIES = 3  # more than these get a line each, in place of a table each
SCREENFUL = 15  # rows
_BARS = "▁▂▃▄▅▆▇█"


class Supported(Protocol):
    @property
    def pattern(self) -> Pattern: ...
    @property
    def support(self) -> int: ...
    @property
    def confidence(self) -> float | None: ...


def picture(pattern: Pattern) -> str:
    """
    >>> picture((1, 3, 2, 4))
    '▁▆▃█'
    """
    top = max(max(pattern) - 1, 1)
    return "".join(_BARS[round((rank - 1) * 7 / top)] for rank in pattern)


def columns(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """Format rows as aligned columns. `alignment` has a `<` or a `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            f"{cell:{side}{width}}"
            for cell, side, width in zip(row, alignment, widths, strict=False)
        ).rstrip()
        for row in rows
    ]


def cop_table(cops: Iterable[Supported], with_confidence: bool) -> list[str]:
    rows = [["shape", "pattern", "support", "confidence"]]
    rows += [
        [
            picture(cop.pattern),
            format_pattern(cop.pattern),
            f"{cop.support:,}",
            f"{cop.confidence or 0:.1%}",
        ]
        for cop in cops
    ]
    return columns([row[: 3 + with_confidence] for row in rows], "<<>>")


def forecast_table(forecast: ForecastEvent) -> list[str]:
    rows = [
        [
            picture(band.pattern) if band.pattern else "",
            band_range(band),
            f"{band.probability:.0%}",
            "━" * round(20 * band.probability),
        ]
        for band in reversed(forecast.bands)
    ]
    return [forecast_heading(forecast), *columns(rows, "<<><")]


def heading(key: str | None, found: Cops | CopsEvent, cops: int) -> str:
    if found.prefix_support is None:
        return f"{label(key)}{counted(cops, 'frequent pattern')}"
    subject = f"shape {found.shape}" if found.prefix is None else f"prefix {drawn(found.prefix)}"
    occurs = counted(found.prefix_support, "time")
    return f"{label(key)}{subject} occurs {occurs}; {counted(cops, 'COP')}"


def drawn(pattern: Pattern) -> str:
    return f"{picture(pattern)} {format_pattern(pattern)}"


def series_table(rows: Sequence[Sequence[str]], alignment: str, top: int | None) -> list[str]:
    """Format a header and a row for each series, cut to fit a screen.

    The first column is escaped.
    """
    first = rows[: 1 + (top or SCREENFUL)]
    names = told_apart([printable(row[0]) for row in first], 40)
    shown = [[name, *row[1:]] for name, row in zip(names, first, strict=True)]
    rest = len(rows) - len(shown)
    more = f"and {rest:,} more; --top shows more rows, --json has all, and --where picks one series"
    return [*columns(shown, alignment), *[more] * bool(rest)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def band_range(band: Band | Interval) -> str:
    edges = [format_number(edge) for edge in (band.low, band.high) if edge is not None]
    if band.low is None:
        return f"below {edges[0]}"
    return f"{edges[0]} or more" if band.high is None else " to ".join(edges)


def forecast_heading(forecast: ForecastEvent) -> str:
    moment = f"index {forecast.index:,} at {format_number(forecast.last)}"
    text = f"next turn, as of {moment}: {forecast.direction}"
    if interval := forecast.interval:
        text += f", {interval.level:.0%} within {band_range(interval)}"
    if wait := forecast.wait:
        text += f", likely by index {forecast.index + wait.high:,}"
    return text
