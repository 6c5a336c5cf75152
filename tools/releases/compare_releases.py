"""Reports every generated file that a release reads rightly and this checkout does not."""

import argparse
import hashlib
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from corpus import QUICK, make_corpus

ROOT = Path(__file__).resolve().parents[2]
RELEASES = ["ac10f29", "49fcd85"]
EXPECTED = ROOT / "tests/promises/read_rightly.json"
VERDICTS = ["right", "refused", "wrong with a warning", "wrong in silence", "crashed"]


class Reading(NamedTuple):
    verdict: str
    detail: str = ""


def _by_key(records):
    series = defaultdict(list)
    for key, moment, value in records:
        series[key].append((moment and moment.isoformat(), value))
    return series


def _difference(right, found):
    if right.keys() != found.keys():
        return f"the keys are {list(found)[:4]}, not {list(right)}"
    for key, records in right.items():
        if len(found[key]) != len(records):
            return f"{len(found[key])} records, not {len(records)}"
        for expected, got in zip(records, found[key], strict=True):
            if got != expected:
                return f"{got}, not {expected}"
    return None


def judge(case, result):
    """A reading is right if it exits with 0 and gives each series its times and values in order."""
    if result["status"] != 0:
        last_message = result["messages"].strip().rpartition("\n")[2]
        return Reading("crashed" if result["status"] is None else "refused", last_message)
    found = [
        (key, at and datetime.fromisoformat(at), value) for key, at, value in result["records"]
    ]
    difference = _difference(_by_key(case.records), _by_key(found))
    if difference is None:
        return Reading("right")
    warned = "warning: " in result["messages"]
    return Reading("wrong with a warning" if warned else "wrong in silence", difference)


def read(cases, folder, package=None):
    """Each case's reading by the copstream in the folder `package`, or by the installed one."""
    for case in cases:
        (folder / case.name).write_bytes(case.content)
    env = {name: text for name, text in os.environ.items() if not name.startswith("COPSTREAM_")}
    output = subprocess.check_output(
        [sys.executable, Path(__file__).with_name("read_files.py")],
        input=json.dumps([[case.name, *case.flags] for case in cases]),
        cwd=folder,
        env=env | ({"PYTHONPATH": str(package)} if package else {}),
        text=True,
    )
    results = map(json.loads, output.splitlines())
    return {case.name: judge(case, result) for case, result in zip(cases, results, strict=True)}


def install(commit, folder):
    """A plain build of the commit. It shares this environment's dependencies."""
    target = folder / commit
    if not (target / "copstream").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            uv = [sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable]
            subprocess.run(
                [*uv, "--quiet", "--no-deps", "--target", target, source],
                env=os.environ | {"COPSTREAM_BUILD": "plain"},
                check=True,
            )
    return target


def digest(cases):
    """It changes with any of the files, their flags or their right readings."""
    parts = [(case.name, case.flags, case.records) for case in cases]
    # zlib's output differs between its builds, so compressed bytes are left out.
    texts = [case.content for case in cases if not case.content.startswith(b"\x1f\x8b")]
    return hashlib.sha256(json.dumps(parts, default=str).encode() + b"".join(texts)).hexdigest()


def read_by_release(commit, cases, folder):
    """A release does not change, so its readings are kept until the corpus or this tool does."""
    tool = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    mark = hashlib.sha256(tool + digest(cases).encode()).hexdigest()[:16]
    kept = folder / f"{commit}-{mark}.json"
    if not kept.exists():
        kept.write_text(json.dumps(read(cases, folder / "files", install(commit, folder))))
    return {name: Reading(*each) for name, each in json.loads(kept.read_text()).items()}


def describe(case, reading):
    return f"{shlex.join([case.name, *case.flags])}\n    {reading.verdict}: {reading.detail}"


def report(cases, released, current, list_wrong):
    """Prints the comparison, and returns the number of files that are now read worse."""
    worse = 0
    for case in cases:
        reading = current[case.name]
        right_in = [commit for commit in released if released[commit][case.name].verdict == "right"]
        if right_in and reading.verdict != "right":
            worse += 1
            print(f"WORSE than {' and '.join(right_in)}: {describe(case, reading)}")
        elif list_wrong and reading.verdict in ("wrong in silence", "crashed"):
            print(f"Right in no release: {describe(case, reading)}")
    for name, readings in (released | {"checkout": current}).items():
        counts = Counter(reading.verdict for reading in readings.values())
        print(f"{name:9}", ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    print(f"{worse} of {len(cases)} files are read worse than by a release.")
    return worse


def store_expectations(folder):
    cases = make_corpus(QUICK)
    released = [read_by_release(commit, cases, folder) for commit in RELEASES]
    right = {name for each in released for name in each if each[name].verdict == "right"}
    stored = {"releases": RELEASES, "corpus": digest(cases), "files": sorted(right)}
    EXPECTED.write_text(json.dumps(stored, indent=1) + "\n")
    print(f"The releases read {len(right)} of {len(cases)} files rightly.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--per-layout", type=int, default=96, metavar="N", help="files of each layout")
    add("--only", default="", metavar="TEXT", help="only the files with this in their names")
    add("--wrong", action="store_true", help="also list all crashes and silent wrong readings")
    add("--store", action="store_true", help="rewrite the expectations that the tests use")
    add("--folder", type=Path, default=ROOT / ".releases", help="for the releases and the files")
    options = parser.parse_args()
    folder = options.folder.resolve()
    (folder / "files").mkdir(parents=True, exist_ok=True)
    if options.store:
        return store_expectations(folder)
    cases = [case for case in make_corpus(options.per_layout) if options.only in case.name]
    if not cases:
        parser.error(f"no file has {options.only!r} in its name")
    released = {commit: read_by_release(commit, cases, folder) for commit in RELEASES}
    worse = report(cases, released, read(cases, folder / "files", ROOT), options.wrong)
    print(f"The files are in {folder / 'files'}.")
    return 1 if worse else 0


if __name__ == "__main__":
    sys.exit(main())
