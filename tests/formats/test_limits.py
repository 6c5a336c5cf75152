"""Inputs that would take memory or time without bound, and limits that leave nothing half done."""

import cProfile
import itertools
import pstats
import random
import zipfile

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from cases import walk
from command import copstream as command
from pyarrow import parquet
from runs import rows_of

import copstream
from copstream.base.shapes import Tolerance, parse_shapes
from copstream.engine import arguments
from copstream.formats import containers
from copstream.formats.tables.arrow_sizes import unpacked_sizes
from copstream.mining.batch.shapes import find_shape
from copstream.mining.shape_solver import why_impossible


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(containers, "_ALWAYS_READ", 1 << 20)


def write_arrow(path, table, compression, make=pa.ipc.new_file):
    with make(
        path, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)
    ) as writer:
        writer.write_table(table, max_chunksize=len(table) // 2)


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("value", (len(values),), "f8", chunks=(100,))
        dataset[: np.count_nonzero(values) or 1] = values[values != 0] if values.any() else 0


WRITERS = {
    "arrow": lambda path, values: write_arrow(path, pa.table({"value": values}), "zstd"),
    "arrows": lambda path, values: write_arrow(
        path, pa.table({"value": values}), "zstd", pa.ipc.new_stream
    ),
    "parquet": lambda path, values: parquet.write_table(pa.table({"value": values}), path),
    "h5": write_hdf5,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_swells_is_refused_and_a_real_one_as_long_is_read(tmp_path, kind, low_limit):
    path = str(tmp_path / f"in.{kind}")
    WRITERS[kind](path, np.zeros(1_000_000))
    with pytest.raises(copstream.DataError, match=r"would take 8 MB, which is over the limit"):
        copstream.run(path, emit=())
    WRITERS[kind](path, np.random.default_rng(0).uniform(1, 2, 140_000))
    assert copstream.run(path, emit=(), bars=10_000).used == 140_000


@pytest.mark.parametrize("compression", ["zstd", "lz4"])
def test_the_size_of_an_arrow_file_is_told_without_unpacking_it(tmp_path, compression):
    names = pa.array(["a" * 999, "b"] * 5000).dictionary_encode()
    table = pa.table({"name": names, "value": np.zeros(10_000)})
    write_arrow(str(tmp_path / "in"), table, compression)
    with (tmp_path / "in").open("rb") as file:
        assert sum(unpacked_sizes(file)) == pytest.approx(table.nbytes, rel=0.05)


@pytest.mark.parametrize(("length", "is_read"), [(300, True), (30_000, False)])
def test_a_long_text_in_every_row_of_a_sheet(tmp_path, low_limit, length, is_read):
    book, path = openpyxl.Workbook(), tmp_path / "in.xlsx"
    for row in [(1, 2), *((number, 77777) for number in range(499))]:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(path, "w", 8) as shared:
        for name in set(plain.namelist()) - {"xl/sharedStrings.xml"}:
            shared.writestr(name, plain.read(name).replace(b't="n"><v>77777', b't="s"><v>0'))
        shared.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * length}</t></si></sst>")
    if is_read:
        assert len(rows_of(path, value=1, header_line=0, time="none")) == 500
    else:
        with pytest.raises(
            copstream.DataError, match="the texts of the sheet 'Sheet' would take 15 MB"
        ):
            rows_of(path, value=1, header_line=0, time="none")


def test_the_work_on_a_table_is_in_proportion_to_its_width(tmp_path):
    def calls(width):
        names, cells = (",".join(f"{stem}{n}" for n in range(width)) for stem in ("c", ""))
        (tmp_path / "in.csv").write_text(f"{names}\n{cells}\n{cells}\n")
        with cProfile.Profile() as profile:
            copstream.run(tmp_path / "in.csv", value="*", emit=())
        return pstats.Stats(profile).total_calls

    calls(30)  # so that all is imported
    assert calls(800) < 4.5 * calls(200)


@pytest.mark.parametrize("seed", range(40))
def test_a_shape_that_random_keypoints_make_is_never_refused(seed):
    rng, points = random.Random(seed), ["L1", "H1", "L2", "H2", "L3"][seed % 2 :]
    clauses = [
        f" {rng.choice(['~', '~', '<', '<<'])} ".join(rng.sample(points, 2)) for _ in range(3)
    ]
    tolerance = rng.choice([Tolerance(), Tolerance(), Tolerance(0.0), Tolerance(4.0)])
    [shape] = parse_shapes(f"own={' '.join(points)}: {', '.join(clauses)}", tolerance)
    keypoints = np.random.default_rng(seed).integers(0, 16, 400_000).astype(float)
    assert (why_impossible(shape) is None) == bool(len(find_shape(keypoints, shape)))


def test_highs_that_more_than_double_are_a_shape():
    highs = [f"H{n}" for n in range(1, 7)]
    clauses = ", ".join(f"{b}-{a} > {a}-L1" for a, b in itertools.pairwise(highs))
    shape = f"rocket={' '.join(f'L{h[1]} {h}' for h in highs)}: {clauses}"
    values = [1, *(each for n in range(1, 7) for each in (0, 2**n - 1)), 0]
    assert copstream.mine(values, shape=shape).prefix_support == 1


def test_an_impossible_shape_is_refused_but_state_that_holds_one_opens(monkeypatch):
    shape = "flat=L1 H1 L2: L1 ~ H1, H1 ~ L2"
    with pytest.raises(copstream.SettingsError, match="a fifth of its height; see --tolerance"):
        copstream.Miner(shape=shape)
    copstream.Miner(shape=shape, tolerance=2)
    with monkeypatch.context() as patch:
        patch.setattr(arguments, "why_impossible", lambda _: None)
        saved = copstream.Miner(shape=shape).to_bytes()
    assert copstream.Miner.from_bytes(saved).to_bytes() == saved


@pytest.mark.parametrize("earlier", [0, 1, 3])
def test_extend_takes_no_value_if_it_meets_the_limit_on_ranks(earlier):
    settings = {"minsup": 1, "max_ranks": 3000, "keypoints": "none"}
    miner, steady = copstream.Miner(**settings), copstream.Miner(**settings)
    for each in miner, steady:
        for number in range(earlier):
            each.extend(walk(number, 3))
            each.update(number) if number == 1 else None
    with pytest.raises(copstream.DataError, match="--max-ranks"):
        miner.extend(walk(9, 300))
    assert miner.to_bytes() == steady.to_bytes()
    assert miner.extend([1, 5]) == steady.extend([1, 5])


def test_a_key_cannot_control_the_terminal_through_csv(tmp_path):
    key = r"a\u001b[2J\r\u0007b"
    lines = (f'{{"key": "{key}", "value": {value}}}\n' for value in walk(0, 99))
    (tmp_path / "in.jsonl").write_text("".join(lines))
    flags = tmp_path / "in.jsonl", "--key", "key", "--prefix", "1,2"
    for more in ("mine", "--csv"), ("find", "--csv"), ("features", "-o", "-"):
        rows = command(more[0], *flags, *more[1:]).out.splitlines()
        assert all(row.isprintable() for row in rows)
        assert r"a\x1b[2J\r\x07b" in rows[1]
