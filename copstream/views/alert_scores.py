"""A backtest of alert rules as lines of text."""

from collections.abc import Sequence

from copstream.base.text import label, printable
from copstream.base.times import SECOND, format_duration
from copstream.findings import AlertBacktest, RuleScore
from copstream.views.text import FEW_SERIES, columns, counted, series_table


def _a_week(score: RuleScore) -> str:
    rate = score.pages_a_week
    return "" if rate is None else f"{rate:.3g}" if rate < 100 else f"{rate:,.0f}"


def _page_cells(score: RuleScore) -> list[str]:
    return [f"{score.pages or 0:,}", _a_week(score)]


def _rule_cells(score: RuleScore) -> list[str]:
    delay = "" if score.median_delay is None else counted(round(score.median_delay), "value")
    if score.median_delay_seconds:
        delay += f" ({format_duration(max(round(score.median_delay_seconds), 1) * SECOND)})"
    a_day = "" if score.false_alerts_a_day is None else f"{score.false_alerts_a_day:.3g}"
    counts = score.caught, score.incidents - score.caught
    return [*map(str, counts), delay, f"{score.false_alerts:,}", a_day, _a_week(score)]


def _mean_lines(results: Sequence[AlertBacktest]) -> list[str]:
    """Each rule and sensitivity, over all the series that it holds for."""
    by_rule: dict[str, list[RuleScore]] = {}
    for score in (score for each in results for score in each.rules):
        by_rule.setdefault(score.rule, []).append(score)
    rows = [["rule", "series", "pages", "a week for each series"]]
    for rule, scores in by_rule.items():
        rates = [each.pages_a_week for each in scores if each.pages_a_week is not None]
        mean = f"{sum(rates) / len(rates):.3g}" if rates else ""
        pages = sum(each.pages or 0 for each in scores)
        rows.append([printable(rule), f"{len(scores):,}", f"{pages:,}", mean])
    return columns(rows, "<>>>")


def alert_lines(
    results: Sequence[AlertBacktest], top: int | None, has_labels: bool = True
) -> list[str]:
    header, cells = ["pages", "pages a week"], _page_cells
    if has_labels:
        header = ["caught", "missed", "median delay", "false alerts", "a day", "pages a week"]
        cells = _rule_cells
    alignment = "<" + ">" * len(header)
    if len(results) > FEW_SERIES:
        ranked = sorted(
            results, key=lambda each: (each.caught - each.incidents, -each.false_alerts)
        )
        rows = [[each.key or "", *cells(each)] for each in ranked]
        table = series_table([["series", *header], *rows], alignment, top)
        return [*table, "", *_mean_lines(results)]
    lines = []
    for each in results:
        scores = [*each.rules, *[each] * all(each.rule != one.rule for one in each.rules)]
        rows = [[printable(score.rule), *cells(score)] for score in scores]
        title = printable(each.key or "")
        if has_labels:
            title = printable(label(each.key)) + counted(each.incidents, "incident")
        lines += ["", *[title] * bool(title), *columns([["rule", *header], *rows], alignment)]
    return lines[1:]
