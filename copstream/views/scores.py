"""Backtests as lines of text."""

import textwrap
from collections.abc import Mapping, Sequence

from copstream.analysis.backtest import format_gain
from copstream.analysis.paper import Recall
from copstream.base.patterns import format_pattern
from copstream.results import Backtest, Scores
from copstream.views.text import columns, series_table

MODELS = {
    "adaptive": "adaptive model",
    "cop": "the paper's model",
    "swings": "without patterns",
    "shuffled": "adaptive, signs shuffled",
}
_METHODS = {
    "cop": "COP-Miner",
    "cop_without_keypoints": "without keypoints",
    "arima": "ARIMA",
    "dtw": "DTW",
}


def score_rows(result: Backtest) -> list[list[str]]:
    rows = [["", "log loss", "top 1", "top 2", "calibration gap", "coverage", "width"]]
    for name, label in MODELS.items():
        if scores := getattr(result, name):
            interval = (
                ["", ""]
                if scores.width is None
                else [f"{scores.coverage:.1%}", f"{scores.width:.4g}"]
            )
            hits = [f"{scores.top1:.1%}", f"{scores.top2:.1%}"]
            rows.append(
                [label, f"{scores.log_loss:.3f}", *hits, f"{scores.calibration_gap:.3f}", *interval]
            )
    return rows


def backtest_lines(result: Backtest) -> list[str]:
    tenths = result.adaptive.calibration
    calibration = [
        ["stated", *(f"{tenth.stated:.0%}" for tenth in tenths)],
        ["came true", *(f"{tenth.observed:.0%}" for tenth in tenths)],
    ]
    return [
        f"{result.adaptive.forecasts:,} forecasts scored; log loss is in bits, and lower is better",
        *columns(score_rows(result), "<>>>>>>"),
        *_wait_lines(result.adaptive),
        "",
        *columns(calibration, "<" + ">" * len(tenths)),
        "",
        *textwrap.wrap(result.verdict, 92),
    ]


def _wait_lines(scores: Scores) -> list[str]:
    if scores.wait_coverage is None:
        return []
    return [
        f"The turn came within wait.high {scores.wait_coverage:.1%} of the time, "
        f"with a pinball loss of {scores.wait_loss:.3f} values."
    ]


def paper_lines(results: Mapping[str, Recall]) -> list[str]:
    rows = [["", "picks", "hits", "recall", "F1"]]
    for name, found in results.items():
        picks = "  ".join(map(format_pattern, found.picks))
        rows.append(
            [
                _METHODS[name],
                picks,
                f"{found.hits}/{found.total}",
                f"{found.recall:.4f}",
                f"{found.f1:.4f}",
            ]
        )
    return [
        *columns(rows, "<<>>>"),
        "Pure noise scores a high recall too; backtest without --paper tells them apart.",
    ]


def backtest_summary(results: Sequence[tuple[str, Backtest]], top: int | None) -> list[str]:
    """Format a row for each backtest, given as its title and result."""
    rows = [["series", "forecasts", "log loss", "top 1", "gain in bits", "informative"]]
    for title, result in sorted(results, key=lambda pair: (-pair[1].informative, -pair[1].gain)):
        scores, gain = result.adaptive, format_gain(result.gain, result.gain_error)
        figures = [f"{scores.forecasts:,}", f"{scores.log_loss:.3f}", f"{scores.top1:.1%}", gain]
        rows.append([title, *figures, "yes" if result.informative else "no"])
    count = sum(result.informative for _, result in results)
    return [
        f"Patterns carry information in {count:,} of {len(results):,} backtests; by chance alone, "
        "up to 1 in 200 would say so.",
        *series_table(rows, "<>>>><", top),
    ]


def paper_summary(
    results: Sequence[tuple[str, Mapping[str, Recall]]], top: int | None
) -> list[str]:
    rows = [["series", *_METHODS.values()]] + [
        [title, *(f"{found[name].recall:.4f}" if name in found else "" for name in _METHODS)]
        for title, found in results
    ]
    return ["The recall of each method", *series_table(rows, "<>>>>", top)]
