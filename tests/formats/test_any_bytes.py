"""Whatever the bytes, a reader gives records or one of copstream's errors."""

import contextlib
import json
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copstream import CopstreamError, Miner, StateError
from copstream.formats import plain
from copstream.formats.json import documents
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader
from copstream.formats.registry import FORMATS
from copstream.formats.tables import csv

PIECES = [
    *'\n\n\n,,;\t "{}[]:-.#\r\0é',
    *(
        "1",
        "25",
        "1e999",
        "1,5",
        "nan",
        "time",
        "value",
        "2024-01-02",
        "01/02/03",
        "18:00",
        "\n1,2",
        "sep=",
    ),
    *('"value":', '{"time":', "null", "9" * 30, "+99:00"),
]
MAGIC = [
    b"",
    b"\xff\xfe",
    b"\x1f\x8b",
    b"PK\3\4",
    b"PAR1\x15",
    b"\x28\xb5\x2f\xfd",
    b"\xd0\xcf\x11\xe0",
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=30).map(lambda parts: "".join(parts).encode())
BINARY = st.builds(bytes.__add__, st.sampled_from(MAGIC), st.binary(max_size=60))
OPTIONS = st.builds(
    ReadOptions,
    value=st.sampled_from([(), (), ("value",), ("1", "2")]),
    key=st.sampled_from([None, None, None, "1"]),
    format=st.sampled_from([None] * 9 + list(FORMATS)),
    decimal=st.sampled_from([None, None, ","]),
)


def read(chunks, options):
    rows, rejects, filtered = [], [], 0
    for records in Reader(options).read("input", iter(chunks)):
        rejects += [(len(rows) + reject.after, *reject[1:]) for reject in records.rejects]
        filtered += records.filtered
        for row, values in enumerate(np.nan_to_num(records.values, nan=-1).tolist()):
            time = None if records.times is None else records.times[row]
            rows.append((records.place(row), records.key(row), time, values))
    return rows, rejects, filtered


def test_readers_never_crash():
    outcomes = Counter()

    @settings(max_examples=2000)
    @given(TEXT | BINARY, OPTIONS, st.integers(0, 40))
    def check(data, options, cut):
        for chunks in [data], [data[:cut], b"", data[cut:]]:
            try:
                rows, rejects, _ = read(chunks, options)
            except CopstreamError:
                outcomes.update(errors=1)
            else:
                outcomes.update(rows=bool(rows), rejects=bool(rejects))
                assert all(place.startswith("input, ") for place, *_ in rows)
                assert all(reason for _, _, reason, *_ in rejects)

    check()
    assert min(outcomes["rows"], outcomes["rejects"], outcomes["errors"]) >= 10, outcomes


FORMS = {
    "numbers": lambda values: "".join(f"{value!r}\n" for value in values),
    "csv": lambda values: "name,value\n" + "".join(f"x,{value!r}\n" for value in values),
    "jsonl": lambda values: "".join(json.dumps({"value": value}) + "\n" for value in values),
    "json": lambda values: json.dumps({"data": [{"value": value} for value in values]}, indent=1),
}


@given(
    st.sampled_from(list(FORMS)),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=9),
    st.integers(1, 60),
)
def test_what_is_well_formed_is_read_whole_wherever_it_is_cut(form, values, cut):
    data = FORMS[form](values).encode()
    rows, rejects, filtered = read([data[:cut], b"", data[cut:]], ReadOptions())
    assert ([row[-1][0] for row in rows], rejects, filtered) == (values, [], 0)


NAMES = st.sampled_from(["value", "data", "columns", "index", "0", "1", "2024-01-02", ""])
DOCUMENTS = st.recursive(
    st.sampled_from([1, 2.5, "3", "x", None, True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
)


def test_json_of_any_shape_gives_only_its_own_numbers():
    seen = set()

    @settings(max_examples=500)
    @given(DOCUMENTS, st.none() | NAMES)
    def check(document, records):
        with contextlib.suppress(CopstreamError):
            rows, _, _ = read([json.dumps(document).encode()], ReadOptions(records=records))
            seen.update(values[0] for *_, values in rows)
            assert seen <= {1, 2.5, 3, -1}

    check()
    assert seen == {1, 2.5, 3, -1}


@given(st.binary(max_size=80))
def test_the_state_loader_refuses_noise(data):
    for start in b"", b"COPM":
        with pytest.raises(StateError):
            Miner.from_bytes(start + data)


@pytest.mark.parametrize("seed", range(60))
def test_the_fast_path_gives_the_slow_paths_records_and_errors(seed, monkeypatch):
    rng = random.Random(seed)
    times = rng.choice(
        [
            "2024-01-02 03:04:{:02}",
            "2024-01-02T03:04:{:02}.5Z",
            "17000000{:02}000",
            "13.01.2024 10:{:02}",
        ]
    )
    odd = [
        "",
        " 5 ",
        "NA",
        "x",
        "inf",
        '"7"',
        "1_0",
        "-200",
        "0x10",
        "1,2",
        "1e400",
        '"a\nb"',
        "1.5.2",
    ]

    def cell(usual):
        return rng.choice(odd) if rng.random() < 0.004 else usual

    bare = seed % 4 == 0
    lines = ["1.5\n" if bare else "time,k,value\n"]
    for number in range(900):
        row = [
            times.format(number % 60),
            rng.choice("abc"),
            f"{rng.uniform(-9, 9):.{rng.randint(1, 17)}f}",
        ]
        lines.append(
            ",".join(map(cell, row[2:] if bare else row)) + "\n" * rng.choice([1] * 400 + [2])
        )
    options = (
        ReadOptions(na=("-200",), format="numbers")
        if bare
        else ReadOptions(na=("-200",), key="k", where=("k=a", "k=b") if seed % 3 else ())
    )
    chunks = ["".join(lines[start : start + 40]).encode() for start in range(0, len(lines), 40)]
    slow = read([b"".join(chunks)], options)
    for module in csv, plain:
        monkeypatch.setattr(module, "WORTH_ARROW", 100)
    assert read(chunks, options) == slow
    assert len(slow[0]) > 500


@pytest.mark.parametrize("seed", range(30))
def test_json_by_columns_gives_the_records_and_errors_of_json_by_rows(seed, monkeypatch):
    rng = random.Random(seed)
    odd = ['"7"', "null", "true", "[1]", "{}", "NaN", "1e999", '""', "-200", "9" * 30, "1.0"]

    def cell(usual):
        return rng.choice(odd) if rng.random() < 0.01 else usual

    form = rng.choice(['{{"ts":{},"k":{},"price":{}}}\n', "{2}\n"])
    lines = [
        form.format(cell(10**12 + n), cell(f'"{n % 3}"'), cell(rng.random())) for n in range(400)
    ]
    chunks = ["".join(lines[start : start + 20]).encode() for start in range(0, 400, 20)]
    options = ReadOptions(
        format="jsonl", key="k" if "k" in form else None, na=("-200",) * (seed % 2)
    )
    by_columns = read(chunks, options)
    monkeypatch.setattr(documents, "_WORTH_COLUMNS", 10**6)
    assert read(chunks, options) == by_columns
    assert len(by_columns[0]) > 300
