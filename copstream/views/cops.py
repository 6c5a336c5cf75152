"""What `mine` prints: tables, a summary of many series, JSON or CSV."""

import csv
import logging
import sys
from collections.abc import Iterator

import msgspec

from copstream.analysis.mine import most_frequent
from copstream.base.arrays import Floats
from copstream.base.patterns import format_pattern
from copstream.base.series import Series
from copstream.base.shapes import Target
from copstream.base.text import label, printable, spreadsheet_text
from copstream.base.times import iso
from copstream.engine.settings import Settings
from copstream.events import CopsEvent, CopSupport
from copstream.results import Cops
from copstream.views.explain import why_nothing
from copstream.views.text import cop_table, drawn, heading, series_table

log = logging.getLogger("copstream")

_EXPLAINED = 3  # series


class CopsPrinter:
    """Prints COPs. `style` is `tables`, `summary`, `json` or `csv`."""

    def __init__(self, style: str, top: int | None, settings: Settings) -> None:
        self.style, self.top, self.settings = style, top, settings
        self._summary: list[tuple[int, list[str]]] = []
        self._explained: set[str | None] = set()
        self._printed = 0
        if style == "csv":
            print("key,shape,prefix,pattern,length,support,confidence")

    def add(self, series: Series, seq: int, cops: Cops) -> None:
        shown = most_frequent(cops, self.top)
        if self.style == "json":
            sys.stdout.buffer.write(msgspec.json.encode(_event(series, seq, shown)) + b"\n")
        elif self.style == "csv":
            csv.writer(sys.stdout, lineterminator="\n").writerows(_csv_rows(series.key, shown))
        elif self.style == "summary":
            self._summary.append((len(cops), _summary_row(series.key, cops)))
        else:
            lines = [printable(heading(series.key, cops, len(cops)))]
            lines += cop_table(shown, cops.prefix_support is not None) if cops else []
            print("\n" * bool(self._printed) + "\n".join(lines))
        self._printed += 1
        sys.stdout.flush()

    def explain(
        self, key: str | None, cops: Cops, keypoints: Floats, target: Target | None
    ) -> None:
        """Log why a result is empty or truncated, for the first few series."""
        if (cops and not cops.truncated) or len(self._explained - {key}) >= _EXPLAINED:
            return
        self._explained.add(key)
        if cops:
            longest = self.settings.max_length
            log.warning("%struncated: patterns reach --max-length %d", label(key), longest)
        else:
            log.info("%sno COPs: %s", label(key), why_nothing(keypoints, target, self.settings))

    def close(self) -> None:
        if self.style == "summary":
            rows = [["series", "of", "occurs", "COPs", "the commonest", "support"]]
            rows += [row for _, row in sorted(self._summary, key=lambda pair: -pair[0])]
            print("\n".join(series_table(rows, "<<>><>", self.top)))


def _summary_row(key: str | None, cops: Cops) -> list[str]:
    subject = cops.shape or (format_pattern(cops.prefix) if cops.prefix else "any pattern")
    occurs = "" if cops.prefix_support is None else f"{cops.prefix_support:,}"
    best = [(drawn(cop.pattern), f"{cop.support:,}") for cop in most_frequent(cops, 1)]
    return [key or "", subject, occurs, f"{len(cops):,}", *(best[0] if best else ("", ""))]


def _csv_rows(key: str | None, cops: Cops) -> Iterator[list[object]]:
    subject = [spreadsheet_text(key or ""), cops.shape, format_pattern(cops.prefix or ())]
    for cop in cops:
        yield [*subject, format_pattern(cop.pattern), len(cop.pattern), cop.support, cop.confidence]


def _event(series: Series, seq: int, cops: Cops) -> CopsEvent:
    return CopsEvent(
        key=series.key,
        seq=seq,
        index=series.first + len(series.values) - 1,
        time=iso(int(series.stamps()[-1])) if len(series.values) else None,
        prefix=cops.prefix,
        prefix_support=cops.prefix_support,
        cops=[CopSupport(cop.pattern, cop.support, cop.confidence) for cop in cops],
        removed=[],
        full=True,
        truncated=cops.truncated,
        shape=cops.shape,
    )
