"""The alert `surprise`.

With all defaults. NAB is the standard score of the Numenta Anomaly Benchmark, on 29 of its 58
series. UCR is 71 series of the UCR Anomaly Archive, each with one anomaly: an alert finds it within
100 values, or its length if that is more, and any other after the training part is false. Both sets
were labelled by their authors. **The rule's signals and constants were chosen on these very NAB and
UCR series**, so expect less on others. The cost is on nyse, and the other series are synthetic.
"""

import nab
import numpy as np
import ucr
from harness import Figure, best, figures, series, walk
from streaming import snarimax, update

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


def archive():
    outcomes = [ucr.outcome(alerts_in(v), *labels) for v, *labels in ucr.labelled_series()]
    found, false = np.sum(outcomes, 0)
    detail = f"{found} of {len(outcomes)} found, with {false} false alerts"
    return Figure("UCR F1", ucr.f1(found, false, len(outcomes)), detail, at_least=0.6)


def finds(fault, seed, day=288):
    """Whether a fault that starts one midnight, in the third week of a cycle, is told that day."""
    rng = np.random.default_rng(seed)
    start = day * rng.integers(14, 21)
    days = np.arange(start + day) / day
    values = -np.cos(2 * np.pi * days)
    values[start:] = fault(days[:day])
    values += rng.normal(0, 0.05, len(values))
    return any(index >= start for index in alerts_in(values))


def daily_faults():
    faults = {
        "a missing day": lambda t: 0 * t - 1,
        "a bump at night": lambda t: np.exp(-(((t - 0.1) / 0.02) ** 2)) - np.cos(2 * np.pi * t),
        "a changed period": lambda t: -np.cos(3 * np.pi * t),
    }
    for name, fault in faults.items():
        found = sum(finds(fault, seed) for seed in range(20))
        detail = "288 values a day, with noise of 5% of the amplitude"
        yield Figure(f"Times in 20 that {name} is found", found, detail, at_least=18)


def cost():
    values = series("nyse").tolist()
    jobs = (lambda: update(values, emit=(), alerts="surprise"), lambda: snarimax(values))
    own, rival = (1e9 * time / len(values) for time in best(*jobs, rounds=3))
    detail = f"{own:,.0f} ns against {rival:,.0f} ns a value"
    return Figure("Time of `update`, over SNARIMAX's", own / rival, detail, at_most=0.25)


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
                at_least=66,
            ),
            archive(),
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
            *daily_faults(),
            cost(),
        ]
    )
