"""What a release promises. As a script, it records what is new and never changes what is recorded.

python tests/support/promises.py
"""

import dataclasses
import gzip
import inspect
import random
import shutil
import tempfile
from pathlib import Path

from cases import as_bytes
from runs import ListSink

import copstream
from copstream import events, spark, state
from copstream.cli.main import cli
from copstream.formats.options import ReadOptions
from copstream.group import store
from copstream.ports import as_records
from copstream.runtime import checkpoint
from copstream.runtime.intake import Policy, Summary
from copstream.runtime.options import RunOptions
from copstream.runtime.pipeline import Pipeline
from copstream.settings import make_settings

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


def offered():
    """A line for each thing that a program can rely on."""
    named = {name: getattr(copstream, name) for name in copstream.__all__}
    named |= {f"events.{name}": getattr(events, name) for name in events.__all__}
    named |= {f"spark.{name}": getattr(spark, name) for name in spark.__all__}
    named["Scores"] = copstream.Backtest.__annotations__["adaptive"]
    for name, thing in named.items():
        yield name
        yield from _parameters(name, thing)
        if inspect.isclass(thing):
            yield from (
                f"{name} is a {base.__name__}"
                for base in thing.__mro__[1:]
                if base.__name__.endswith(("Error", "Event", "list"))
            )
            fields = (
                [f.name for f in dataclasses.fields(thing)]
                if dataclasses.is_dataclass(thing)
                else []
            )
            members = {
                m
                for base in thing.__mro__
                if base.__module__.startswith("copstream")
                for m in vars(base)
            }
            for member in (m for m in members | set(fields) if not m.startswith("_")):
                yield f"{name}.{member}"
                yield from _parameters(f"{name}.{member}", getattr(thing, member, None))
    yield from (
        f"run option {name}"
        for name in ReadOptions.__struct_fields__ + RunOptions.__struct_fields__
    )
    for name, command in cli.commands.items():
        for parameter in command.params:
            default = f" = {parameter.default}" if getattr(parameter, "show_default", False) else ""
            yield from (
                f"copstream {name} {option}{default}"
                for option in parameter.opts
                if option[0] == "-"
            )


def _parameters(name, thing):
    if inspect.isroutine(thing) or thing in (copstream.Miner, copstream.Batch):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({parameter.replace(annotation=parameter.empty)}){position}"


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


def _run(folder, end):
    rows = [
        f"{time},{'' if value is None else value}\n" for value, time in zip(*series(), strict=True)
    ]
    (folder / "in.csv").write_text("time,value\n" + "".join(rows[:end]))
    sink = ListSink()
    copstream.run(folder / "in.csv", sink, state=folder, lateness="3s", **SETTINGS)
    return sink.events


def go_on_from_checkpoint(sample):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(sample / "state", Path(folder, "checkpoint"))
        return _run(Path(folder), None)


def save_checkpoint(sample):
    with tempfile.TemporaryDirectory() as folder:
        _run(Path(folder), SAVED_AT)
        shutil.copy(Path(folder, "checkpoint"), sample / "state")


def _pipeline():
    return Pipeline(make_settings(**SETTINGS), Policy(True, 100, 0), Summary())


def _records(part):
    return as_records(copstream.Batch(*(column[part] for column in series())), 0)


def go_on_from_snapshot(sample):
    snapshot, pipeline = store.unpack((sample / "state").read_bytes(), "the sample"), _pipeline()
    pipeline.restore(snapshot.pipeline)
    return pipeline.process(_records(slice(snapshot.offset, None))).events


def save_snapshot(sample):
    pipeline = _pipeline()
    pipeline.process(_records(slice(SAVED_AT)))
    (sample / "state").write_bytes(store.pack(store.Snapshot(SAVED_AT, SETTINGS, pipeline.save())))


KINDS = {
    "miner": (state.VERSION, save_miner, go_on_from_miner),
    "checkpoint": (checkpoint.VERSION, save_checkpoint, go_on_from_checkpoint),
    "snapshot": (store.VERSION, save_snapshot, go_on_from_snapshot),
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
