"""A backtest of alert rules as lines of text."""

from collections.abc import Sequence

from copstream.base.text import label, printable
from copstream.base.times import SECOND, format_duration
from copstream.findings import AlertBacktest, RuleScore
from copstream.views.text import FEW_SERIES, columns, counted, series_table


def _rule_cells(score: RuleScore) -> list[str]:
    delay = "" if score.median_delay is None else counted(round(score.median_delay), "value")
    if score.median_delay_seconds:
        delay += f" ({format_duration(max(round(score.median_delay_seconds), 1) * SECOND)})"
    a_day = "" if score.false_alerts_a_day is None else f"{score.false_alerts_a_day:.3g}"
    counts = score.caught, score.incidents - score.caught
    return [*map(str, counts), delay, f"{score.false_alerts:,}", a_day]


def alert_lines(results: Sequence[AlertBacktest], top: int | None) -> list[str]:
    header = ["caught", "missed", "median delay", "false alerts", "a day"]
    if len(results) > FEW_SERIES:
        ranked = sorted(
            results, key=lambda each: (each.caught - each.incidents, -each.false_alerts)
        )
        rows = [[each.key or "", *_rule_cells(each)] for each in ranked]
        return series_table([["series", *header], *rows], "<>>>>>", top)
    lines = []
    for each in results:
        scores = [*each.rules, *[each] * all(each.rule != one.rule for one in each.rules)]
        rows = [[printable(score.rule), *_rule_cells(score)] for score in scores]
        title = printable(label(each.key)) + counted(each.incidents, "incident")
        lines += ["", title, *columns([["rule", *header], *rows], "<>>>>>")]
    return lines[1:]
