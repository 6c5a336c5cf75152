"""Backtests as lines of text."""

import textwrap
from collections.abc import Mapping

from copstream.analysis.paper import Recall
from copstream.base.patterns import format_pattern
from copstream.results import Backtest
from copstream.views.text import columns

MODELS = {
    "adaptive": "adaptive model",
    "cop": "the paper's model",
    "swings": "swing sizes alone",
    "shuffled": "adaptive, steps shuffled",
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
        "",
        *columns(calibration, "<" + ">" * len(tenths)),
        "",
        *textwrap.wrap(result.verdict, 92),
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
