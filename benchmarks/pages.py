"""The report and the dashboard.

A page is usable once headless Chromium has loaded it and drawn the marks of a clicked COP,
after a click on the first series where there are several. The long
series is a random walk with the prefix 1,3,2,4; nyse has the prefix 1,3,2 and minsup 12. For the
dashboard, a run mines a random walk flat out with the default events while clients of its event
stream come and go for 3 s at a time. They draw nothing, so no browser competes for the cores.
Time is counted in units of a fixed job done beside each batch, for the machine's speed drifts.
"""

import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import pyarrow as pa
from browser import chromium, chromium_program, marks, visit
from command import free_port
from harness import COMMAND, Figure, UnavailableError, data, figures, run, walk
from pyarrow import parquet

import copstream

CLICK = """async () => {
    document.querySelector(".card")?.click();
    document.querySelector(".cop").click();
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    return performance.now();
}"""


def reports(folder):
    parquet.write_table(pa.table({"value": walk(10_000_000)}), folder / "long.parquet")
    many = {"k": np.repeat([f"sensor {n}" for n in range(1000)], 1000), "value": walk(1_000_000)}
    parquet.write_table(pa.table(many), folder / "many.parquet")
    cases = {
        "10 million values": (folder / "long.parquet", "--prefix", "1,3,2,4", "--minsup", 100),
        "the 2,121 COPs of nyse": (data("paper/nyse.txt"), "--prefix", "1,3,2", "--minsup", 12),
        "1,000 series": (
            folder / "many.parquet",
            "--key",
            "k",
            "--prefix",
            "1,3,2",
            "--alert",
            "surprise",
        ),
    }
    with chromium() as browser:
        for name, arguments in cases.items():
            out, times = folder / "report.html", []
            run(COMMAND, "report", *arguments, "-o", out)
            for _ in range(3):
                with visit(browser, out.as_uri()) as page:
                    times.append(page.evaluate(CLICK) / 1000)
                    assert marks(page)
            yield Figure(
                f"Report on {name}, in MB",
                out.stat().st_size / 1e6,
                "4.8 of them are plotly",
                at_most=10,
            )
            yield Figure(f"Report on {name}, seconds until usable", min(times), "", at_most=3)


def dashboards():
    class Endless(copstream.Source):
        def __init__(self):
            self.yardstick = 0.0
            self.batches = 0

        def read(self, position):
            while True:
                self.batches += 1
                start = time.thread_time()
                sorted(map(str, range(3000)))
                self.yardstick += time.thread_time() - start
                yield copstream.Batch(walk(5000, self.batches))

    def rate(reading, stalled):
        clients = [socket.create_connection(("127.0.0.1", port)) for _ in range(reading + stalled)]
        for number, client in enumerate(clients):
            client.sendall(b"GET /events?find=%d HTTP/1.0\r\nHost: localhost\r\n\r\n" % number)
        readers = [
            subprocess.Popen("cat", stdin=client, stdout=DEVNULL, stderr=DEVNULL)
            for client in clients[:reading]
        ]
        time.sleep(3 * stalled)  # until its socket is full
        before, start = source.yardstick, time.perf_counter()
        time.sleep(3)
        speed = (source.yardstick - before) / (time.perf_counter() - start)
        for client in clients:
            client.shutdown(socket.SHUT_RDWR)
            client.close()
        for reader in readers:
            reader.wait()
        return speed

    source, stop, port = Endless(), threading.Event(), free_port()
    options = {"stop": stop, "prefix": "1,3,2,4", "serve": port}
    miner = threading.Thread(target=copstream.run, args=(source,), kwargs=options)
    miner.start()
    time.sleep(1)
    try:
        alone, five, stalled = np.median(
            [[rate(0, 0), rate(5, 0), rate(0, 1)] for _ in range(5)], 0
        )
    finally:
        stop.set()
        miner.join()
    yield Figure(
        "Time to mine with five dashboards over none",
        alone / five,
        "the median of 5 turns",
        at_most=1.1,
    )
    yield Figure(
        "Time to mine with a stalled dashboard over none",
        alone / stalled,
        "once its socket is full, no scene is made for it",
    )


def report():
    if not chromium_program():
        raise UnavailableError("Chromium is not installed")
    with tempfile.TemporaryDirectory() as folder:
        return figures([*reports(Path(folder)), *dashboards()])
