"""Search by example.

The series is a random walk of 2 million values in a text file, and the example a stretch of 128
from another. The whole `copstream find` command, with its count by chance, is set against only the
calls of `stumpy.match` at nine lengths, once that is compiled. The least CPU time of three runs
counts.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import stumpy
from harness import COMMAND, Figure, best, cpu_seconds, figures, peak_bytes, peak_resident, walk

import copstream

LENGTH = 2_000_000


def stumpy_seconds(values, example):
    stumpy.match(example, values[:5000], max_matches=10)
    started = time.process_time()
    for step in range(-4, 5):
        places = np.linspace(0, len(example) - 1, round(len(example) * 2 ** (step / 4)))
        stumpy.match(np.interp(places, np.arange(len(example)), example), values, max_matches=10)
    return time.process_time() - started


def searches(folder, values, example):
    for name, own in {"whole": values, "half": values[: LENGTH // 2], "example": example}.items():
        np.savetxt(folder / name, own, "%.5f")
    commands = [
        [COMMAND, "find", folder / n, "--like", folder / "example"] for n in ("whole", "half")
    ]
    whole, half = cpu_seconds(*commands)
    rival = min(stumpy_seconds(values, example) for _ in range(3))
    yield Figure(
        "CPU of `find --like`, over stumpy's",
        whole / rival,
        f"{whole:.1f} s against {rival:.1f}",
        at_most=0.5,
    )
    yield Figure(
        "CPU for twice the values", whole / half, f"{whole:.1f} s against {half:.1f}", at_most=2.1
    )
    more, less = (peak_resident(*command) for command in commands)
    detail = f"{more / 1e6:.0f} MB against {less / 1e6:.0f}; a value itself takes 8"
    yield Figure("Bytes of memory for each further value", (more - less) / (LENGTH // 2), detail)


def rule(values, example):
    alerts, values = {"rule": "like:example", "example": example}, values[:300_000]
    settings = [
        {"emit": (), "window": 10, "prefix": "1,3,2", "alerts": own} for own in (alerts, ())
    ]
    watched, bare = best(
        *(lambda own=own: copstream.Miner(**own).extend(values) for own in settings)
    )
    name = "Microseconds that the rule `like` adds to a value"
    yield Figure(
        name,
        (watched - bare) / len(values) * 1e6,
        f"a miner without it takes {bare / len(values) * 1e6:.2f}",
    )

    def fleet(own):
        miners = [copstream.Miner(**own) for _ in range(200)]
        for miner in miners:
            miner.extend(values[:1000])

    watched, bare = (peak_bytes(lambda own=own: fleet(own)) / 200 for own in settings)
    yield Figure(
        "KB that it adds to a series", (watched - bare) / 1e3, "with an example of 128 values"
    )


def report():
    values, example = walk(LENGTH), walk(128, seed=1)
    with tempfile.TemporaryDirectory() as name:
        return figures([*searches(Path(name), values, example), *rule(values, example)])
