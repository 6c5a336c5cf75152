"""What a release promises. As a script, it records what is new and never changes what is recorded.

python tests/support/promises.py
"""

import gzip
import json
import pickle
import random
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pickles
from cases import as_bytes
from interface import offered
from runs import ListSink

import copstream
from copstream.connectors.kafka import state_topic
from copstream.engine import state
from copstream.engine.arguments import make_settings
from copstream.results import Summary
from copstream.runtime.admission.intake import Policy
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.source import as_records
from copstream.runtime.stores import checkpoint, database, journal, recent_values

FOLDER = Path(__file__).parents[1] / "promises"
SETTINGS = {
    "prefix": [[1, 3, 2], [2, 1, 3]],
    "minsup": 3,
    "window": "150s",
    "missing": "break",
    "every": 3,
    "emit": ["keypoint", "cops", "forecast"],
    "alerts": ["match", "surprise", "above:90", "below:5"],
}
SAVED_AT = 400


def series():
    """From `random()` alone, whose sequence Python keeps from version to version."""
    rng = random.Random(1)
    values = [round(100 * rng.random(), 2) + 500 * (n == 440) for n in range(460)]
    values[350] = values[420] = None
    return values, [10**9 + n for n in range(len(values))]


def go_on_from_miner(sample):
    values, times = series()
    miner = copstream.Miner.from_bytes((sample / "state").read_bytes())
    return miner.extend(values[SAVED_AT:], times[SAVED_AT:]) + miner.finish()


def save_miner(sample):
    miner = copstream.Miner(**SETTINGS, key="k")
    miner.extend(*(column[:SAVED_AT] for column in series()))
    (sample / "state").write_bytes(miner.to_bytes())


def _run(folder, end, **changes):
    rows = [
        f"{time},{'' if value is None else value}\n" for value, time in zip(*series(), strict=True)
    ]
    (folder / "in.csv").write_text("time,value\n" + "".join(rows[:end]))
    sink = ListSink()
    copstream.run(folder / "in.csv", sink, state=folder, lateness="3s", **SETTINGS | changes)
    return sink.events


def go_on_from_checkpoint(sample):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(sample / "state", Path(folder, "checkpoint"))
        return _run(Path(folder), None)


def save_checkpoint(sample):
    with tempfile.TemporaryDirectory() as folder:
        _run(Path(folder), SAVED_AT)
        shutil.copy(Path(folder, "checkpoint"), sample / "state")


def go_on_from_journal(sample):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(sample, folder, dirs_exist_ok=True)
        Path(folder, "state").rename(Path(folder, "checkpoint"))
        return _run(Path(folder), None)


def save_journal(sample):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(checkpoint, "WORTH_A_JOURNAL", 0),
    ):
        for end in SAVED_AT - 40, SAVED_AT - 20, SAVED_AT:
            _run(Path(folder), end)
        shutil.copy(Path(folder, "checkpoint"), sample / "state")
        [path] = Path(folder).glob("journal-*")
        shutil.copy(path, sample)


def save_kept(sample):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(recent_values, "_LONG_TAIL", 100),  # so that there are chunks and a tail
    ):
        for end in SAVED_AT - 20, SAVED_AT:
            _run(Path(folder), end)
        for name in "checkpoint", "values.db", "incidents.db":
            (sample / f"{name}.gz").write_bytes(
                gzip.compress(Path(folder, name).read_bytes(), mtime=0)
            )


def unpack_kept(sample, folder):
    for name in "checkpoint", "values.db", "incidents.db":
        Path(folder, name).write_bytes(gzip.decompress((sample / f"{name}.gz").read_bytes()))


def go_on_from_kept(sample):
    """With another minsup, so that the events come of the kept values."""
    with tempfile.TemporaryDirectory() as folder:
        unpack_kept(sample, folder)
        return _run(Path(folder), None, minsup=2, relearn=True)


def _pipeline():
    return MiningPipeline(make_settings(**SETTINGS), Policy(True, 100, 0), Summary())


def _events(pipeline, part):
    records = as_records(copstream.Batch(*(column[part] for column in series())), 0)
    return [event for outcome in pipeline.process(records) for event in outcome.events]


def go_on_from_snapshot(sample):
    snapshot, pipeline = (
        state_topic.unpack((sample / "state").read_bytes(), "the sample"),
        _pipeline(),
    )
    pipeline.restore(snapshot.pipeline)
    return _events(pipeline, slice(snapshot.offset, None))


def save_snapshot(sample):
    pipeline = _pipeline()
    _events(pipeline, slice(SAVED_AT))
    (sample / "state").write_bytes(
        state_topic.pack(state_topic.Snapshot(SAVED_AT, SETTINGS, pipeline.snapshot()))
    )


KINDS = {
    "miner": (state.VERSION, save_miner, go_on_from_miner),
    "checkpoint": (checkpoint.VERSION, save_checkpoint, go_on_from_checkpoint),
    "journal": (journal.VERSION, save_journal, go_on_from_journal),
    "kept": (database.VERSION, save_kept, go_on_from_kept),
    "snapshot": (state_topic.VERSION, save_snapshot, go_on_from_snapshot),
}


def recorded():
    path = FOLDER / "interface.txt"
    return set(path.read_text().splitlines()) if path.exists() else set()


if __name__ == "__main__":
    (FOLDER / "interface.txt").write_text(
        "".join(f"{line}\n" for line in sorted(recorded() | set(offered())))
    )
    for kind, (version, save, go_on) in KINDS.items():
        if not (sample := FOLDER / f"{kind}-{version}").exists():
            sample.mkdir()
            save(sample)
            (sample / "events.jsonl.gz").write_bytes(
                gzip.compress(as_bytes(go_on(sample)), mtime=0)
            )
    (FOLDER / "pickles").mkdir(exist_ok=True)
    for name, thing in pickles.things().items():
        if not (path := FOLDER / "pickles" / f"{name}.pickle").exists():
            path.write_bytes(pickle.dumps(thing, 4))
            path.with_suffix(".json").write_text(json.dumps(pickles.content(thing)) + "\n")
