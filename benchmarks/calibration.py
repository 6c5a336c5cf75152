"""The calibration of studies.

`make calibration` gives `after` seeded prices with nothing to find, 600 values a symbol, with
`--change log` and horizons of 1, 5 and 20. It names no shape, so every short pattern is tried, and
a finding is any `p` of 0.05 or less. Wild prices have heavy tails (Student's t with 3 degrees of
freedom) and a changing volatility. Several symbols are pooled, and each stamp is up to two seconds
off its minute. The true mean change is 0, so an interval covers if it holds 0. Only outcomes with
20 cases count. `discover` gets the same series with `--keypoints lep`. It also gets a bounce, which
is noise around a level, and so tests the second baseline.
"""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import walks
from harness import Figure, figures, table

import copstream

TRIALS = int(os.environ.get("TRIALS") or 25)
LENGTH = 600


def market(symbols, share, kept=1.0):
    return lambda rng: walks.stamped(
        rng, walks.prices(rng, round(LENGTH / kept), symbols, share, wild=True), kept
    )


def bounces(rng):
    noise = rng.normal(size=(LENGTH, 1)) + rng.normal(0, 0.1, (LENGTH, 4))
    return walks.stamped(rng, 100 + noise)


def planted(rng):
    paths = np.column_stack([walks.with_an_outcome(rng, LENGTH) for _ in range(4)])
    return walks.stamped(rng, 100 * np.exp(0.01 * paths))


DULL = {
    "one wild symbol": market(1, 0.0),
    "4 copies of one wild market": market(4, 1.0),
    "4 wild symbols with a correlation of 0.7": market(4, 0.7),
    "4 copies that each trade in a third of the minutes": market(4, 1.0, 1 / 3),
}
BOUNCES, PLANTED = "4 near copies of one bounce", "a planted edge"
KINDS = DULL | {BOUNCES: bounces, PLANTED: planted}


def trial(job):
    """Return whether `discover` and `after` find anything, and how many intervals cover of all."""
    kind, seed = job
    frame = KINDS[kind](np.random.default_rng(seed))
    settings = {"pool": True, "seed": seed}
    shapes = kind != PLANTED and bool(
        copstream.discover(frame, keypoints="lep", **settings).findings
    )
    outcomes = [] if kind == BOUNCES else copstream.after(frame, change="log", **settings).outcomes
    covers = [each.low < 0 < each.high for each in outcomes if each.low is not None]
    return shapes, any(each.p <= 0.05 for each in outcomes), sum(covers), len(covers)


def totals(kind):
    with ProcessPoolExecutor() as pool:
        return np.sum(list(pool.map(trial, [(kind, seed) for seed in range(TRIALS)])), 0)


def report():
    dull, bounced = {kind: totals(kind) for kind in DULL}, totals(BOUNCES)[0]
    rows = [
        [kind, f"{shapes} of {TRIALS}", f"{edges} of {TRIALS}", f"{cover / every:.1%} of {every:,}"]
        for kind, (shapes, edges, cover, every) in dull.items()
    ]
    rows.append([BOUNCES, f"{bounced} of {TRIALS}", "", ""])
    shapes, edges, cover, every = sum(dull.values())
    studies = TRIALS * len(dull)
    shapes, searches = shapes + bounced, studies + TRIALS
    power = 100 * totals(PLANTED)[1] / TRIALS
    found = [
        Figure("`discover`: per cent of all", 100 * shapes / searches, f"of {searches}", at_most=5),
        Figure("`after`: per cent of all", 100 * edges / studies, f"of {studies}", at_most=5),
        Figure(
            "Per cent of intervals that cover", 100 * cover / every, f"of {every:,}", at_least=93
        ),
        Figure("Per cent of planted edges that are found", power, f"of {TRIALS}", at_least=80),
    ]
    header = ["Series", "`discover` finds", "`after` finds", "Intervals that cover"]
    return f"{table(header, rows)}\n\n{figures(found)}"
