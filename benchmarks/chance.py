"""Telling patterns from chance.

Each dull kind is 100 seeded series of 4,096 values, and a finding is any `p` of 0.05 or less.
`after` is given no shape, so it tries every short pattern. In a walk plus noise the bounce after a
turn is real. `tests/support/walks.py` makes the series. The method's constants were chosen with
these kinds in view.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import walks
from harness import Figure, best, figures, peak_bytes, table, walk
from streaming import snarimax

import copstream

PLANTED = {"a planted shape": walks.with_a_shape, "a planted outcome": walks.with_an_outcome}


def finds(job):
    kind, seed = job
    values = (walks.DULL | PLANTED)[kind](np.random.default_rng(seed), 4096)
    outcomes = copstream.after(values, seed=seed).outcomes
    return bool(copstream.discover(values, seed=seed).findings), outcomes[0].p <= 0.05


def counts(kind, series):
    with ProcessPoolExecutor() as pool:
        return np.sum(list(pool.map(finds, [(kind, seed) for seed in range(series)])), 0)


def rates():
    dull = {kind: counts(kind, 100) for kind in walks.DULL}
    rows = [[kind, *(f"{count} of 100" for count in found)] for kind, found in dull.items()]
    by_discover = [found[0] for found in dull.values()]
    by_after = [found[1] for kind, found in dull.items() if kind != "a walk plus noise"]
    found = []
    for name, own in ("`discover`", by_discover), ("`after`", by_after):
        found += [
            Figure(f"{name}: the most of one kind", max(own), "of 100", at_most=10),
            Figure(f"{name}: per cent of all", np.mean(own), f"of {100 * len(own)}", at_most=5),
        ]
    for place, (name, kind) in enumerate(zip(("`discover`", "`after`"), PLANTED, strict=True)):
        found.append(Figure(f"{name} finds {kind}", counts(kind, 20)[place], "of 20", at_least=19))
    return table(["Series", "`discover` finds", "`after` finds"], rows), found


def cost():
    small, large = walk(100_000), walk(1_000_000)
    jobs = [lambda: copstream.discover(small), lambda: copstream.discover(large)]
    rival, short, long = best(lambda: snarimax(small.tolist()), *jobs, rounds=2)
    less, more = map(peak_bytes, jobs)
    name, detail = "`discover` on 100,000 values", f"{short:.1f} s against {rival:.1f} s a pass"
    yield Figure(f"{name}, in passes of SNARIMAX", short / rival, detail, at_most=5)
    yield Figure("Its time at ten times the size", long / short, f"{long:.0f} s", at_most=12)
    yield Figure(
        "Its memory at ten times the size", more / less, f"{more / 1e6:.0f} MB", at_most=12
    )


def report():
    kinds, found = rates()
    return f"{kinds}\n\n{figures([*found, *cost()])}"
