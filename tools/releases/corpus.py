"""Seeded files whose right reading is known: layouts crossed with the spellings of their cells."""

from random import Random
from typing import NamedTuple

from layouts import LAYOUTS, Table
from spellings import KEYS, NUMBERS, SEPARATORS, TIMES, moment_of

QUICK = 12  # files of each layout in the part that the tests read


class Case(NamedTuple):
    name: str
    content: bytes
    flags: list[str]
    records: list[tuple]  # the right reading: each record's key, time and value


def make_case(layout, separator, keys, numbers, times):
    name = "_".join([layout, separator, keys, numbers, times])
    random = Random(name)
    time_name = random.choice(["time", "Date", "timestamp"])
    key_name = random.choice(["symbol", "sensor", "NodeId"])
    value_name = random.choice(["value", "Close", "temp"])
    has_time, names = times != "none", KEYS[keys]
    split = len(names) > 1 or (bool(names) and random.random() < 0.5)
    flags = {"--key": key_name} if split else {}
    if random.random() < 0.5:
        flags["--value"] = value_name
    if has_time and random.random() < 0.3:
        flags["--time"] = time_name
    rows, records = [], []
    for step in range(random.choice([8, 8, 14, 40])):
        moment = moment_of(times, step)
        for key in names or [None]:
            text, value = NUMBERS[numbers](random)
            rows.append(
                [*([TIMES[times][1](moment)] if moment else []), *filter(None, [key]), text]
            )
            records.append((key if split else None, moment, value))
    header = [time_name] * has_time + [key_name] * bool(names) + [value_name]
    table = Table(random, SEPARATORS[separator], header, rows, records, flags)
    content = LAYOUTS[layout](table)
    return Case(
        name,
        content.encode() if isinstance(content, str) else content,
        [word for pair in table.flags.items() for word in pair],
        table.records,
    )


def _in_turns(random, names):
    """Every name once in a random order, again and again, so that a few files cover them all."""
    while True:
        yield from random.sample(names, len(names))


def make_corpus(per_layout):
    """A smaller corpus is always a part of a larger one."""
    separators = [*SEPARATORS, "comma", "semicolon"]  # the commonest come twice as often
    cases = {}
    for layout in LAYOUTS:
        random = Random(layout)
        choices = [_in_turns(random, list(each)) for each in (separators, KEYS, NUMBERS, TIMES)]
        for _ in range(per_layout):
            case = make_case(layout, *map(next, choices))
            cases[case.name] = case
    return list(cases.values())
