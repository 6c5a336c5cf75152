"""What could be misread is read rightly or warned of, in files and DataFrames alike."""

import json
import logging

import numpy as np
import pandas as pd
import polars as pl
import pytest

import copstream
from copstream.connectors.files.account import ReadingReporter
from copstream.formats.frames import to_series
from copstream.formats.json import files
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader

DAYS = pd.date_range("2023-05-01", periods=60)
WALK = (50 + np.random.default_rng(4).normal(size=60).cumsum()).round(2)
ROWS = np.arange(60)


@pytest.fixture
def said(caplog):
    return lambda: [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]


def from_text(text, **options):
    reader, found = Reader(ReadOptions(**options)), {}
    account, data = ReadingReporter(reader), text.encode()
    chunks = (data[at : at + 65536] for at in range(0, len(data), 65536))
    for records in reader.read("input", chunks):
        account.take(records)
        assert not records.rejects
        for row in range(len(records)):
            found.setdefault(records.key(row), []).append(records.values[row, 0])
    return found


def from_frame(frame, **options):
    return {s.key: s.values.tolist() for s in to_series(frame, None, ReadOptions(**options))}


def from_csv(frame, **options):
    return from_text(frame.to_csv(index=False), **options)


@pytest.mark.parametrize("read", [from_frame, from_csv])
@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"open": WALK + 1, "close": WALK, "note": "ok"}, None),
        ({"depth": WALK, "note": None}, None),
        ({"logged": 1_700_000_000 + ROWS**2, "note": "ok"}, "looks like times"),
        ({"sample": ROWS * 5, "note": "ok"}, "even steps"),
        ({"probe": 7, "note": "ok"}, "never changes"),
        ({"volts": WALK, "depth": [f"<{n}" for n in WALK]}, "not from 'depth'"),
        ({"depth": np.where(ROWS % 4, np.nan, WALK)}, "45 of the first 60"),
        ({"depth": np.where(ROWS == 9, -9999, WALK)}, "-9999 lies far"),
        ({"depth": WALK, "date": DAYS.where(ROWS < 59, "2099-01-01")}, "2099-01-01"),
        ({"depth": WALK, "date": DAYS[ROWS % 30], "well": np.where(ROWS < 30, "a", "b")}, "well"),
    ],
)
def test_each_doubt_is_said_once(read, columns, words, said):
    read(pd.DataFrame({"date": DAYS} | columns))
    assert [words in doubt for doubt in said()] == ([True] if words else [])


@pytest.mark.parametrize("read", [from_frame, from_csv])
def test_a_key_joins_columns_unless_one_has_its_name(read):
    frame = pd.DataFrame({"hall": list("aabb"), "line": [1, 2, 1, 1], "bar": [5, 6, 7, 8]})
    assert read(frame, key="Hall+line") == {"a/1": [5], "a/2": [6], "b/1": [7, 8]}
    frame["hall+line"] = "x"
    assert read(frame, key="hall+line", value=("bar",)) == {"x": [5, 6, 7, 8]}


def test_levels_of_an_index_and_of_columns(said):
    wide = pd.DataFrame({"x": WALK, "y": WALK * 2}, DAYS)
    right = {name: wide[name].tolist() for name in wide}
    long = wide.stack().to_frame("depth")
    levels = pd.concat({"Close": wide, "Open": wide + 1}, axis=1)
    for frame in long, long.swaplevel()[::-1], levels, levels.swaplevel(axis=1):
        assert from_frame(frame) == right
    assert from_frame(levels.rename_axis("Date").reset_index()[::-1], value=("close",)) == right
    assert not said()


def test_a_level_of_hours_is_not_taken_for_the_key(said):
    index = pd.MultiIndex.from_product([DAYS[:20], [0, 8, 16]], names=["day", "hour"])
    frame = pd.DataFrame({"depth": WALK}, index)
    assert from_frame(frame) == {None: WALK.tolist()}
    assert "key=" in said()[0]
    assert list(from_frame(frame, key="hour")) == ["0", "8", "16"]


@pytest.mark.parametrize("index", [DAYS, DAYS.date, DAYS.strftime("%b %d, %Y")])
def test_newest_first(index, said):
    series = pd.Series(WALK, index, name="depth")[::-1]
    assert from_frame(series.to_frame()) == {None: WALK.tolist()}
    assert not said()
    copstream.mine(series, prefix=[1, 2], minsup=2)
    assert sum("newest first" in doubt for doubt in said()) == 1


def test_a_lazy_frame_is_collected():
    assert from_frame(pl.DataFrame({"depth": WALK}).lazy()) == {None: WALK.tolist()}


def series(name, field, rows, **more):
    points = [[1_700_000_000 + row, row % 7] for row in rows]
    return {"name": name, "columns": ["time", field], "values": points, **more}


def answer(*every):
    return json.dumps({"results": [{"statement_id": 0, "series": every}]}) + "\n"


def test_a_series_goes_on_in_the_next_piece_of_an_answer():
    text = answer(series("a", "v", [1, 2], partial=True))
    text += answer(series("a", "v", [3]), series("b", "v", [4, 5]))
    assert from_text(text) == {"name=a": [1, 2, 3], "name=b": [4, 5]}


def test_series_without_the_field_are_left_out_with_a_warning(said):
    text = answer(series("a", "load", [1, 2]), series("b", "free", [3, 4]))
    assert from_text(text, value=("free",)) == {None: [3, 4]}
    assert "load" in said()[0]
    with pytest.raises(copstream.CopstreamError, match="there are time, load, free"):
        from_text(text, value=("heat",))


@pytest.mark.long
def test_a_large_answer_is_read_to_its_end(monkeypatch):
    text = answer(series("a", "v", range(40_000)), series("b", "v", range(40_000)))
    text += answer(series("c", "v", range(3)))
    assert list(map(len, from_text(text).values())) == [40_000, 40_000, 3]
    monkeypatch.setattr(files, "_LARGEST_SERIES", 1 << 20)
    with pytest.raises(copstream.CopstreamError, match=r"--records results\.1\.series$"):
        from_text(text)
    assert len(from_text(text, records="results.1.series")) == 3
