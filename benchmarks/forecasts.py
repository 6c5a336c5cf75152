"""The quality of forecasts.

`copstream.backtest` with `swing` keypoints, context 4 and window `all`. Losses are in bits. The gap
(target 0.02) is the mean distance between stated and observed probability over all bands, grouped
in tenths. It and the coverage of the 90% interval (target 87 to 93%) are given for these settings,
then for the defaults, under which a flat stretch makes the next keypoint certain. The random walk
has 50,000 steps. The model's constants were chosen with these series in view, so expect less on
others.
"""

from harness import Figure, figures, series, table, walk

import copstream

TARGETS = {
    "nyse": 0.23,
    "sp500": 0.87,
    "chengdu_pm25": 0.94,
    "guangzhou_temp": 1.14,
    "heart_rate": 0.87,
    "p_axis": None,
    "pr_interval": None,
    "alabama_covid": None,
    "random walk": 0.85,
}


def row(name, target):
    values = walk(50_000) if name == "random walk" else series(name)
    result, default = (
        copstream.backtest(values, keypoints="swing", window="all"),
        copstream.backtest(values),
    )
    return [
        name,
        f"{result.adaptive.log_loss:.3f}",
        Figure(name, result.adaptive.log_loss, "", at_most=target).row[2],
        f"{result.swings.log_loss:.3f}",
        f"{result.cop.log_loss:.2f}",
        f"{result.adaptive.top1:.0%} ({result.shuffled.top1:.0%})",
        f"{result.adaptive.calibration_gap:.3f}, {default.adaptive.calibration_gap:.3f}",
        f"{result.adaptive.coverage:.1%}, {default.adaptive.coverage:.1%}",
        f"{result.adaptive.wait_coverage:.1%}",
        "yes" if result.informative else "no",
    ]


def report():
    header = [
        "Series",
        "Loss",
        "Target",
        "Without patterns",
        "Paper's model",
        "Top band (shuffled)",
        "Gap",
        "Coverage",
        "`wait.high` holds",
        "Patterns inform",
    ]
    fooled = sum(copstream.backtest(walk(10_000, seed)).informative for seed in range(100))
    verdicts = Figure(
        "Random walks in which the verdict finds information",
        fooled,
        "of 100, each of 10,000 steps",
        at_most=5,
    )
    return f"{table(header, [row(*pair) for pair in TARGETS.items()])}\n\n{figures([verdicts])}"
