"""Results as lines of text."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from copstream.base.patterns import Pattern, format_pattern
from copstream.base.text import format_number, label
from copstream.events import Band, ForecastEvent, Interval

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
    """`alignment` has a `<` or a `>` for each column."""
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


def heading(key: str | None, prefix: Pattern | None, prefix_support: int | None, cops: int) -> str:
    name = label(key)
    if prefix is None:
        return f"{name}{counted(cops, 'frequent pattern')}"
    occurs = counted(prefix_support or 0, "time")
    subject = f"prefix {picture(prefix)} {format_pattern(prefix)}"
    return f"{name}{subject} occurs {occurs}; {counted(cops, 'COP')}"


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
    return text
