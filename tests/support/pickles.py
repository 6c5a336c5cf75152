"""What users may have pickled: results, events, miners, errors and the functions themselves."""

import inspect
import itertools
import random
import zlib

from cases import WORKED, walk
from runs import ListSink

import copstream
from copstream.base.system.extras import require


class _Worked(copstream.Source):
    def read(self, position):
        yield copstream.Batch([*WORKED, None])


def _caught(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except copstream.CopstreamError as error:
        return error
    raise AssertionError("nothing was raised")


def _with_a_habit():
    rng = random.Random(3)
    steps = ([3, -1, 4, -2, 1, -5] if rng.random() < 0.3 else [rng.gauss(0, 2)] for _ in range(900))
    return list(itertools.accumulate(itertools.chain.from_iterable(steps)))


def things():
    miner = copstream.Miner([1, 3, 2], 2, emit="keypoint,cops,forecast", alerts="match,above:3")
    examples = {type(event): event for event in miner.extend(walk(1, 150))}
    [surprise] = copstream.Miner(emit=(), alerts="surprise").extend([1.0] * 400 + [9.0])
    stale = copstream.events.StaleAlert("k", 0, 0, None, "stale", "No value has come.", 1.5)
    newer = b"\xff\xff" + miner.to_bytes()[10:]
    newer = b"COPM" + zlib.crc32(newer).to_bytes(4, "big") + newer
    return {
        "cases": copstream.find([1, 9, 5, 9, 6, 4], shape="double-top"),
        "miner": miner,
        "events": [*examples.values(), surprise, stale],
        "cops": copstream.mine(WORKED, [2, 1, 4, 3], 3),
        "occurrences": miner.fusion_patterns(),
        "backtest": copstream.backtest(walk(2, 600)),
        "summary": copstream.run(_Worked(), ListSink()),
        "batch": copstream.Batch([1.0, None], ["2024-01-01", None], ["a", "b"], {"row": 2}),
        "errors": [
            _caught(copstream.mine, [], minsup=0),
            _caught(copstream.mine, ["x"]),
            _caught(copstream.Miner.from_bytes, newer),
        ],
        "functions": [copstream.mine, copstream.backtest, copstream.run],
        "discovery": copstream.discover(_with_a_habit(), top=2),
        "outcomes": copstream.after(walk(4, 2000), [1, 3, 2], horizon=[1, 5]),
        "alert-backtest": copstream.backtest(
            [0.0] * 90 + [9.0] * 3 + [0.0] * 50, alerts="above:5", labels=[(90, 95)]
        ),
        "studies": [copstream.discover, copstream.after, copstream.features, copstream.shapes],
        "missing-extra": _caught(require, "no_such_library", "all"),
    }


def content(thing):
    """All that a program can read of a thing, as JSON."""
    if isinstance(thing, copstream.Miner):
        return {"settings": thing.settings, "cops": content(thing.cops())}
    if isinstance(thing, copstream.CopstreamError):
        kinds = [
            name for name in copstream.__all__ if getattr(copstream, name) in type(thing).mro()
        ]
        return {"kinds": kinds, "message": str(thing)}
    if inspect.isfunction(thing):
        return {"is public": thing is getattr(copstream, thing.__name__)}
    if isinstance(thing, dict):
        return {str(name): content(item) for name, item in thing.items()}
    if isinstance(thing, copstream.Cops):
        names = ("prefix", "prefix_support", "truncated")
        return {"cops": content(list(thing))} | {n: content(getattr(thing, n)) for n in names}
    if names := getattr(thing, "__struct_fields__", None) or getattr(thing, "__match_args__", ()):
        return {"class": type(thing).__name__} | {n: content(getattr(thing, n)) for n in names}
    return thing if isinstance(thing, str | int | float | None) else list(map(content, thing))


def holds(now, then):
    """Whether `now` has all that `then` had. A later release may add fields."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], item) for name, item in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then
