"""The paper's rivals.

`benchmarks/rivals.py` has them, and the tests check that each finds what `mine` does. Times include
LEP, and memory is the peak of what is allocated. The series, prefixes and minsup (10, and 6,000 on
the 440 copies of nyse) are the paper's. The two miners of all patterns sit out the sweeps, as in
the paper, and the 440 copies. COP-kom's matcher is a Python loop among numpy rivals, so its time
says little.
"""

import matplotlib.pyplot as plt
import numpy as np
from harness import PREFIX, ROOT, best, peak_bytes, series, table
from rivals import RIVALS

from copstream.analysis.mine import keypoints_of
from copstream.engine.arguments import make_settings, prefix_pattern

CASES = {
    "heart_rate": (1, 5, 2, 6, 3, 4),
    "p_axis": (1, 5, 3, 4, 2, 6),
    "pr_interval": (1, 5, 2, 6, 3, 4),
    "sp500": (1, 4, 3, 6, 5, 2),
    "chengdu_pm25": PREFIX,
    "guangzhou_temp": (3, 6, 4, 5, 1, 2),
    "alabama_covid": PREFIX,
    "nyse": PREFIX,
}
PREFIXES = [(1, 3, 2), (1, 3, 2, 4), (1, 3, 2, 5, 4), PREFIX, (1, 4, 2, 6, 5, 7, 3)]
FOCUSED = list(RIVALS)[:8]
MEASURES = ("Milliseconds", "Megabytes", "Candidates")


def measure(names, values, prefix, minsup, rounds=15):
    """For each rival, the three `MEASURES`."""
    prefix = prefix_pattern(list(prefix), "lep", "skip")

    def job(name, tally=None):
        return lambda: RIVALS[name](
            keypoints_of(values, make_settings()).values,
            prefix,
            minsup,
            [] if tally is None else tally,
        )

    tallies = {name: [] for name in names}
    sizes = [peak_bytes(job(name, tallies[name])) / 1e6 for name in names]
    times = best(*map(job, names[:8]), rounds=rounds) + best(*map(job, names[8:]), rounds=1)
    return np.array([1000 * np.array(times), sizes, [len(tally) for tally in tallies.values()]])


def plot_sweeps():
    nyse = series("nyse")
    sweeps = {
        "minsup": {minsup: (nyse, PREFIX, minsup) for minsup in (8, 10, 12, 14, 16)},
        "prefix length (minsup 12)": {len(prefix): (nyse, prefix, 12) for prefix in PREFIXES},
        "copies of nyse (minsup 30)": {n: (np.tile(nyse, n), PREFIX, 30) for n in (1, 2, 4, 8)},
    }
    figure, grid = plt.subplots(3, 3, figsize=(11, 8), sharex="col", layout="constrained")
    for column, (label, cases) in zip(grid.T, sweeps.items(), strict=True):
        results = np.array([measure(FOCUSED, *case) for case in cases.values()])
        for row, axes in enumerate(column):
            for number, (name, marker) in enumerate(zip(FOCUSED, "osv^DxP*", strict=True)):
                axes.semilogy(list(cases), results[:, row, number], marker=marker, label=name, lw=1)
            axes.set(ylabel=MEASURES[row], xticks=list(cases))
        column[-1].set_xlabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(ROOT / "benchmarks/sweeps.png", dpi=80)


def finding(ratios):
    """A tenth either way is within what two runs differ by."""
    word = (
        "holds"
        if min(ratios) > 1.1
        else "does not hold"
        if np.median(ratios) < 1.1
        else "holds mostly"
    )
    return f"{min(ratios):,.2f} to {max(ratios):,.2f}: {word}"


def report():
    names = list(RIVALS)
    results = np.array([measure(names, series(name), prefix, 10) for name, prefix in CASES.items()])
    ratios = results / results[:, :, :1]
    large = measure(FOCUSED, np.tile(series("nyse"), 440), PREFIX, 6000, rounds=2)
    claims = [
        [name, finding(ratios[:, 0, n]), finding(ratios[:, 1, n])]
        for n, name in enumerate(names)
        if n
    ]
    parts = [
        "The paper claims that COP-Miner is faster and smaller than each. Each rival over "
        "COP-Miner, across the eight series:",
        table(["Rival", "Time", "Memory"], claims),
        "On arrays, VOP and the ending strategy each save a few cheap steps, which does not show. "
        "Fusion makes far fewer candidates than enumeration, which saves time only on long series. "
        "Peak memory is mostly LEP's, which all rivals share.",
    ]
    for row, (title, digits) in enumerate(zip(MEASURES, (2, 2, 0), strict=True)):
        rows = [
            [name, *(f"{x:,.{digits}f}" for x in results[:, row, n])]
            for n, name in enumerate(names)
        ]
        parts.append(table([title, *CASES], rows))
    rows = [[name, *(f"{x:,.0f}" for x in large[:, n])] for n, name in enumerate(FOCUSED)]
    parts.append(table(["440 copies of nyse", *MEASURES], rows))
    plot_sweeps()
    return "\n\n".join([*parts, "![Time, memory and candidates over the sweeps](sweeps.png)"])
