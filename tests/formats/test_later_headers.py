"""Files with a header further down: joined files, columns that change, and several tables."""

import datetime as dt
import itertools
import logging

import openpyxl
import pytest
from runs import rows_of

from copstream import DataError, SettingsError
from copstream.connectors.files.anchors import Anchors
from copstream.connectors.files.position import Counts
from copstream.connectors.files.replay import Replay
from copstream.formats.options import ReadOptions

START = dt.datetime(2024, 3, 1)
OFFSETS = {"temp": 0.5, "hum": 0.25, "wind": 0.75, "rain": 0.125}


def table(names, start, count, delimiter=","):
    def cell(name, n):
        if name == "note":  # makes a file large with few rows
            return "x" * 1000
        return (
            str(n + OFFSETS[name])
            if name in OFFSETS
            else (START + dt.timedelta(minutes=n)).isoformat()
        )

    rows = [
        names.split(),
        *([cell(name, n) for name in names.split()] for n in range(start, start + count)),
    ]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def column(name, start, count):
    return [n + OFFSETS[name] for n in range(start, start + count)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "input").write_text(text)
        return [row[2] for row in rows_of(tmp_path / "input", **options)]

    return read


@pytest.mark.parametrize(
    "later", ["time hum temp", "time wind temp hum rain", "time temp", "temp time hum"]
)
def test_columns_that_change_are_read_by_name(read, caplog, later):
    for (before, after), delimiter, gap in itertools.product(
        [(1, 9), (5, 40), (30, 100), (40, 2)], ",;\t", ["", "\n"]
    ):
        text = (
            table("time temp hum", 0, before, delimiter)
            + gap
            + table(later, before, after, delimiter)
        )
        caplog.clear()
        assert read(text, value="temp") == column("temp", 0, before + after), text
        assert "the columns change to " + ", ".join(later.split()) in caplog.text


def test_columns_change_and_change_back_in_a_large_file(read):
    orders = ["time temp hum", "time hum temp", "time temp hum"]
    text = "".join(table(f"{names} note", 2000 * n, 2000) for n, names in enumerate(orders))
    assert read(text, value="temp") == column("temp", 0, 6000)


def test_a_resumed_run_never_skips_a_changed_header(tmp_path):
    def last_anchor(later):
        path = tmp_path / "input"
        path.write_text(table("time temp hum note", 0, 3000) + table(f"{later} note", 3000, 5000))
        replay = Replay([str(path)], ReadOptions(value=("temp",)), resumable=True)
        anchors = Anchors([str(path)], replay.reader)
        for records in replay.batches():
            anchors.note(records, Counts())
        return anchors.anchor.edge.line

    assert last_anchor("time hum temp") < 3000 < last_anchor("time temp hum")


def test_a_header_in_a_comment_may_change_too(read):
    orders = ["time temp hum", "time hum temp", "time temp hum"]
    for mark in "#", "# ":
        text = "".join(mark + table(names, 5 * n, 5) for n, names in enumerate(orders))
        assert read(text, value="temp") == column("temp", 0, 15)


def test_a_next_file_without_a_header_has_the_latest_columns(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    paths[0].write_text(table("time temp hum", 0, 5) + table("time hum temp", 5, 5))
    paths[1].write_text(table("time hum temp", 10, 5).partition("\n")[2])
    assert [row[2] for row in rows_of(paths, value="temp")] == column("temp", 0, 15)


def test_narrower_first_records_without_a_header_are_not_dropped(read):
    parts = table("time temp", 0, 4), table("time temp hum wind rain", 4, 30)
    with pytest.raises(DataError, match="line 1: the row has 2 cells"):
        read("".join(part.partition("\n")[2] for part in parts), value="2")


def test_records_from_before_a_column_was_added_are_pointed_out(read, caplog):
    text = table("time temp", 0, 5) + table("time temp hum", 5, 40)
    assert read(text, value="hum") == column("hum", 5, 40)
    assert "line 2: the 5 rows from here are another table" in caplog.text


@pytest.mark.parametrize("later", ["time temp hum", "date wind rain", "date rain"])
@pytest.mark.parametrize(("first", "second"), [(6, 4), (4, 40), (1100, 5)])
def test_a_second_table_is_refused_and_can_be_picked(read, later, first, second):
    text = (
        f"Roof sensors\n{table('time temp hum', 0, first)}\nYard sensors\n{table(later, 0, second)}"
    )
    with pytest.raises(
        DataError, match=f"another table .*line {first + 5}.*--table 1 or --table 2"
    ):
        read(text, value="temp")
    assert read(text, value="temp", on_error="skip") == column("temp", 0, first)
    assert read(text, value="temp", table="1") == column("temp", 0, first)
    name = later.split()[1]
    assert read(text, value=name, table="2") == column(name, 0, second)
    with pytest.raises(SettingsError, match="no table 3"):
        read(text, table="3")


def test_tables_are_joined_on_request(read):
    text = f"{table('time temp', 0, 4)}\nYard sensors\n{table('time temp', 0, 3)}"
    assert read(text, table="all") == column("temp", 0, 4) + column("temp", 0, 3)


@pytest.mark.parametrize(
    ("between", "level"),
    [("", logging.INFO), ("\n", logging.WARNING), ("\nThe next day\n", logging.WARNING)],
)
def test_joined_files_are_read_on_and_pointed_out(read, caplog, between, level):
    caplog.set_level(logging.INFO, "copstream")
    assert read(table("time temp", 0, 4) + between + table("time temp", 4, 4)) == column(
        "temp", 0, 8
    )
    assert [each.levelno for each in caplog.records if "--table 2" in each.message] == [level]


@pytest.mark.parametrize("line", ["ERROR,sensor,offline", "\nERROR,sensor,offline", "time,t,hum"])
def test_a_line_of_words_costs_only_itself(read, line):
    text = (
        table("time temp hum", 0, 4) + line + "\n" + table("time temp hum", 4, 4).partition("\n")[2]
    )
    assert read(text, value="temp", on_error="skip") == column("temp", 0, 8)


def test_a_sheet_has_tables_too(tmp_path):
    book = openpyxl.Workbook()
    text = f"{table('time temp hum', 0, 5)}\nYard sensors\n{table('date rain', 0, 3)}"
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(path := tmp_path / "two.xlsx")
    with pytest.raises(DataError, match="--table 1 or --table 2"):
        rows_of(path, value="temp")
    assert [row[2] for row in rows_of(path, table="2")] == column("rain", 0, 3)


def test_a_single_column_may_gain_another(read):
    text = table("temp", 0, 2) + table("hum temp", 2, 12)
    assert read(text, value="temp") == column("temp", 0, 14)
