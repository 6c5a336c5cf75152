"""Runs the benchmarks and writes their sections of docs/performance.md and benchmarks/results.md.

python benchmarks/run.py             # all of them
python benchmarks/run.py streaming   # some; the other sections stay as they are
"""

import importlib
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from harness import COMMAND, ROOT, UnavailableError

BENCHMARKS = [
    "streaming",
    "scaling",
    "neighbours",
    "batch",
    "commands",
    "files",
    "databases",
    "months",
    "keeping",
    "against_release",
    "group",
    "cluster",
    "feeds",
    "pages",
    "chance",
    "calibration",
    "likeness",
    "forecasts",
    "surprise",
    "together",
    "paging",
    "paper",
]
# Those that help a user to size a run stand in the manual.
IN_THE_MANUAL = ("streaming", "batch", "files", "pages")


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    build = subprocess.check_output([COMMAND, "--version"], text=True).strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pyarrow", "river"))
    return (
        f"Measured on {os.cpu_count()} cores of {named[1] if named else platform.machine()} under "
        f"{platform.system()}, with {build}, Python {platform.python_version()}, {libraries}."
    )


def put(page, name, text):
    """Replace what stands between a section's two marks, or add the section at the end."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(opening)
    after = rest.partition(closing)[2] or "\n\n"
    page.write_text(f"{before}{opening}\n{text}\n{closing}{after}", encoding="utf-8")


def main(names):
    sys.path += [str(ROOT / "tests/support"), str(ROOT / "tools/broker")]  # the tests' servers
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
    for name in names:
        module = importlib.import_module(name)
        title, _, method = module.__doc__.strip().partition("\n\n")
        try:
            text = f"## {title.rstrip('.')}\n\n{method}\n\n{module.report()}"
        except UnavailableError as reason:
            print(f"skipped {name}: {reason}\n")
            continue
        print(text, end="\n\n", flush=True)
        if name in IN_THE_MANUAL:
            put(ROOT / "docs/performance.md", name, text)
            put(ROOT / "docs/performance.md", "machine", machine())
        else:
            put(ROOT / "benchmarks/results.md", name, f"{text}\n\n{machine()}")


if __name__ == "__main__":
    main(sys.argv[1:] or BENCHMARKS)
