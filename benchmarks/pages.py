"""The report and the dashboard.

A report is open once headless Chromium has loaded it and drawn a series, after a click on the first
where there are several. For the dashboard, a run mines 1,000 random walks flat out with `surprise`,
while Chromium has the overview or one series open for 6 s at a time. The run's speed is counted in
units of a fixed job done beside each batch, because the machine's own speed drifts.
"""

import contextlib
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from browser import chromium, chromium_program, visit
from command import free_port
from harness import COMMAND, Figure, UnavailableError, figures, run, walk
from pyarrow import parquet

import copstream

OPENED = """async () => {
    document.querySelector(".card")?.click();
    const frame = () => new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    while (!document.getElementById("chart").data) await frame();
    await frame();
    return performance.now();
}"""
KEYS = [f"sensor {n}" for n in range(1000)]


def reports(browser, folder):
    values, times = walk(1_000_000).round(2), 1_700_000_000 + np.arange(1_000_000)
    parquet.write_table(pa.table({"time": times, "value": values}), folder / "long.parquet")
    many = {"time": times, "key": np.repeat(KEYS[:500], 2000), "value": values}
    parquet.write_table(pa.table(many), folder / "many.parquet")
    cases = {
        "a million values": [folder / "long.parquet", "--minsup", 100],
        "500 series": [folder / "many.parquet", "--key", "key", "--alert", "surprise"],
    }
    for name, arguments in cases.items():
        out, seconds = folder / "report.html", []
        run(COMMAND, "report", *arguments, "--prefix", "1,3,2,4", "-o", out)
        for _ in range(3):
            with visit(browser, out.as_uri()) as page:
                seconds.append(page.evaluate(OPENED) / 1000)
        size = f"a file of {out.stat().st_size / 1e6:.1f} MB"
        yield Figure(f"Seconds to open a report on {name}", min(seconds), size, at_most=2)


class Endless(copstream.Source):
    def __init__(self):
        self.yardstick = 0.0

    def read(self, position):
        rng, levels = np.random.default_rng(0), np.zeros((1, len(KEYS)))
        while True:
            start = time.thread_time()
            sorted(map(str, range(3000)))
            self.yardstick += time.thread_time() - start
            levels = levels[-1] + rng.normal(size=(5, len(KEYS))).cumsum(0)
            yield copstream.Batch(levels.ravel(), keys=KEYS * 5)


def dashboards(browser):
    def rate(link):
        with contextlib.ExitStack() as stack:
            if link is not None:
                page = stack.enter_context(visit(browser, f"http://127.0.0.1:{port}/#{link}"))
                page.locator("#chart svg" if link else ".card").first.wait_for()
            before, start = source.yardstick, time.perf_counter()
            time.sleep(6)
            return (source.yardstick - before) / (time.perf_counter() - start)

    source, stop, port = Endless(), threading.Event(), free_port()
    options = {"stop": stop, "prefix": "1,3,2,4", "alerts": "surprise", "serve": port}
    miner = threading.Thread(target=copstream.run, args=(source,), kwargs=options)
    miner.start()
    time.sleep(10)
    try:
        rates = np.array([[rate(link) for link in (None, "", "series=sensor+7")] for _ in range(5)])
    finally:
        stop.set()
        miner.join()
    ratios = np.median(rates[:, :1] / rates[:, 1:], 0)
    for name, ratio in zip(("the overview", "one series"), ratios, strict=True):
        title = f"Time to mine with {name} open, over that with no page"
        yield Figure(title, ratio, "the median of 5 turns", at_most=1.1)


def report():
    if not chromium_program():
        raise UnavailableError("Chromium is not installed")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        return figures([*reports(browser, Path(folder)), *dashboards(browser)])
