"""The alert `surprise`.

With all defaults. The score is the standard one of the Numenta Anomaly Benchmark (NAB), on 29 of
its 58 series, against the windows that its authors labelled. The rule's signals and thresholds were
chosen with these series in view, so expect less on others.
"""

import nab
import numpy as np
from harness import Figure, figures, walk

import copstream


def run(values):
    """The indexes of the keypoints and of the alerts."""
    events = copstream.Miner(emit=["keypoint"], alerts=["surprise"]).extend(values)
    return (
        [event.index for event in events if event.type == kind] for kind in ("keypoint", "alert")
    )


def alerts_in(values):
    return list(run(values))[1]


def false_alerts(name, make):
    counts = [
        (len(alerts), len(keypoints))
        for keypoints, alerts in (run(make(seed)) for seed in range(30))
    ]
    alerts, keypoints = np.sum(counts, 0)
    detail = f"30 series of about 10,000 keypoints; the worst had {max(counts)[0]}"
    return Figure(
        f"Alerts in 10,000 keypoints of {name}", 1e4 * alerts / keypoints, detail, at_most=3
    )


def delay(seed):
    """The keypoints until the alert, when a random cycle turns to disorder within its range."""
    rng = np.random.default_rng(seed)
    cycle = np.tile(rng.uniform(0, 10, rng.integers(5, 25)), 600)[:3000] + rng.normal(0, 0.05, 3000)
    keypoints, alerts = run([*cycle, *rng.uniform(cycle.min(), cycle.max(), 1000)])
    fired = min((index for index in alerts if index >= 3000), default=4000)
    return sum(3000 <= index <= fired for index in keypoints)


def report():
    results = [nab.raw_score(alerts_in(v), windows, len(v)) for v, windows in nab.labelled_series()]
    steps, delays = np.arange(20_000), [delay(seed) for seed in range(30)]
    periods = np.geomspace(4, 2000, 40)
    clean = [
        steps * 0,
        steps * 0.1,
        *(np.sin(2 * np.pi * steps / p) for p in [*periods, *periods.round()]),
    ]
    return figures(
        [
            Figure(
                "NAB score",
                nab.standard_score(results),
                "silence scores 0, perfection 100",
                at_least=60,
            ),
            false_alerts(
                "white noise", lambda seed: np.random.default_rng(seed).normal(size=15_000)
            ),
            false_alerts("a random walk", lambda seed: walk(20_000, seed)),
            Figure(
                "Alerts on a flat line, a ramp and 80 sines",
                sum(len(alerts_in(v)) for v in clean),
                "periods from 4 to 2,000",
                at_most=0,
            ),
            Figure(
                "Keypoints to notice that a cycle has turned to disorder",
                max(delays),
                f"the worst of 30; the median is {np.median(delays):.0f}",
                at_most=100,
            ),
        ]
    )
